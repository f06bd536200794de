"""Weighted samples, moved by a kernel: what the particle and Monte Carlo filters share.

With `samples=math.inf` the same kernel is integrated by quadrature on a grid instead. That is the
filter's limit, with all of its bias and none of its noise.
"""

import math
from typing import Any

import numpy as np

from sdeverify.core.arguments import between, whole
from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.filter.algorithms.stability import require_stable_step
from sdeverify.families.filter.equations.posterior import Posterior
from sdeverify.families.filter.simulation.interface import Observed, WarnsOnce
from sdeverify.families.filter.simulation.projection import Projection

_MAX_VALUES = 2**27
_FEWEST_EFFECTIVE = 5  # samples; or one in a thousand


class Particles(WarnsOnce):
    """A subclass gives `move`. Samples are resampled when their effective share falls below
    `resample`; with 0, never. `quadrature` scales the grid for infinitely many samples.
    """

    def __init__(
        self,
        model: Any,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        samples: float = 1000,
        resample: float = 0.0,
        quadrature: float = 1.0,
    ) -> None:
        self.model, self.rng = model, rng
        self.threshold = between("resample", resample, 0, 1, "a share")
        self.started(paths)
        self.grid = Projection(model, quadrature) if samples == math.inf else None
        if self.grid:
            self.x, self.weights = self.grid.nodes[:, None], self.grid.prior(paths)
            return
        samples = whole("samples", samples, 2)
        if samples * paths * model.states > _MAX_VALUES:
            raise InputError(f"{samples} samples on {paths} record(s) need too much memory.")
        self.x = model.prior.sample(rng, paths, samples)  # (d, paths, samples)
        self.log_weights = np.zeros(self.x.shape[1:])
        self.weights = np.full(self.x.shape[1:], 1 / samples)

    def move(self, t: float, x: Array, xi: Array, y: Observed) -> tuple[Array, Array]:
        """The next state and the gain in log weight, (paths, n).

        x is (d, paths or 1, n), and xi (k, paths or 1, n) is standard normal.
        """
        raise NotImplementedError

    def started(self, paths: int) -> None:
        """Called once at time 0, for a kernel that remembers the observations."""

    def moved(self, t: float, y: Observed) -> None:
        """Called once after each step, likewise."""

    def update(self, t: float, y: Observed) -> None:
        if self.model.kind == "diffusion":
            require_stable_step(self.model, t, self.mean, y.dt)
        if self.grid:
            x, gain = self.move(t, self.grid.starts, self.grid.shocks, y)
            self.weights = self.grid.carry(self.weights, x, gain)
            self.grid.warn_if_coarse(t + y.dt, self.mean, y.dt, self.weights)
        else:
            if self.threshold:
                self.resample(np.flatnonzero(self.effective < self.threshold * self.x.shape[-1]))
            xi = self.rng.standard_normal((self.model.noises, *self.x.shape[1:]))
            self.x, gain = self.move(t, self.x, xi, y)
            self._reweigh(t + y.dt, gain)
        self.moved(t, y)

    def _reweigh(self, t: float, gain: Array) -> None:
        self.log_weights += gain
        self.log_weights -= self.log_weights.max(-1, keepdims=True)
        self.weights = np.exp(self.log_weights)
        self.weights /= self.weights.sum(-1, keepdims=True)
        samples, fewest = self.x.shape[-1], self.effective.min()
        if fewest < min(max(_FEWEST_EFFECTIVE, samples / 1000), samples / 10):
            cure = "check that the model fits" if self.threshold else "pass resample=0.5"
            self.warn(
                f"The weights have collapsed at t = {t:g}: {fewest:.1f} of {samples} samples carry "
                f"the estimate. Use more samples, or {cure}."
            )

    @property
    def mean(self) -> Array:
        """(d, paths)"""
        return np.vecdot(self.x, self.weights) / self.weights.sum(-1)

    @property
    def effective(self) -> Array:
        """The effective number of samples on each record."""
        return 1 / np.einsum("pn,pn->p", self.weights, self.weights)

    def resample(self, rows: Array) -> None:
        """Systematically, on these records, in time proportional to the number of samples."""
        if not len(rows):
            return
        samples = self.x.shape[-1]
        reach = np.cumsum(self.weights[rows], axis=-1)
        reach = samples * (reach / reach[:, -1:]) + self.rng.random((len(rows), 1))
        copies = np.diff(np.minimum(reach.astype(int), samples), prepend=0)
        flat = self.x[:, rows].reshape(len(self.x), -1)
        self.x[:, rows] = np.repeat(flat, copies.ravel(), axis=1).reshape(-1, len(rows), samples)
        self.log_weights[rows] = 0

    def posterior(self) -> Posterior:
        return Posterior.weighted(self.x, self.weights)
