"""The unscented Kalman filter."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np

import sdeverify as sv


@sv.filter_scheme(models="discrete", exact_on_linear=True, small_noise=2, small_noise_bias=4)
class unscented_kalman:
    """The Kalman filter with moments from sigma points, in place of derivatives.

    Choose it for a curved model in discrete time whose posterior stays near a Gaussian. `alpha`
    scales the points' distance from the mean, and `beta` weighs the curvature in the covariance.
    The shocks have points of their own, so they need not be additive.
    """

    def __init__(
        self,
        model: sv.DiscreteModel,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        alpha: float = 1.0,
        beta: float = 2.0,
    ) -> None:
        are_numbers = isinstance(alpha, Real) and isinstance(beta, Real)
        if not (are_numbers and 0 < alpha <= 1 and beta >= 0):
            raise sv.InputError("alpha must be above 0 and at most 1, and beta 0 or more.")
        self.model, self.alpha, self.beta = model, alpha, beta
        self.mean = np.repeat(model.prior.mean[None], paths, axis=0)  # (paths, d)
        self.P = np.repeat(model.prior.covariance[None], paths, axis=0)
        self.log_mass = np.zeros(paths)

    def update(self, t: float, y: sv.Observed) -> None:
        model, d = self.model, self.model.states
        self.mean, self.P, _ = self.transform(
            lambda x: model.transition(t, x[:d], x[d:]), model.noises
        )
        expected, S, cross = self.transform(lambda x: model.observation(t + 1, x), 0)
        S, surprise = S + np.eye(model.channels), y.value.T - expected
        inverse = np.linalg.inv(S)
        self.mean = self.mean + np.einsum("pim,pm->pi", cross @ inverse, surprise)
        self.P = self.P - cross @ inverse @ cross.mT
        misfit = np.einsum("pl,plm,pm->p", surprise, inverse, surprise)
        self.log_mass = self.log_mass - (misfit + np.linalg.slogdet(S)[1]) / 2

    def transform(
        self, function: Callable[[sv.Array], sv.Array], shocks: int
    ) -> tuple[sv.Array, sv.Array, sv.Array]:
        """The mean and covariance of function(state, shocks), and its covariance with the state."""
        paths, d = self.mean.shape
        n = d + shocks
        values, axes = np.linalg.eigh(self.P)  # unlike Cholesky's, this root allows a known state
        root = np.tile(np.eye(n), (paths, 1, 1))
        root[:, :d, :d] = (axes * np.sqrt(np.maximum(values, 0))[:, None]) @ axes.mT
        reach = self.alpha * math.sqrt(n)
        offsets = reach * np.concatenate([np.zeros((paths, n, 1)), root, -root], axis=-1)
        points = np.pad(self.mean, ((0, 0), (0, shocks)))[..., None] + offsets
        images = function(points.swapaxes(0, 1)).swapaxes(0, 1)
        # Measured from the centre's image, so that its large weight never enters a sum.
        moves, weight = images[..., 1:] - images[..., :1], 1 / (2 * reach**2)
        shift = weight * moves.sum(-1, keepdims=True)
        covariance = weight * moves @ moves.mT + (self.beta - self.alpha**2) * shift @ shift.mT
        return images[..., 0] + shift[..., 0], covariance, weight * offsets[:, :d, 1:] @ moves.mT

    def posterior(self) -> sv.Posterior:
        covariance = np.moveaxis(self.P, 0, -1)
        return sv.Posterior.gaussian(self.mean.T, covariance, log_mass=self.log_mass)
