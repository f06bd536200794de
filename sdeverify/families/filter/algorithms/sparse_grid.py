"""Hierarchical interpolation on a sparse grid in [−1, 1]^d: Bao (2014), (4.7)–(4.19).

Along one axis, level 0 is the node 0, level 1 adds ±1, and each further level halves the mesh.
The grid keeps the products whose levels sum to at most `level`. At any point only one basis
function of each level is non-zero, so a value costs one term per combination of levels.

Degree 1 is the thesis's hat functions. Degrees 2 and 3 have the same supports (Bungartz and
Griebel 2004, §4.2) and reproduce the logarithm of every Gaussian from level 2 on.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.sparse_box import Box, Survey, settle
from sdeverify.families.filter.equations.posterior import Posterior

_CURE = "The density is too far from a bell for this grid: raise level, or use particle_filter."


def count_nodes(dimensions: int, level: int) -> int:
    """The size of a grid, without building it."""
    by_total = [1] + [0] * level
    for _ in range(dimensions):
        by_total = [
            sum(by_total[total - k] * _added(k) for k in range(total + 1))
            for total in range(level + 1)
        ]
    return sum(by_total)


class SparseGrid:
    """`nodes` is (d, size). Values and surpluses are (records, size)."""

    def __init__(self, dimensions: int, level: int, degree: int = 3) -> None:
        self.dimensions, self.level, self.degree = dimensions, level, degree
        every = itertools.product(range(level + 1), repeat=dimensions)
        blocks = sorted((levels for levels in every if sum(levels) <= level), key=sum)
        sizes = [math.prod(map(_added, levels)) for levels in blocks]
        self._starts = dict(zip(blocks, itertools.accumulate(sizes, initial=0), strict=False))
        self._axis = np.concatenate([_new_nodes(k) for k in range(level + 1)])
        self._places = np.hstack([_places(levels) for levels in blocks])  # into _axis
        self.totals = np.repeat([sum(levels) for levels in blocks], sizes)
        self.nodes: Array = self._axis[self._places]
        self.size = self.nodes.shape[1]

    def surpluses(self, values: Array) -> Array:
        """What each value adds to the interpolant of the coarser levels, (4.19)."""
        result = values.T.copy()
        for rows, coarser in self._substitution:
            result[rows] -= coarser @ result
        return np.ascontiguousarray(result.T)

    def evaluate(self, surpluses: Array, points: Array, records: Any = None) -> Array:
        """The interpolants at `points` (d, records, n) within the cube, as (records, n).

        With `records` (n,), the points are (d, n), and each belongs to the record named.
        """
        records = np.arange(len(surpluses))[:, None] if records is None else records
        flat, first = surpluses.ravel(), self.size * records
        total = np.zeros(points.shape[1:])
        for index, basis in self._terms(points):
            total += flat.take(index + first) * basis
        return total

    def on_lattice(self, surpluses: Array, axis: Array) -> Array:
        """The interpolants on the full product of `axis`, as (records, len(axis)^d) in C order.

        Summing over one dimension at a time costs far less than `evaluate` at every point.
        """
        basis = np.zeros((len(self._axis), len(axis)))
        for k, (index, values) in enumerate(self._along(axis)):
            basis[_before(k) + index, np.arange(len(axis))] = values
        partial = surpluses[:, :, None]  # (records, combinations left, lattice points so far)
        for groups, group, place in self._contractions:
            table = np.zeros((len(surpluses), groups, partial.shape[2], len(basis)))
            table[:, group, :, place] = partial.swapaxes(0, 1)
            partial = (table.reshape(-1, len(basis)) @ basis).reshape(len(surpluses), groups, -1)
        return partial[:, 0]

    @cached_property
    def _contractions(self) -> list[tuple[int, Any, Any]]:
        stages, places = [], self._places
        for _ in range(self.dimensions - 1):
            rest, group = np.unique(places[1:], axis=1, return_inverse=True)
            stages.append((rest.shape[1], group.ravel(), places[0]))
            places = rest
        return [*stages, (1, np.zeros_like(places[0]), places[0])]

    @cached_property
    def _substitution(self) -> list[tuple[slice, Any]]:
        """For each sum of levels, its nodes and the coarser basis functions' values there."""
        indices, values = (np.stack(a, axis=1) for a in zip(*self._terms(self.nodes), strict=True))
        values[self.totals[indices] >= self.totals[:, None]] = 0
        starts = indices.shape[1] * np.arange(self.size + 1)
        matrix = sparse.csr_array((values.ravel(), indices.ravel(), starts), (self.size,) * 2)
        matrix.eliminate_zeros()
        edges = np.searchsorted(self.totals, np.arange(1, self.level + 2))
        return [(slice(a, b), matrix[a:b]) for a, b in itertools.pairwise(edges)]

    def _terms(self, points: Array) -> Iterator[tuple[Any, Array]]:
        """For each combination of levels, the basis function at each point: index and value."""
        first, *others = (list(self._along(x)) for x in points)

        def extend(levels: tuple[int, ...], index: Any, basis: Array) -> Iterator[Any]:
            if len(levels) == self.dimensions:
                yield self._starts[levels] + index, basis
                return
            yield from extend((*levels, 0), index, basis)
            for k in range(1, self.level - sum(levels) + 1):
                own, factor = others[len(levels) - 1][k]
                yield from extend((*levels, k), index * _added(k) + own, basis * factor)

        for k, (index, basis) in enumerate(first):
            yield from extend((k,), index, basis)

    def _along(self, x: Array) -> Iterator[tuple[Any, Array]]:
        """For each level of one axis, the basis function that covers x: index and value."""
        yield np.zeros(x.shape, dtype=np.intp), np.ones(x.shape)
        yield (x > 0).astype(np.intp), np.abs(x)
        inside = np.minimum(x + 1, np.nextafter(2, 0))
        for k in range(2, self.level + 1):
            position = inside * 2.0 ** (k - 2)
            index = position.astype(np.intp)
            s = 2 * (position - index) - 1  # from −1 to 1 over the support
            basis = 1 - (np.abs(s) if self.degree == 1 else s * s)
            if self.degree == 3 and k > 2:  # the third root is the far end of the parent's support
                basis *= 1 + s * ((index & 1) * (2 / 3) - 1 / 3)
            yield index, basis


def _added(level: int) -> int:
    return 2 if level == 1 else 2 ** max(level - 1, 0)


def _before(level: int) -> int:
    return sum(map(_added, range(level)))


def _new_nodes(level: int) -> Array:
    if level < 2:
        return np.array([-1.0, 1.0] if level else [0.0])
    return (2 * np.arange(_added(level)) + 1) / _added(level) - 1


def _places(levels: tuple[int, ...]) -> Any:
    within = np.indices([_added(k) for k in levels]).reshape(len(levels), -1)
    return within + np.array([_before(k) for k in levels])[:, None]


def lattice_side(dimensions: int, level: int) -> int:
    """Points on each axis of the lattice over which moments are summed."""
    affordable = {1: 2**level, 2: 32 * level, 3: 4 * level + 4, 4: 2 * level + 6}[dimensions]
    return max(min(2**level, affordable), 14) + 1


class SparseDensity:
    """The interpolant of `log_density`, normalised, in a box that is moved to suit it: §4.2.2.

    A bell is hard for a sparse grid and its logarithm is easy. It also cannot turn negative,
    overflow or underflow. Points are (d, records, n).
    """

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

    def posterior(self, log_mass: Array) -> Posterior:
        return self.survey.posterior(
            lambda z: np.exp(self.grid.evaluate(self._surpluses, z)), log_mass
        )
