"""A uniform grid in one or two dimensions, on which moving a function is a banded matrix.

Beyond the grid a function is zero if it is `vanishing`, and else keeps its last value.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from sdeverify.core.arrays import Array
from sdeverify.noise.quadrature import lattice

# A stencil centred on the nearest node keeps the interpolant smooth about that node. Its error
# then shrinks with the time step, and does not pile up as the steps become many.
_REACH = {1: 5, 2: 3}  # to either side, by the dimension
_DENSE_BELOW = 160  # nodes; so small a product is quicker without the sparse format


class UniformGrid:
    """The nodes `x` are (d, nodes), and functions on them are (nodes, paths)."""

    def __init__(self, box: Array, counts: list[int]) -> None:
        self.box, self.counts = box, np.array(counts)
        self.x = lattice([np.linspace(a, b, n) for (a, b), n in zip(box, counts, strict=True)])
        self.spacing = np.diff(box)[:, 0] / (self.counts - 1)
        self.cell = self.spacing.prod()
        self._places = np.indices(counts).reshape(len(box), -1)
        outer = (self._places < 2) | (self._places >= self.counts[:, None] - 2)
        self.rim = np.flatnonzero(outer.any(0))
        stencil = self._stencil = np.arange(-_REACH[len(box)], _REACH[len(box)] + 1)
        self._divisors = [math.prod(j - k for k in stencil if k != j) for j in stencil]

    def interpolation(self, points: Array, vanishing: bool = True) -> Any:
        """The matrix that gives a function's values at points (d, n)."""
        margin = len(self._stencil)
        place = (points - self.box[:, :1]) / self.spacing[:, None]
        nodes, weights = self._lagrange(np.clip(place, -margin, self.counts[:, None] + margin))
        return self._matrix(list(nodes), _outer(weights), vanishing)

    def convolution(self, shifts: Array, shares: Array, vanishing: bool) -> Any:
        """The matrix of u -> Σ_q shares[q] · u(x + shifts[:, q])."""
        nodes, weights = self._lagrange(shifts / self.spacing[:, None])
        offsets = [np.unique(each) for each in nodes]
        on_offsets = [
            np.einsum("qs,qso->qo", w, n[..., None] == o)
            for w, n, o in zip(weights, nodes, offsets, strict=True)
        ]
        reached = [place[:, None] + o for place, o in zip(self._places, offsets, strict=True)]
        return self._matrix(reached, shares @ _outer(on_offsets), vanishing)

    def _lagrange(self, place: Array) -> tuple[Array, Array]:
        """The nodes and weights along each axis, both (d, n, stencil), at places in cells."""
        nearest = np.rint(place)
        gaps = (place - nearest)[..., None] - self._stencil
        ones = np.ones_like(gaps[..., :1])
        before = np.cumprod(np.concatenate([ones, gaps[..., :-1]], -1), -1)
        after = np.cumprod(np.concatenate([ones, gaps[..., :0:-1]], -1), -1)[..., ::-1]
        return nearest.astype(int)[..., None] + self._stencil, before * after / self._divisors

    def _matrix(self, nodes: list[Array], weights: Array, vanishing: bool) -> Any:
        """Each row has a weight for every combination of its nodes, (rows, some) on each axis."""
        rows, size = len(nodes[0]), self.x.shape[1]
        columns, within = np.zeros((rows, 1), dtype=np.int32), []
        for along, count in zip(nodes, self.counts.tolist(), strict=True):
            inside = np.clip(along, 0, count - 1).astype(np.int32)
            columns = (columns[:, :, None] * count + inside[:, None]).reshape(rows, -1)
            within.append((inside == along) | (not vanishing))
        starts = np.arange(rows + 1, dtype=np.int32) * columns.shape[1]
        entries = (weights * _outer(within)).ravel()
        matrix = sparse.csr_array((entries, columns.ravel(), starts), shape=(rows, size))
        return matrix.toarray() if size < _DENSE_BELOW else matrix


def _outer(factors: Any) -> Array:
    """Row by row, of one or two arrays (rows, some)."""
    first, *others = factors
    return (first[:, :, None] * others[0][:, None]).reshape(len(first), -1) if others else first
