"""The exact filters, against which the others are verified.

Each takes a model, standard observations (steps, m, paths) and their spacing, and gives the final
posterior. In continuous time it is given those increments, and so depends on how fine they are.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.cache import remembered
from sdeverify.families.filter.equations.chain import ChainModel
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.discrete import DiscreteModel
from sdeverify.families.filter.equations.posterior import Posterior, tilted_gaussian
from sdeverify.families.filter.simulation.dense import dense_bayes, dense_zakai
from sdeverify.symbolic.digest import digest

Reference = Callable[[Any, Array, float], Posterior]


@lru_cache(maxsize=32)
def reference_for(model: Any, refinement: int = 0) -> tuple[str, Reference]:
    """The name of the best reference, and the reference. `refinement` makes a grid denser."""
    if model.exact is not None:
        return "its exact filter", model.exact
    if model.kind == "chain":
        return "the Wonham filter on a fine path", fine_wonham
    discrete = model.kind == "discrete"
    if model.is_linear and model.prior.is_gaussian:
        return ("Kalman", kalman) if discrete else ("Kalman–Bucy", kalman_bucy)
    if not discrete and (form := _benes_form(model)):
        return "Beneš", partial(_benes, *form)
    return "a dense grid", partial(dense_bayes if discrete else dense_zakai, refinement=refinement)


def kalman(model: DiscreteModel, observations: Array, dt: float = 1.0) -> Posterior:
    *_, last = kalman_steps(model, observations)
    return last


def kalman_steps(model: DiscreteModel, observations: Array) -> Iterator[Posterior]:
    """The prior, and the filter after each step. The covariance is in Joseph's form."""
    d = model.states
    mean = np.repeat(model.prior.mean[:, None], observations.shape[-1], axis=1)
    P, origin, calm = model.prior.covariance, np.zeros((d, 1)), np.zeros((model.noises, 1))
    yield Posterior.gaussian(mean, P)
    for t, y in enumerate(observations):
        F, G = np.hsplit(model.transition(t, origin, calm, dx=1)[..., 0], [d])
        mean, P = F @ mean + model.transition(t, origin, calm), F @ P @ F.T + G @ G.T
        H = model.field("observation", 1)(t + 1, origin)[..., 0]
        gain = np.linalg.solve(H @ P @ H.T + np.eye(len(H)), H @ P).T
        mean = mean + gain @ (y - H @ mean - model.observation(t + 1, origin))
        rest = np.eye(d) - gain @ H
        P = rest @ P @ rest.T + gain @ gain.T
        yield Posterior.gaussian(mean, P)


def kalman_bucy(model: DiffusionModel, observations: Array, dt: float) -> Posterior:
    """Conditions on each increment in turn, by the exact joint law of X and Y over a step."""
    weights, offset, P = _linear_estimate(model, len(observations), dt)
    return Posterior.gaussian(np.einsum("nim,nmp->ip", weights, observations) + offset[:, None], P)


@lru_cache(maxsize=16)
def _linear_estimate(model: DiffusionModel, steps: int, dt: float) -> tuple[Array, Array, Array]:
    """The weights of the increments in the final mean (steps, d, m), the rest, the covariance."""
    formulas, prior = sorted(model.formulas.items()), model.prior
    key = digest("Kalman–Bucy", formulas, prior.mean, prior.covariance, steps, dt)
    return remembered(key, lambda: _riccati_recursion(model, steps, dt))


def _riccati_recursion(model: DiffusionModel, steps: int, dt: float) -> tuple[Array, Array, Array]:
    d, P, offset = model.states, model.prior.covariance, model.prior.mean
    gains, carries = np.empty((steps, d, model.channels)), np.empty((steps, d, d))
    for n in range(steps):
        if n == 0 or not model.is_autonomous:
            F, shift, Q = _joint_step(model, (n + 0.5) * dt, dt)
        joint = F @ P @ F.T + Q
        gains[n] = gain = np.linalg.solve(joint[d:, d:], joint[d:, :d]).T
        carries[n] = F[:d] - gain @ F[d:]
        offset = carries[n] @ offset + shift[:d] - gain @ shift[d:]
        P = joint[:d, :d] - gain @ joint[d:, :d]
        P = (P + P.T) / 2
    later = np.eye(d)
    for n in reversed(range(steps)):
        gains[n], later = later @ gains[n], later @ carries[n]
    return gains, offset, P


def _joint_step(model: DiffusionModel, t: float, dt: float) -> tuple[Array, Array, Array]:
    """(next X, increment of Y) = F X + shift + a normal of covariance Q; Van Loan (1978)."""
    d, m, origin = model.states, model.channels, np.zeros((model.states, 1))
    size = d + m + 1
    A, B = np.zeros((size, size)), np.zeros((size, model.noises + m))
    for rows, name in ((slice(d), "drift"), (slice(d, -1), "observation")):
        A[rows, :d] = model.field(name, 1)(t, origin)[..., 0]
        A[rows, -1] = model.field(name)(t, origin)[:, 0]
    B[:d] = np.hstack([model.diffusion(t, origin)[..., 0], model.correlation(t, origin)[..., 0]])
    B[d:-1, -m:] = np.eye(m)
    block = scipy.linalg.expm(np.block([[-A, B @ B.T], [np.zeros_like(A), A.T]]) * dt)
    flow = block[size:, size:].T
    return flow[:-1, :d], flow[:-1, -1], (flow @ block[:size, size:])[:-1, :-1]


def _benes_form(model: DiffusionModel) -> tuple[float, DiffusionModel] | None:
    """κ and the driftless model, if the drift is σ²κ·tanh(κx) and the prior cosh(κx)·Gaussian."""
    if model.states > 1 or model.correlated or not model.is_autonomous:
        return None
    (x,), formulas, prior = model.state, model.formulas, model.prior
    arguments = [f.args[0] / x for f in formulas["drift"].atoms(sp.tanh)]
    constants = [*arguments, *formulas["diffusion"], *formulas["observation"].diff(x)]
    if len(arguments) != 1 or not all(c.is_number for c in constants):
        return None
    kappa, variance = float(arguments[0]), float(prior.spread[0, 0])
    rate = kappa * sum(float(entry) ** 2 for entry in formulas["diffusion"])
    ratio = formulas["drift"][0] / sp.tanh(arguments[0] * x)
    centre, signs = prior.means.mean(), np.sign(prior.means[:, 0] - prior.means.mean())
    tilt = np.exp(signs * abs(kappa) * centre)
    fits = (
        ratio.is_number
        and np.isclose(float(ratio), rate, rtol=1e-12)
        and np.allclose(abs(prior.means - centre), abs(kappa) * variance, rtol=0, atol=1e-12)
        and np.allclose(prior.weights, tilt / tilt.sum(), rtol=1e-12)
    )
    free = DiffusionModel(
        0, formulas["diffusion"], formulas["observation"], mean=centre, covariance=variance
    )
    return (kappa, free) if fits else None


def _benes(
    kappa: float, free: DiffusionModel, model: DiffusionModel, observations: Array, dt: float
) -> Posterior:
    """The driftless model's Gaussian posterior times cosh(κx): Beneš (1981)."""
    gaussian = kalman_bucy(free, observations, dt)
    return tilted_gaussian(kappa, gaussian.mean[0], gaussian.covariance[0, 0])


def fine_wonham(model: ChainModel, observations: Array, dt: float) -> Posterior:
    """Bayes's formula for each increment, between exact half steps of the chain."""
    half = scipy.linalg.expm(model.generator.T * dt / 2)
    energy = (model.levels**2).sum(0)[:, None] * dt / 2
    p = np.repeat(model.initial[:, None], observations.shape[-1], axis=1)
    for dY in observations:
        gain = model.levels.T @ dY - energy
        p = half @ (np.exp(gain - gain.max(0)) * (half @ p))
        p /= p.sum(0)
    return model.posterior(p)
