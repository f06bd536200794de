"""A density held as its logarithm on a sparse grid in a box: Bao (2014), §4.2.2.

A bell is hard for a sparse grid and its logarithm is easy. It also cannot turn negative, overflow
or underflow. Points are (d, records, n).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.sparse_box import Box, Survey, settle
from sdeverify.families.filter.algorithms.sparse_grid import SparseGrid
from sdeverify.families.filter.equations.posterior import Posterior

_CURE = "The density is too far from a bell for this grid: raise level, or use particle_filter."


def lattice_side(dimensions: int, level: int) -> int:
    """Points on each axis of the lattice over which moments are summed."""
    affordable = {1: 2**level, 2: 32 * level, 3: 4 * level + 4, 4: 2 * level + 6}[dimensions]
    return max(min(2**level, affordable), 14) + 1


class SparseDensity:
    """The interpolant of `log_density`, normalised, in a box that is moved to suit it."""

    def __init__(
        self, grid: SparseGrid, log_density: Callable[[Array], Array], box: Box, width: float
    ) -> None:
        self._axis = np.linspace(-1, 1, lattice_side(grid.dimensions, grid.level))

        def survey_in(box: Box) -> Survey:
            self._surpluses = grid.surpluses(log_density(box.place(grid.nodes[:, None])))
            values = grid.on_lattice(self._surpluses, self._axis)
            return Survey.of(values, box, len(self._axis), width)

        self.grid, self.survey = grid, settle(survey_in, box, _CURE)
        self._surpluses[:, 0] -= self.survey.log_mass

    @cached_property
    def whitening(self) -> Array:
        """W with WᵀW the inverse of the covariance, (records, d, d)."""
        return np.linalg.inv(self.survey.root)

    def log(self, x: Array) -> Array:
        z = self.survey.box.locate(x)
        near = np.nan_to_num(z).clip(-1, 1)
        values = self.grid.evaluate(self._surpluses, near)
        records, index = np.nonzero((z != near).any(axis=0))
        if len(records):
            edge = near[:, records, index]
            past = z[:, records, index] - edge
            values[records, index] += self._fall(records, edge, past, values[records, index])
        return values

    def _fall(self, records: Any, edge: Array, past: Array, at_edge: Array) -> Array:
        """The change from points of the cube's edge (d, n) to `past` beyond them.

        It has the curvature of the Gaussian of the same moments, and the steeper of that
        Gaussian's slope and its own: a tail that is too high would feed on the inflow.
        """
        survey = self.survey
        scale = self.whitening @ survey.box.axes
        curvature = np.einsum("nij,jn->in", (scale.mT @ scale)[records], past)
        mean = survey.box.locate(survey.mean.T[..., None])[:, records, 0]
        gaussian = -((edge - mean) * curvature).sum(axis=0)
        bend = (past * curvature).sum(axis=0) / 2
        part = 1 / np.maximum(1, 2 * np.abs(past).max(axis=0))
        inside = self.grid.evaluate(self._surpluses, np.nan_to_num(edge - part * past), records)
        own = (at_edge - inside) / part - part * bend
        return np.minimum(own, gaussian) - bend

    def finest_detail(self) -> Array:
        """About how much of the density its finest level moves, as a share; (records,)."""
        surpluses = self._surpluses * (self.grid.totals == self.grid.level)
        detail, weights = self.grid.on_lattice(surpluses, self._axis), self.survey.weights
        detail -= np.vecdot(weights, detail)[:, None]
        return np.vecdot(weights, np.abs(detail))

    def posterior(self) -> Posterior:
        return self.survey.posterior(lambda z: np.exp(self.grid.evaluate(self._surpluses, z)))
