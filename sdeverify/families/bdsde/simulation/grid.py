"""Space for a BDSDE: a tensor grid, and the conditional expectations of one step as matrices.

As in Bao's (5.124), a function is interpolated from its values on the grid and integrated by
quadrature over the forward noise. Both are linear and the same for every path of B, so one
matrix product takes the expectation for all paths. Fields have shape (..., points, paths).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from sdeverify.core.arguments import whole
from sdeverify.core.errors import InputError, require_choice
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.equations.numeric import numeric, stacked
from sdeverify.families.bdsde.simulation import forward
from sdeverify.families.bdsde.simulation.axis import INTERPOLATIONS, Axis
from sdeverify.noise.quadrature import gauss_hermite, lattice, product_rule
from sdeverify.symbolic import two_sided

QUADRATURES = ("gauss-hermite", "binomial")
MAX_POINTS = {1: 2049, 2: 129}  # along each axis, by dimension
REFINED_TO = {1: 256, 2: 32}  # automatically, with an interpolation of high order
MIN_POINTS = 3
MAX_NODES = 100
DEFAULT_NODES = {1: 24, 2: 10}
# Evenly spaced nodes, for bounded domains: how many to a cell, and their least spacing and range
# in standard deviations.
NODES_PER_CELL = 3
LEAST_SPACING = 0.01
NODE_RANGE = 8.0
REACH = 6.0  # standard deviations of X between the region and the edge of an unbounded grid
DENSE_UP_TO = 700  # points; beyond, the matrices are sparse
MOST_KEPT = 2**24  # entries of the matrices that are kept for steps at different times


@dataclass(frozen=True)
class Grid:
    """How space is discretized. Whatever is left out is chosen so that its error is negligible.

    points: along each axis.
    interpolation: "fourier" (periodic problems), or a "linear", "cubic", "quintic" or "septic"
        spline.
    quadrature: "gauss-hermite" with `nodes` nodes per forward noise, or the "binomial" tree.
        On a bounded domain, the default is evenly spaced nodes, if X's components are independent.
    """

    points: int | None = None
    interpolation: str | None = None
    quadrature: str = "gauss-hermite"
    nodes: int | None = None

    def __post_init__(self) -> None:
        require_choice("quadrature", self.quadrature, QUADRATURES)
        if self.interpolation is not None:
            require_choice("interpolation", self.interpolation, INTERPOLATIONS)
        if self.points is not None:
            whole("points", self.points, MIN_POINTS, MAX_POINTS[1])
        if self.nodes is not None:
            whole("nodes", self.nodes, 2, MAX_NODES)
        if self.quadrature == "binomial" and self.nodes not in (None, 2):
            raise InputError("The binomial tree has two nodes; leave nodes out.")


def require_grid(grid: object) -> None:
    if not isinstance(grid, Grid):
        raise InputError(
            f'grid must be a Grid, such as sv.Grid(quadrature="binomial"); got {grid!r}.'
        )


class Mesh:
    """A Grid laid out for one problem. `refinement` refines what the Grid leaves open."""

    def __init__(self, problem: BDSDE, grid: Grid, refinement: int = 0) -> None:
        self.problem, self.grid, self.refinement = problem, grid, refinement
        periodic, bounded = problem.period is not None, problem.domain is not None
        self.interpolation = grid.interpolation or (
            "fourier" if periodic else "quintic" if bounded else "septic"
        )
        if self.interpolation == "fourier" and not periodic:
            raise InputError(
                f"Fourier interpolation needs a periodic problem, and {problem.name} has no "
                "period. Choose a spline, or leave the interpolation out."
            )
        binomial, usual = grid.quadrature == "binomial", DEFAULT_NODES[problem.dimension]
        self.nodes = 2 if binomial else grid.nodes or usual + 2 * refinement
        free = not binomial and grid.nodes is None
        self.has_even_nodes = bounded and free and forward.is_separable(problem)
        self.axes = [self._axis(low, high) for low, high in self._box()]
        self.shape = tuple(axis.count for axis in self.axes)
        self.x = lattice([axis.points for axis in self.axes])  # (dimension, points)
        self.size = self.x.shape[1]
        self._expectations: dict[tuple[float, float], list[Any]] = {}

    def _axis(self, low: float, high: float) -> Axis:
        problem, most = self.problem, MAX_POINTS[self.problem.dimension]
        ends: Any = "periodic" if problem.period else "stopped" if problem.domain else "open"
        first = 6 if ends == "periodic" else 16 if ends == "stopped" else 24
        count = self.grid.points or min(most, round(first * 2 ** (self.refinement / 2)) | 1)
        least = 8 if ends == "stopped" and self.interpolation != "linear" else MIN_POINTS
        if not least <= count <= most:
            raise InputError(
                f"On {problem.name}, with {self.interpolation} interpolation, each axis can have "
                f"from {least} to {most} points; got {count}."
            )
        return Axis(low, high, count, ends, self.interpolation)

    def _box(self) -> Sequence[Sequence[float]]:
        problem = self.problem
        if problem.period is not None:
            return [(0.0, problem.period)] * problem.dimension
        if problem.domain is not None:
            return problem.domain
        return forward.reached_box(problem, REACH + self.refinement / 2)

    @property
    def is_finest(self) -> bool:
        """Whether refinement has to stop."""
        most = REFINED_TO[len(self.shape)] * (4 if self.interpolation == "linear" else 1)
        most = min(most, MAX_POINTS[len(self.shape)])
        return self.grid.points is not None or self.shape[0] >= most

    @property
    def cost(self) -> float:
        """The work of one step for one path, in values of a field; expectations add to it."""
        sparse = self.size > DENSE_UP_TO
        return self.size * (3 * 10 ** (len(self.shape) - 1) if sparse else 1 + self.size / 300)

    def better(self) -> tuple[Grid, int]:
        """A grid and refinement with less spatial error.

        A quadrature that the user chose stays: its error is one of time, and part of the scheme.
        """
        grid = replace(self.grid, points=None, interpolation=None)
        if grid == self.grid:
            # Beside a boundary the error falls only like Δx², so a small step would hide it.
            return grid, self.refinement + (2 if self.has_even_nodes else 1)
        # Its interpolation is of so high an order that it need not match every point.
        enough = min(self.shape[0], 64 // len(self.shape) ** 2)
        fine = (k for k in itertools.count(2) if Mesh(self.problem, grid, k).shape[0] > enough)
        return grid, next(fine)

    @cached_property
    def edge(self) -> np.ndarray:
        """The indices of the points on the boundary of the grid."""
        outer = [(x == x.min()) | (x == x.max()) for x in self.x]
        return np.flatnonzero(np.any(outer, axis=0))

    def derivative(self, field: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        """The derivative of the interpolant along the axes: (0, 0) is the second in x₁."""
        orders = [list(axes).count(i) for i in range(len(self.axes))]
        matrices = [a.derivative(n) if n else None for a, n in zip(self.axes, orders, strict=True)]
        return self._along_axes(field, matrices)

    def interpolation_to(self, coordinates: Sequence[np.ndarray]) -> Any:
        """A function from fields on this grid to fields on the lattice of the coordinates."""
        matrices = [axis.weights(x) for axis, x in zip(self.axes, coordinates, strict=True)]
        return lambda field: self._along_axes(field, matrices)

    def _along_axes(self, field: np.ndarray, matrices: Sequence[np.ndarray | None]) -> np.ndarray:
        *lead, _, paths = field.shape
        shape = list(self.shape)
        for i, matrix in enumerate(matrices):
            if matrix is not None:
                field = matrix @ field.reshape(-1, shape[i], math.prod(shape[i + 1 :]) * paths)
                shape[i] = len(matrix)
        return field.reshape(*lead, math.prod(shape), paths)

    def expectations(self, t: float, dt: float) -> list[Any]:
        """The matrices of E[φ(X_{t+dt})], then of E[φ(X_{t+dt}) ΔW_j] for each j."""
        key = t if self.problem.is_timed else 0.0, float(f"{dt:.12g}")
        if key not in self._expectations:
            if len(self._expectations) > max(16, MOST_KEPT / self.size**2 / (1 + len(self.axes))):
                self._expectations.clear()
            self._expectations[key] = self._new_expectations(t, dt)
        return self._expectations[key]

    def _new_expectations(self, t: float, dt: float) -> list[Any]:
        if self.has_even_nodes:
            first, *second = (self._even_rule(i, t, dt) for i in range(len(self.axes)))
            if not second:
                return [_thinned(m) if self.size > DENSE_UP_TO else m for m in first]
            return [_Kronecker(first[i], second[0][j]) for i, j in ((0, 0), (1, 0), (0, 1))]
        noises, weights = self.quadrature(dt)
        ends = self._ends(t, self.x, dt, noises)
        factors = np.vstack([weights, weights * noises[: len(self.axes)]])
        sparse = self.size > DENSE_UP_TO
        blocks = []
        for start in range(0, self.size, 64):
            block = ends[:, start : start + 64]
            along = [axis.weights(end) for axis, end in zip(self.axes, block, strict=True)]
            last = along[1] if len(along) == 2 else np.ones((*along[0].shape[:2], 1))
            rows = [(along[0].transpose(0, 2, 1) * factor) @ last for factor in factors]
            flat = [row.reshape(len(row), -1) for row in rows]
            blocks.append([_thinned(row) for row in flat] if sparse else flat)
        if not sparse:
            return [np.vstack(column) for column in zip(*blocks, strict=True)]
        return [scipy.sparse.vstack(column, format="csr") for column in zip(*blocks, strict=True)]

    def _even_rule(self, i: int, t: float, dt: float) -> np.ndarray:
        """(2, count, count): E and E.dW along one axis, by the trapezoidal rule.

        Y is set to γ on a boundary, so it changes by about f·dt within the last cell. Gauss–Hermite
        nodes step over that, and err by as much as the time step does, however fine the grid.
        """
        axis = self.axes[i]
        x = np.repeat(self.x[:, :1], axis.count, axis=1)
        x[i] = axis.points
        sigma = forward.forward_coefficients(self.problem, t, x)[1][i, i]
        spread = np.abs(sigma).max() * math.sqrt(dt)
        # At a spacing of 3/4 or less, the rule is exact to round-off for smooth functions.
        spacing = max(1 / max(4 / 3, NODES_PER_CELL * spread / axis.spacing), LEAST_SPACING)
        half = math.ceil(NODE_RANGE / spacing)
        nodes = spacing * np.arange(-half, half + 1)
        weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        noises = np.zeros((self.forward_step[1], len(nodes)))
        noises[i] = nodes * math.sqrt(dt)
        factors = np.array([weights, weights * noises[i]])
        blocks = np.array_split(x, math.ceil(axis.count / 256), axis=1)
        return np.hstack(
            [axis.sums(self._ends(t, part, dt, noises)[i], factors) for part in blocks]
        )

    @property
    def forward_step(self) -> tuple[Any, int]:
        """The step of X as a function, and the number of its noises."""
        problem = self.problem

        def build() -> tuple[Any, int]:
            ends, noises = two_sided.forward_step(problem.operators)
            v = problem.variables
            return numeric([v.t, *v.x, two_sided.dt, *noises], ends), len(noises)

        return problem.compiled("forward step", build)

    def quadrature(self, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """The noises of the step of X at each node, (noises, nodes), and its weight."""
        d, count = self.problem.dimension, self.forward_step[1]
        nodes, weights = gauss_hermite(self.nodes)
        rules = [(nodes * math.sqrt(dt), weights)] * d
        rules += [(np.array([-dt, dt]), np.array([0.5, 0.5]))] * (count - d)
        noises, weights = product_rule(rules)
        return noises[:, weights > 1e-15], weights[weights > 1e-15]

    def _ends(self, t: float, x: np.ndarray, dt: float, noises: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.forward_step[0](t, *x[:, :, None], dt, *noises)
        ends = stacked(values, (x.shape[1], noises.shape[1]))
        if not np.isfinite(ends).all():
            raise InputError(
                f"The drift or sigma of {self.problem.name}, or a derivative of one, is not finite "
                "on the grid. Give a domain on which they are smooth."
            )
        return ends

    def __str__(self) -> str:
        rule = "the binomial tree" if self.nodes == 2 else f"{self.nodes} Gauss–Hermite nodes"
        rule = "evenly spaced nodes" if self.has_even_nodes else rule
        points = " × ".join(map(str, self.shape))
        return f"{points} points, {self.interpolation} interpolation, {rule}"


@dataclass(frozen=True)
class _Kronecker:
    """The matrix that acts as `first` along x₁ and as `second` along x₂."""

    first: np.ndarray
    second: np.ndarray

    @property
    def T(self) -> _Kronecker:
        return _Kronecker(self.first.T, self.second.T)

    def __matmul__(self, field: np.ndarray) -> np.ndarray:
        rows = self.first @ field.reshape(len(self.first), -1)
        return (self.second @ rows.reshape(len(rows), len(self.second), -1)).reshape(field.shape)


def _thinned(rows: np.ndarray) -> Any:
    return scipy.sparse.csr_array(np.where(np.abs(rows) > 1e-15 * np.abs(rows).max(), rows, 0))
