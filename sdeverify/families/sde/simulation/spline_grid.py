"""The law of a scheme on any smooth problem of a few states, carried on a grid without sampling.

The law is a weight on each node of a grid that covers where the solution goes. A step sends each
node to its outcomes, and splines share those out among the nodes again. The reference is carried
in the same way at the same step size, so that the grid's own error cancels: what is left changes
the scheme's error by a small share, however small that error is.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy

from sdeverify.core.arrays import Array
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.pilot import is_autonomous, rough_spot, visited
from sdeverify.families.sde.simulation.reference import WeakSplitting
from sdeverify.families.sde.simulation.splines import SUPPORT, SplineAxis
from sdeverify.families.sde.simulation.transition import Transition

NODES = {1: (48, 1.6), 2: (20, 1.4), 3: (8, 1.25)}  # on each axis, and their growth by refinement
_MARGIN = 0.15  # of the range that the pilot visits, on each side
_BATCH = 2**21  # entries of a kernel built at once
_GRADED = 1e3  # a width so many times smaller crowds the nodes round a boundary
_BELOW = 8  # a logarithmic axis stays so to this factor below the least state seen
_EVEN = 1e4  # a width so many times larger leaves the nodes even


class SplineGrid:
    """With exact moments there is no reference to carry, and `order`, its weak order, is unused."""

    bounded = True

    def __init__(self, problem: SDE, transition: Transition, refinement: int, order: int) -> None:
        self._problem, self._transition, self._refinement = problem, transition, refinement
        self._reference = None if problem.moments else WeakSplitting(problem, order)
        self._autonomous = is_autonomous(problem)
        low, high = np.percentile(visited(problem), [10, 90], axis=(1, 2))
        self._centre = (low + high) / 2
        self._width = np.maximum(1.5 * (high - low), 1e-6 * np.abs(self._centre))
        self._width[self._width == 0] = 1.0
        self._axes = [self._axis(i) for i in range(problem.states)]
        self._x = np.array(list(itertools.product(*(axis.nodes for axis in self._axes)))).T
        self.scale = float(np.max(1 + np.abs(self._centre) / self._width))
        self._expectations = cache(self._carry)
        self.label = "E φ(X) for sines and cosines, on a grid"
        if problem.moments:
            self.label = "the first and second moments of X, on a grid"
        self.relative = not problem.moments

    def _axis(self, i: int) -> SplineAxis:
        problem, states = self._problem, visited(self._problem).reshape(len(self._centre), -1)
        centre, width, margin = self._centre[i], self._width[i], _MARGIN
        nodes, growth = NODES[problem.states]
        edges = states[:, [states[i].argmin(), states[i].argmax()]]
        if (spot := rough_spot(problem)) is not None:
            centre, width, nodes = spot[i], width / _GRADED, 4 * nodes
        elif problem.moments:  # splines on even nodes hold quadratics exactly, and those need tails
            width, margin = _EVEN * width, 0.5 + self._refinement / 4
        elif self._is_barred_at_zero(i, edges):  # then even in log x, until near the least state
            centre, width = 0.0, max(edges[i, 0] / _BELOW, edges[i, 1] / _GRADED)
        seen = np.arcsinh((edges[i] - centre) / width)
        beyond = edges.copy()
        span = max(seen[1] - seen[0], np.arcsinh(self._width[i] / width / 2))
        beyond[i] = centre + width * np.sinh(seen + margin * span * np.array([-1, 1]))
        inside = np.isfinite(problem.coefficients(problem.T / 2, beyond)).all(axis=(0, 1))
        count = round(nodes * growth**self._refinement)
        return SplineAxis(np.where(inside, beyond[i], edges[i]), centre, width, count)

    def _is_barred_at_zero(self, i: int, edges: Array) -> bool:
        """Whether the state is positive, and its noise vanishes at 0. Beyond, it may blow up."""
        at_zero = edges * (np.arange(len(edges)) != i)[:, None]
        noise = self._problem.field("diffusion")(self._problem.T / 2, at_zero)[i]
        return bool(edges[i, 0] > 0 and not noise.any())

    def _shares(self, points: Array, weights: Array) -> scipy.sparse.csr_array:
        """What each row of points (d, rows, q) gives to each product of B-splines."""
        rows, columns = points.shape[1], 1
        splines = np.zeros((points[0].size, 1), np.int32)
        values = np.tile(weights, rows)[:, None]
        for axis, x in zip(self._axes, points, strict=True):
            index, value = axis.basis(x.ravel())
            splines = (splines[:, :, None] * axis.size + index[:, None]).reshape(x.size, -1)
            values = (values[:, :, None] * value[:, None]).reshape(x.size, -1)
            columns *= axis.size
        starts = np.arange(rows + 1, dtype=np.int32) * (values.size // rows)
        return scipy.sparse.csr_array(
            (values.ravel(), splines.ravel(), starts), shape=(rows, columns)
        )

    def _on_nodes(self, shares: Array) -> Array:
        shares = shares.reshape([axis.size for axis in self._axes])
        for axis in self._axes:
            shares = shares.reshape(axis.size, -1).T @ axis.fit
        return shares.ravel()

    def _outcomes(self, t: float, x: Array, dt: float) -> Iterator[tuple[Array, Array]]:
        """Of the scheme and of the reference. A node at which either breaks down stays for both."""
        found = [self._transition.outcomes(t, x, dt, self._refinement)]
        if self._reference:
            found.append(self._reference.outcomes(t, x, dt))
        sound = np.all([np.isfinite(points).all(axis=(0, 2)) for points, _ in found], axis=0)
        for points, weights in found:
            yield np.where(sound[:, None], points, x[..., None]), weights

    def _kernels(self, t: float, dt: float) -> list[scipy.sparse.csr_array]:
        batches = []
        for x in np.array_split(self._x, 1 + self._entries(dt) // _BATCH, axis=1):
            parts = [self._shares(*each) for each in self._outcomes(t, x, dt)]
            if self._autonomous:  # the product adds up repeated entries, which pays over many steps
                parts = [scipy.sparse.eye_array(x.shape[1], format="csr") @ part for part in parts]
            batches.append(parts)
        if len(batches) == 1:
            return batches[0]
        return [scipy.sparse.vstack(parts, format="csr") for parts in zip(*batches, strict=True)]

    def _carry(self, steps: int) -> Array:
        """The expectations of the scheme and of the reference, (2, functions)."""
        problem, dt = self._problem, self._problem.T / steps
        start = self._on_nodes(self._shares(problem.x0[:, None, None], np.ones(1)).toarray())
        laws = [start, start]
        for n in range(steps):
            if n == 0 or not self._autonomous:
                kernels = [
                    k.T for k in self._kernels(problem.T / 2 if self._autonomous else n * dt, dt)
                ]
            laws = [self._on_nodes(k @ law) for k, law in zip(kernels, laws, strict=False)]
        if not problem.moments:
            z = np.arcsinh((self._x.T - self._centre) / self._width).T
            return np.array(laws) @ waves(1.5 * z).T
        z = np.vstack([np.ones(len(start)), self._x])
        sizes = np.r_[1, self._width]
        both = np.array([z * laws[0] @ z.T, problem.moments(problem.T)]) / np.outer(sizes, sizes)
        return both.reshape(2, -1)

    def error(self, steps: int) -> Array:
        with np.errstate(all="ignore"):
            found, true = self._expectations(steps)
            return found - true

    def _entries(self, dt: float) -> int:
        outcomes = self._transition.nodes(dt, self._refinement)
        outcomes += self._reference.nodes if self._reference else 0
        return outcomes * self._x.shape[1] * SUPPORT ** len(self._x)

    def cost(self, steps: int) -> float:
        entries = self._entries(self._problem.T / 8)
        kernel = 12_000 + entries * (0.25 + 5 / SUPPORT ** len(self._x))
        step = 1000 + min(entries, 2 * self._x.shape[1] * (SUPPORT + 1) ** len(self._x)) / 30
        return kernel + steps * step if self._autonomous else kernel * steps


def waves(z: Array) -> Array:
    """Test functions that are bounded, so that heavy tails do no harm.

    (..., d, paths) -> (..., functions, paths)
    """
    if z.shape[-2] > 1:
        z = np.concatenate([z, z.sum(-2, keepdims=True)], axis=-2)
    return np.concatenate([np.sin(z), np.cos(z)], axis=-2)
