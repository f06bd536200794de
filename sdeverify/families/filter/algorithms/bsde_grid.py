"""A uniform grid, on which the expectation of a function at moved points is a banded matrix."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from sdeverify.core.arrays import Array

# A stencil centred on the nearest node keeps the interpolant smooth about that node. Its error
# then shrinks with the time step, and does not pile up as the steps become many.
_STENCIL = np.arange(-5, 6)
_DENSE_BELOW = 160  # nodes; so small a product is quicker without the sparse format
_DIVISORS = np.array([math.prod(j - k for k in _STENCIL if k != j) for j in _STENCIL])


class LineGrid:
    def __init__(self, low: float, high: float, nodes: int) -> None:
        self.x, self.dx = np.linspace(low, high, nodes, retstep=True)

    def stencil(self, points: Array, vanishing: bool) -> tuple[Array, Array]:
        """The nodes and weights of Lagrange interpolation, each (*points.shape, stencil).

        Beyond the grid the function is zero if `vanishing`, and else keeps its last value.
        """
        last = len(self.x) - 1
        place = np.clip((points - self.x[0]) / self.dx, -len(_STENCIL), last + len(_STENCIL))
        nearest = np.rint(place)
        gaps = (place - nearest)[..., None] - _STENCIL
        ones = np.ones_like(gaps[..., :1])
        before = np.cumprod(np.concatenate([ones, gaps[..., :-1]], -1), -1)
        after = np.cumprod(np.concatenate([ones, gaps[..., :0:-1]], -1), -1)[..., ::-1]
        weights = before * after / _DIVISORS
        nodes = nearest.astype(int)[..., None] + _STENCIL
        inside = np.clip(nodes, 0, last)
        return inside, weights * (inside == nodes) if vanishing else weights

    def interpolate(self, values: Array, points: Array, vanishing: bool = True) -> Array:
        """From values (nodes, paths) to (points, paths)."""
        nodes, weights = self.stencil(points, vanishing)
        return np.einsum("ns,nsp->np", weights, values[nodes])

    def sums(self, factors: Array, points: Array, vanishing: bool) -> Any:
        """The matrix (terms·nodes, nodes) of u -> Σ_q factors[:, i, q] · u(points[i, q])."""
        nodes, weights = self.stencil(points, vanishing)
        rows = np.arange(len(factors) * len(self.x)).reshape(len(factors), -1, 1, 1)
        entries, rows, nodes = np.broadcast_arrays(factors[..., None] * weights, rows, nodes)
        shape = (len(factors) * len(self.x), len(self.x))
        matrix = sparse.coo_array((entries.ravel(), (rows.ravel(), nodes.ravel())), shape=shape)
        return matrix.toarray() if len(self.x) < _DENSE_BELOW else matrix.tocsr()
