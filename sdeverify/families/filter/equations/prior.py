"""The law of the signal at time 0: a point, a Gaussian, or a mixture of Gaussians."""

from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError


class Prior:
    """With `weights`, `mean` is a list of means, and each component has the one covariance.

    A covariance is a matrix, a list of variances, or one variance for every state.
    """

    def __init__(self, mean: Any, covariance: Any, weights: Any = None) -> None:
        self.weights = numbers(1 if weights is None else weights, "weights").reshape(-1)
        means = numbers(mean, "mean")
        if self.weights.min() < 0 or not self.weights.any() or means.size % len(self.weights):
            raise InputError("A mixture needs one weight for each mean, none of them negative.")
        self.weights = self.weights / self.weights.sum()
        self.means = means.reshape(len(self.weights), -1)  # (components, d)
        self.spread = square(covariance, self.means.shape[1], "covariance")
        values, vectors = np.linalg.eigh(self.spread)
        if not np.allclose(self.spread, self.spread.T) or values[0] < -1e-12 * abs(values[-1]):
            raise InputError("The covariance must be symmetric, with no negative eigenvalue.")
        self.root = vectors * np.sqrt(np.maximum(values, 0))
        self.mean = self.weights @ self.means
        offsets = self.means - self.mean
        self.covariance = self.spread + (offsets.T * self.weights) @ offsets
        self.is_gaussian = len(self.weights) == 1
        self.has_density = bool(values[0] > 1e-14 * values[-1])

    def sample(self, rng: np.random.Generator, *shape: int) -> Array:
        """(d, *shape)"""
        noise = np.tensordot(self.root, rng.standard_normal((len(self.mean), *shape)), 1)
        if self.is_gaussian:
            return noise + self.mean.reshape(-1, *[1] * len(shape))
        return noise + self.means.T[:, rng.choice(len(self.weights), shape, p=self.weights)]

    def density(self, x: Array) -> Array:
        """At points (d, ...)."""
        parts = [normal_density(x, mean, self.spread) for mean in self.means]
        return np.tensordot(self.weights, parts, 1)


def numbers(value: Any, what: str) -> Array:
    try:
        array = np.array(value, dtype=float) if not np.iscomplexobj(value) else np.array([])
    except (TypeError, ValueError):
        array = np.array([])
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be finite real numbers, in rows of equal length.")
    return array


def square(value: Any, size: int, what: str) -> Array:
    """A matrix from a matrix, from its diagonal, or from one number for the whole diagonal."""
    array = numbers(value, what)
    if array.shape not in ((), (size,), (size, size)):
        raise InputError(
            f"{what} must be a number, a list of {size} or a {size}×{size} matrix; "
            f"it has shape {array.shape}."
        )
    return array if array.ndim == 2 else np.eye(size) * array


def normal_density(x: Array, mean: Array, covariance: Array) -> Array:
    """At points (d, ...)."""
    try:
        root = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError("The law has no density, as its covariance is singular.") from None
    z = np.linalg.solve(root, x.reshape(len(x), -1) - mean[:, None])
    values = np.exp(-(z * z).sum(0) / 2) / np.prod(np.sqrt(2 * np.pi) * np.diag(root))
    return values.reshape(x.shape[1:])
