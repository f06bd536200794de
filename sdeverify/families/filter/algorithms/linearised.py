"""The Kalman filter of a model that is linearised at the current mean."""

from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.stability import require_stable_step
from sdeverify.families.filter.equations.posterior import Posterior
from sdeverify.families.filter.simulation.interface import Observed


class Linearised:
    def __init__(self, model: Any, dt: float, paths: int, rng: np.random.Generator) -> None:
        self.model = model
        self.mean = np.repeat(model.prior.mean[:, None], paths, axis=1)
        self.P = np.repeat(model.prior.covariance[None], paths, axis=0)  # (paths, d, d)

    def update(self, t: float, y: Observed) -> None:
        model, d = self.model, self.model.states
        if model.kind == "discrete":
            calm = np.zeros((model.noises, 1))
            slopes = _stacked(model.transition(t, self.mean, calm, dx=1))
            self._predict(model.transition(t, self.mean, calm), slopes[..., :d], slopes[..., d:])
            self._correct(t + 1, y.value, 1.0)
            return
        require_stable_step(model, t, self.mean, y.dt)
        self._correct(t, y.dY, y.dt)
        # The part of the signal's noise that the observation reveals is known, given the state.
        x, rho = self.mean, _stacked(model.correlation(t, self.mean))
        revealed = np.einsum("pim,mp->ip", rho, y.dY - model.observation(t, x) * y.dt)
        A, H = (_stacked(model.field(name, 1)(t, x)) for name in ("drift", "observation"))
        G = _stacked(model.diffusion(t, x)) * np.sqrt(y.dt)
        self._predict(x + model.drift(t, x) * y.dt + revealed, np.eye(d) + (A - rho @ H) * y.dt, G)

    def _predict(self, mean: Array, F: Array, G: Array) -> None:
        self.mean, self.P = mean, F @ self.P @ F.mT + G @ G.mT

    def _correct(self, t: float, seen: Array, dt: float) -> None:
        H = _stacked(self.model.field("observation", 1)(t, self.mean))
        gain = np.linalg.solve(H @ self.P @ H.mT * dt + np.eye(len(seen)), H @ self.P).mT
        surprise = seen - self.model.observation(t, self.mean) * dt
        self.mean = self.mean + np.einsum("pim,mp->ip", gain, surprise)
        rest = np.eye(self.model.states) - gain @ H * dt
        self.P = rest @ self.P @ rest.mT + gain @ gain.mT * dt

    def posterior(self) -> Posterior:
        return Posterior.gaussian(self.mean, np.moveaxis(self.P, 0, -1))


def _stacked(matrices: Array) -> Array:
    return np.moveaxis(matrices, -1, 0)
