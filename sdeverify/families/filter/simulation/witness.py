"""A second opinion on one record, for any model, with a standard error of its own.

Several particle filters run side by side, and their scatter is the error. They share no step with
the built-ins. A diffusion takes the drift by Runge–Kutta between two halves of the noise, in as
many parts of a row as its speed asks for, with Y linear in the row. Neighbours get opposite shocks.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.models import times
from sdeverify.noise.streams import stream

GROUPS = 8
_LONGEST = 0.2  # a part of a row, in the model's shortest time scale
_MAX_PARTS = 64
_SURVEYED = 8  # the time scale is found again after so many rows


@dataclass(frozen=True)
class Testimony:
    """Of the mean and the standard deviation of each state, after each step: (steps, 2, d)."""

    values: Array
    errors: Array  # standard ones
    box: Any = None  # that holds the posterior at all times, (d, 2)
    parts: float = 1.0  # of a row, on average


def witness(model: Any, rows: Array, dt: float, samples: int) -> Testimony:
    """From standard rows (steps, every, m), `dt` apart, with so many samples in each group."""
    return _testimony(model, rows.tobytes(), rows.shape, dt, samples)


@lru_cache(maxsize=12)  # several filters are often tried on one record
def _testimony(
    model: Any, data: bytes, shape: tuple[int, ...], dt: float, samples: int
) -> Testimony:
    rows, cloud = np.frombuffer(data).reshape(shape), _Cloud(model, samples)
    found, parts = np.empty((len(rows), 2, model.states, GROUPS)), 0
    low, high = cloud.x.min((1, 2)), cloud.x.max((1, 2))
    with np.errstate(all="ignore"):
        for n, row in enumerate(rows.reshape(-1, model.channels)):
            if model.kind == "discrete":
                cloud.jump(n, row)
            else:
                if n % _SURVEYED == 0:
                    cloud.choose_parts(n * dt, dt)
                cloud.flow(n * dt, row, dt)
            parts += cloud.parts
            if (n + 1) % shape[1] == 0:
                found[n // shape[1]] = cloud.moments()
            if cloud.resample() or n % _SURVEYED == 0:
                low, high = np.fmin(low, cloud.x.min((1, 2))), np.fmax(high, cloud.x.max((1, 2)))
        means, variances = found[:, 0], found[:, 1]
        variances = variances + (means - means.mean(-1, keepdims=True)) ** 2
        deviation = np.sqrt(variances.mean(-1))
        scatter = [means.std(-1), np.nan_to_num(variances.std(-1) / (2 * deviation))]
    margin = 2 * np.median(deviation, axis=0)
    return Testimony(
        np.stack([means.mean(-1), deviation], axis=1),
        np.stack(scatter, axis=1) / math.sqrt(GROUPS - 1),
        np.stack([low - margin, high + margin], axis=1),
        parts / (shape[0] * shape[1]),
    )


class _Cloud:
    """Samples `x` (d, groups, n), and `weights` (groups, n), which sum to 1 in each group."""

    def __init__(self, model: Any, samples: int) -> None:
        self.model, self.rng, self.parts = model, stream(0, "witness", samples), 1
        self.x = model.prior.sample(self.rng, GROUPS, samples)
        self.weights = np.full((GROUPS, samples), 1 / samples)

    def _shocks(self, size: float) -> Array:
        shocks = np.empty((self.model.noises, *self.weights.shape))
        shocks[..., ::2] = size * self.rng.standard_normal(shocks[..., ::2].shape)
        shocks[..., 1::2] = -shocks[..., ::2]
        return shocks

    def jump(self, t: int, value: Array) -> None:
        x = self.model.transition(t, self.x, self._shocks(1))
        self._weigh(x, self.model.log_likelihood(t + 1, x, value[:, None]))

    def choose_parts(self, t: float, dt: float) -> None:
        model, x = self.model, self.x[:, 0, :128]
        spread = x.std(1) + 1e-9 * (1 + np.abs(x).max(1))
        drift, sensor, *noises = (
            model.secants(name, t, x, spread) / spread[:, None]
            for name in ("drift", "observation", "diffusion", "correlation")
        )
        noise = np.concatenate([model.diffusion(t, x), model.correlation(t, x)], axis=1)
        rates = np.abs(np.linalg.eigvals(np.nan_to_num(drift).T)).max(1)
        rates += np.sqrt((np.einsum("lin,ikn->lkn", sensor, noise) ** 2).sum((0, 1)))
        # A noise that depends on the state is followed to order 1 only.
        rates += 6 * sum((np.einsum("ikin->kn", slopes) ** 2).sum(0) for slopes in noises)
        needed = np.quantile(np.nan_to_num(rates), 0.9) * dt / _LONGEST
        self.parts = int(np.clip(np.ceil(needed), 1, _MAX_PARTS))

    def flow(self, start: float, dY: Array, dt: float) -> None:
        model, x, step, rate = self.model, self.x, dt / self.parts, dY[:, None, None] / dt
        h, gain = model.observation(start, x) / 2, np.zeros(())
        for n in range(self.parts):
            t = start + n * step
            x = x + times(model.diffusion(t, x), self._shocks(math.sqrt(step / 2)))
            if model.correlated:
                gain = gain - self._along_correlation("observation", t + step / 2, x) * step / 2
            a = self._drift(t, x, rate)
            b = self._drift(t + step / 2, x + a * (step / 2), rate)
            c = self._drift(t + step / 2, x + b * (step / 2), rate)
            x = x + (a + 2 * (b + c) + self._drift(t + step, x + c * step, rate)) * (step / 6)
            x = x + times(model.diffusion(t + step, x), self._shocks(math.sqrt(step / 2)))
            h = h + model.observation(t + step, x) / (2 if n == self.parts - 1 else 1)
        self._weigh(x, gain - ((rate - h / self.parts) ** 2).sum(0) * (dt / 2))

    def _drift(self, t: float, x: Array, rate: Array) -> Array:
        """Given that Y rises at this rate; as Y is smooth, in Stratonovich's sense."""
        model, drift = self.model, self.model.drift(t, x)
        if not model.correlated:
            return drift
        revealed = times(model.correlation(t, x), rate - model.observation(t, x))
        return drift + revealed - self._along_correlation("correlation", t, x) / 2

    def _along_correlation(self, name: str, t: float, x: Array) -> Array:
        """Σ_l ρ_l·∇ of the formula's part for the observation l."""
        slopes = self.model.field(name, 1)(t, x)
        return (slopes * self.model.correlation(t, x).swapaxes(0, 1)).sum((-4, -3))

    def _weigh(self, x: Array, gain: Array) -> None:
        if not np.isfinite(gain.sum() + x.sum()):  # such samples stay behind, with no weight
            kept = np.isfinite(gain) & np.isfinite(x).all(0)
            x, gain = np.where(kept, x, self.x), np.where(kept, gain, -np.inf)
        weights = self.weights * np.exp(gain - gain.max(1, keepdims=True))
        self.x, self.weights = x, weights / weights.sum(1, keepdims=True)

    def moments(self) -> tuple[Array, Array]:
        mean = np.vecdot(self.x, self.weights)
        return mean, np.vecdot((self.x - mean[..., None]) ** 2, self.weights)

    def resample(self) -> bool:
        """If the weights are uneven: systematically, in the order of the first state."""
        n = self.weights.shape[1]
        if not n * np.vecdot(self.weights, self.weights).mean() > 1.5:
            return False
        order = np.argsort(self.x[0], axis=1)
        reach = np.cumsum(np.take_along_axis(self.weights, order, 1), axis=1)
        reach = (n * (reach / reach[:, -1:]) + self.rng.random((GROUPS, 1))).astype(int)
        copies = np.diff(np.minimum(reach, n), prepend=0)
        picks = np.repeat(order + n * np.arange(GROUPS)[:, None], copies.ravel())
        self.x = self.x.reshape(len(self.x), -1)[:, picks].reshape(self.x.shape)
        self.weights = np.full_like(self.weights, 1 / n)
        return True
