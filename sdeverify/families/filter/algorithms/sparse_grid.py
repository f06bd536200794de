"""Hierarchical interpolation on a sparse grid in [−1, 1]^d: Bao (2014), (4.7)–(4.19).

Along one axis, level 0 is the node 0, level 1 adds ±1, and each further level halves the mesh.
The grid keeps the products whose levels sum to at most `level`. At any point only one basis
function of each level is non-zero, so a value costs one term per combination of levels.

Degree 1 is the thesis's hat functions. Degrees 2 and 3 have the same supports (Bungartz and
Griebel 2004, §4.2) and reproduce the logarithm of every Gaussian from level 2 on.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sdeverify.core.arrays import Array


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
