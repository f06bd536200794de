"""Splines along one state, on nodes that are even near a centre and spread out far off.

Their degree is even, so that the nodes lie between the knots. A short step from a knot would feel
the jump in a derivative there, as an error of a lower order than the scheme's own.
"""

import math

import numpy as np

from sdeverify.core.arrays import Array

_DEGREE = 6
SUPPORT = _DEGREE + 1  # the B-splines that are not zero at a point
_BEYOND = 2  # cells past the last node, where a spline goes on as a parabola; then it is constant
_GHOSTS = _BEYOND + SUPPORT // 2
# Of the B-splines that reach a cell, the coefficient of each power of the place in it.
_PIECES = np.array(
    [
        [math.comb(_DEGREE, power) / math.factorial(_DEGREE) * sum(
            (-1) ** j * math.comb(SUPPORT, j) * (k - j) ** (_DEGREE - power) for j in range(k + 1))
         for k in reversed(range(SUPPORT))]
        for power in range(SUPPORT)
    ]
)  # fmt: skip


class SplineAxis:
    """`count` nodes from `ends[0]` to `ends[1]`, even in asinh((x − centre) / width)."""

    def __init__(self, ends: Array, centre: float, width: float, count: int) -> None:
        self._centre, self._width, self.size = centre, width, count + 2 * _GHOSTS
        low, high = np.arcsinh((ends - centre) / width)
        warped = np.linspace(low, high, count)
        self._first, self._spacing = warped[0], warped[1] - warped[0]
        self.nodes = centre + width * np.sinh(warped)
        extended = np.eye(self.size, count, -_GHOSTS)
        for ghost in reversed(range(_GHOSTS)):
            extended[ghost] = np.array([3, -3, 1]) @ extended[ghost + 1 : ghost + 4]
            extended[-1 - ghost] = extended[ghost, ::-1]
        splines, values = self.basis(self.nodes)
        # From values at the nodes to the weights of the B-splines, (size, count).
        self.fit = extended @ np.linalg.inv(np.einsum("ns,nsk->nk", values, extended[splines]))

    def basis(self, x: Array) -> tuple[Array, Array]:
        """Which B-splines reach each point, and their values there: both (points, SUPPORT)."""
        place = (np.arcsinh((x - self._centre) / self._width) - self._first) / self._spacing
        place = np.clip(place, -_BEYOND, len(self.nodes) - 1 + _BEYOND) + 0.5
        cells = np.floor(place)
        splines = cells.astype(np.int32)[:, None] + np.arange(SUPPORT, dtype=np.int32) + _BEYOND
        return splines, np.vander(place - cells, SUPPORT, increasing=True) @ _PIECES
