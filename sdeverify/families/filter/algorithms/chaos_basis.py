"""Hermite functions with a centre and a scale, and the Zakai equation's matrices in that basis."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import special

from sdeverify.core.arrays import Array
from sdeverify.noise.quadrature import product_rule

_SPARE_NODES = 16


def hermite_functions(t: Array, count: int) -> Array:
    """The first orthonormal Hermite functions, (count, points), by their stable recurrence."""
    values = np.zeros((count + 1, len(t)))  # the last row stands for the function of degree −1
    values[0] = np.exp(-t * t / 2) / math.pi**0.25
    for k in range(1, count):
        values[k] = math.sqrt(2 / k) * t * values[k - 1] - math.sqrt(1 - 1 / k) * values[k - 2]
    return values[:count]


def _rule(nodes: int) -> tuple[Array, Array]:
    """Gauss–Hermite nodes, with weights for ∫ f dt, where f has the factor exp(−t²) in it."""
    t = special.roots_hermite(nodes)[0]
    return t, 1 / (nodes * hermite_functions(t, nodes)[-1] ** 2)


class HermiteBasis:
    """Products of Hermite functions of (x − centre) / scale, of total degree below `size`.

    There are K = size of them for one state, and size·(size + 1)/2 for two.
    """

    def __init__(self, size: int, centre: Array, scale: Array) -> None:
        self.size, self.centre, self.scale = size, centre, scale
        every = itertools.product(range(size), repeat=len(centre))
        self.degrees = np.array(sorted((g for g in every if sum(g) < size), key=sum))  # (K, d)
        self.nodes, self._weights = self._product_rule(*_rule(3 * size // 2 + _SPARE_NODES))

    def _product_rule(self, t: Array, weights: Array) -> tuple[Array, Array]:
        placed = zip(self.centre, self.scale, strict=True)
        return product_rule([(centre + scale * t, scale * weights) for centre, scale in placed])

    def __call__(self, x: Array, derivative: int | None = None) -> Array:
        """Every function at x (d, points), or its derivative along one axis: (K, points)."""
        product = np.ones((len(self.degrees), x.shape[1]))
        for axis, (centre, scale) in enumerate(zip(self.centre, self.scale, strict=True)):
            t = (x[axis] - centre) / scale
            values = hermite_functions(t, self.size) / math.sqrt(scale)
            if axis == derivative:
                lower = np.sqrt(2 * np.arange(self.size))[:, None] * np.roll(values, 1, axis=0)
                values = (lower - t * values) / scale
            product *= values[self.degrees[:, axis]]
        return product

    def project(self, values: Array) -> Array:
        """The coefficients, (K,), of a function given at `nodes`."""
        return self(self.nodes) @ (self._weights * values)

    def moments(self) -> tuple[Array, Array, Array]:
        """The integrals (5.11) of 1, (K,); of x − centre, (d, K); and of its square, (d, d, K)."""
        t, weights = _rule(self.size // 2 + 2)
        x, weights = self._product_rule(math.sqrt(2) * t, math.sqrt(2) * weights)
        weighted, offset = (self(x) * weights).T, x - self.centre[:, None]
        return weighted.sum(axis=0), offset @ weighted, (offset[:, None] * offset) @ weighted

    def zakai_matrices(
        self, flux: Array, spread: Array, sensor: Array, correlation: Array
    ) -> tuple[Array, Array]:
        """A (K, K) and B (r, K, K) of Lototsky's (5.2), from coefficients at `nodes`.

        `spread` is a = σσᵀ + ρρᵀ, (d, d, nodes); `flux` is b − ½ div a, (d, nodes); `sensor` is
        h, (r, nodes); `correlation` is ρ, (d, r, nodes). Each derivative that the adjoint puts on
        a coefficient is moved to the test function by parts.
        """
        values = self(self.nodes)
        slopes = np.array([self(self.nodes, axis) for axis in range(len(self.centre))])
        currents = flux[:, None] * values - np.einsum("ijq,jkq->ikq", spread, slopes) / 2
        A = sum((s * self._weights) @ c.T for s, c in zip(slopes, currents, strict=True))
        tested = sensor[:, None] * values + np.einsum("ilq,ikq->lkq", correlation, slopes)
        return np.asarray(A), (tested * self._weights) @ values.T
