"""Interpolation along one axis of a grid, as matrices that act on the values at its points."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy

DEGREES = {"linear": 1, "cubic": 3, "quintic": 5, "septic": 7}
INTERPOLATIONS = ("fourier", *DEGREES)


@dataclass(frozen=True)
class Axis:
    """Evenly spaced points, and what lies beyond their ends.

    "periodic": the same values again. "open": their mirror image, which is stable, and harmless
    if the ends are far from the region. "stopped": their image through the end point, for which
    the mean is that of a Brownian motion stopped there (the reflection principle).
    """

    low: float
    high: float
    count: int
    ends: Literal["periodic", "open", "stopped"]
    interpolation: str
    _derivatives: dict[int, np.ndarray] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def points(self) -> np.ndarray:
        return np.linspace(self.low, self.high, self.count, endpoint=self.ends != "periodic")

    @property
    def spacing(self) -> float:
        return float(self.points[1] - self.points[0])

    def weights(self, x: np.ndarray) -> np.ndarray:
        """(*x.shape, count): the weight of each point's value in the interpolant at x."""
        if self.ends != "stopped":
            return self._interpolant(x, 0)
        image, sign, trips = self._reflected(x)
        weights = sign[..., None] * self._interpolant(image, 0)
        # Two reflections shift the values by twice their rise across the domain.
        weights[..., 0] += 1 - sign - 2 * trips
        weights[..., -1] += 2 * trips
        return weights

    def sums(self, x: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """`factors @ weights(x)` for stopped ends, as (factors, rows, count); x is (rows, nodes).

        It sums the few B-splines at each node, so that thousands of nodes cost little.
        """
        image, sign, trips = self._reflected(x)
        spline = self._not_a_knot
        basis = scipy.interpolate.BSpline.design_matrix(
            image.ravel(), spline.t, spline.k, extrapolate=True
        )
        by_row = (np.arange(x.size), np.arange(0, x.size + 1, x.shape[1]))
        summing = (scipy.sparse.csr_array(((sign * f).ravel(), *by_row)) for f in factors)
        sums = np.array([(matrix @ basis) @ spline.c for matrix in summing])
        sums[..., 0] += factors @ (1 - sign - 2 * trips).T
        sums[..., -1] += factors @ (2 * trips).T
        return sums

    def _reflected(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The image of x in the domain, its sign, and the number of double reflections."""
        width = self.high - self.low
        trips, offset = np.divmod(x - self.low + width, 2 * width)
        return self.low + np.abs(offset - width), np.where(offset < width, -1.0, 1.0), trips

    def derivative(self, order: int) -> np.ndarray:
        """(count, count): the derivative at the points. For "linear", central differences."""
        if order not in self._derivatives:
            linear = self.interpolation == "linear"
            matrix = self._differences(order) if linear else self._interpolant(self.points, order)
            self._derivatives[order] = matrix
        return self._derivatives[order]

    def _differences(self, order: int) -> np.ndarray:
        unit = np.eye(self.count)
        if self.ends == "stopped" and order == 1:
            return np.array(np.gradient(unit, self.spacing, axis=0, edge_order=2))
        index = np.arange(self.count)
        if self.ends == "stopped":
            index = index.clip(1, self.count - 2)
        before, here, after = (unit[self._fold(index + shift)] for shift in (-1, 0, 1))
        stencil = (after - before) / 2 if order == 1 else after - 2 * here + before
        return stencil / self.spacing**order

    def _interpolant(self, x: np.ndarray, order: int) -> np.ndarray:
        if self.interpolation == "fourier":
            return self._fourier(x, order)
        if self.ends == "stopped":
            return self._not_a_knot(x, order)
        values = self._b_splines(x, order)
        return values if self.interpolation == "linear" else values @ self._coefficients

    def _fourier(self, x: np.ndarray, order: int) -> np.ndarray:
        if not order:  # Dirichlet's kernel, with less round-off than its sum of waves
            position = (x[..., None] - self.low) / self.spacing
            cell, half = np.rint(position), self.count // 2
            apart = (cell - np.arange(self.count) + half) % self.count - half
            rest = np.where(position == cell, 1e-100, position - cell)
            below = (np.sin if self.count % 2 else np.tan)(np.pi * (apart + rest) / self.count)
            return (1 - 2 * (apart % 2)) * np.sin(np.pi * rest) / (self.count * below)
        waves = np.arange(self.count // 2 + 1)
        share = np.where((waves == 0) | (2 * waves == self.count), 1, 2) / self.count
        k = 2j * np.pi * waves / (self.high - self.low)
        modes = share * k**order * np.exp(k * x[..., None])
        return (modes @ np.exp(-np.outer(k, self.points))).real

    @cached_property
    def _not_a_knot(self) -> Any:
        degree = DEGREES[self.interpolation]
        return scipy.interpolate.make_interp_spline(self.points, np.eye(self.count), k=degree)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return np.linalg.inv(self._b_splines(self.points, 0))

    def _b_splines(self, x: np.ndarray, order: int) -> np.ndarray:
        """The B-splines centred on the points, with their images beyond the ends."""
        half = (DEGREES[self.interpolation] + 1) // 2
        spline = scipy.interpolate.BSpline.basis_element(np.arange(-half, half + 1))
        position = (x.ravel() - self.low) / self.spacing
        rows, cell = np.arange(position.size), np.floor(position).astype(int)
        values = np.zeros((position.size, self.count))
        for shift in range(1 - half, half + 1):
            values[rows, self._fold(cell + shift)] += spline(position - cell - shift, order)
        return values.reshape(*x.shape, self.count) / self.spacing**order

    def _fold(self, index: np.ndarray) -> np.ndarray:
        if self.ends == "periodic":
            return index % self.count
        last = self.count - 1
        return last - np.abs(index % (2 * last) - last)
