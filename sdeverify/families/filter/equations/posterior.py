"""The answer to a filtering problem, for several records at once: the last axis, `paths`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.prior import normal_density


@dataclass(frozen=True)
class Posterior:
    """The law of the signal given the observations so far."""

    mean: Array  # (d, paths)
    covariance: Array  # (d, d, paths)
    # These two may be None. `| Any` spares a caller who knows the filter from testing for that.
    density: Callable[[Any], Array] | Any = None  # points (d, n) -> (n, paths)
    probabilities: Array | Any = None  # of a chain's states, (states, paths)

    @classmethod
    def weighted(
        cls, x: Array, weights: Array, density: Callable[[Array], Array] | None = None
    ) -> Self:
        """From points (d, paths or 1, n) with weights (paths, n), which need not sum to 1."""
        weights = weights / weights.sum(-1, keepdims=True)
        mean = (x * weights).sum(-1)
        centred = x - mean[..., None]
        return cls(mean, np.einsum("ipn,jpn->ijp", centred * weights, centred), density)

    @classmethod
    def gaussian(cls, mean: Array, covariance: Array) -> Self:
        """The covariance may be one matrix for all paths."""
        d, paths = mean.shape
        covariance = np.broadcast_to(covariance.reshape(d, d, -1), (d, d, paths))

        def density(x: Array) -> Array:
            pairs = zip(mean.T, np.moveaxis(covariance, -1, 0), strict=True)
            return np.stack([normal_density(x, *pair) for pair in pairs], axis=-1)

        return cls(mean, covariance, density)


def tilted_gaussian(kappa: float, m: Array, P: Array | float) -> Posterior:
    """The law ∝ cosh(κx)·N(m, P) of one state; m is (paths,)."""
    lean = np.tanh(kappa * m)

    def density(x: Array) -> Array:
        exponent = -((x.T - m) ** 2) / (2 * P) - kappa**2 * P / 2
        tilt = np.logaddexp(kappa * x.T, -kappa * x.T) - np.logaddexp(kappa * m, -kappa * m)
        return np.exp(exponent + tilt) / np.sqrt(2 * np.pi * P)

    variance = P + (kappa * P) ** 2 * (1 - lean**2)
    return Posterior((m + kappa * P * lean)[None], variance[None, None], density)
