"""What a backward step sees: the equation `eq`, the backward noise `w` and the expectation `E`.

A field has shape (points, paths). Components come first: z is (d, points, paths) and g is
(l, points, paths), for d dimensions and l noises. A `flat` view, for noise="1d", has none of
these leading axes.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.bdsde.equations.arguments import AREA, INTEGRALS, MEAN
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.equations.numeric import numeric, stacked
from sdeverify.families.bdsde.simulation.grid import Mesh
from sdeverify.noise.brownian import Brownian

Times = int | Sequence[int]
_COEFFICIENT = re.compile(r"(f|g)(?:_d([txByz]{1,4}))?|(drift|sigma)(?:_d([tx]{1,4}))?")


class _OneStep(Brownian):
    def __init__(self, whole: Brownian, n: int) -> None:
        super().__init__(whole.dt, 1, whole.noises, whole.paths)
        self._whole, self._n = whole, n

    def _compute(self, integral: str) -> Array:
        return getattr(self._whole, integral)[self._n, None]


class Path:
    """Paths of B on an even partition. `values` is (steps + 1, noises, paths).

    A stretch that does not cover [0, T] begins at the time `origin`, and is told B_T as `final`.
    """

    def __init__(
        self,
        increments: Brownian,
        start: Array | float = 0.0,
        origin: float = 0.0,
        final: Array | None = None,
    ) -> None:
        self.increments, self.origin = increments, origin
        self.steps, self.dt, self.paths = increments.steps, increments.dt, increments.paths
        self.values = np.zeros((self.steps + 1, increments.noises, self.paths))
        np.cumsum(increments.dW, axis=0, out=self.values[1:])
        self.values += start
        self.final = self.values[-1] if final is None else final
        self._integrals: dict[sp.Symbol, Array] = {}

    def time(self, n: Any) -> Any:
        return self.origin + n * self.dt

    def step(self, n: int) -> "Path":
        return Path(_OneStep(self.increments, n), self.values[n], self.time(n), self.final)

    def integral(self, symbol: sp.Symbol) -> Array:
        """S, Q or A, from each time to the last: (steps + 1, paths)."""
        if symbol not in self._integrals:
            sums = np.cumsum(self._pieces(symbol)[::-1], axis=0)[::-1]
            self._integrals[symbol] = np.vstack([sums, np.zeros(self.paths)])
        return self._integrals[symbol]

    def _pieces(self, symbol: sp.Symbol) -> Array:
        step, left = self.increments, self.values[:-1] - self.final
        if symbol == AREA:
            return (left[:, 1] + step.dW[:, 1] / 2) * step.dW[:, 0] - step.area[:, 0, 1]
        if symbol == MEAN:
            return left[:, 0] * self.dt + step.dZ[:, 0]
        return left[:, 0] * (left[:, 0] * self.dt + 2 * step.dZ[:, 0]) + step.dQ[:, 0]

    def evaluate(
        self, problem: BDSDE, name: str, formulas: Callable[[], list[sp.Expr]], n: Times, x: Array
    ) -> Array:
        """Known functions of t, x and the path, at time n: (formulas, points, paths).

        If n is a list of times, they are the first axis.
        """

        def build() -> tuple[Any, list[sp.Symbol]]:
            v, listed = problem.variables, formulas()
            held = [symbol for symbol in INTEGRALS if sp.Tuple(*listed).has(symbol)]
            return numeric([*v.data, *held], listed), held

        function, held = problem.compiled(name, build)
        times = np.reshape(n, (-1, 1))
        B = np.moveaxis(self.values[times], -2, 0)
        path = (*B, *self.final, *(self.integral(symbol)[times] for symbol in held))
        values = function(self.time(times[..., None]), *x[:, :, None], *path)
        table = stacked(values, (len(times), x.shape[1], self.paths)).swapaxes(0, 1)
        return table if np.ndim(n) else table[0]


class BackwardNoise:
    """B over one step. Arrays are (l, 1, paths), so that they broadcast against g."""

    def __init__(self, path: Path, n: int, flat: bool) -> None:
        self._path, self._n, self._flat = path, n, flat

    def _own(self, array: Array) -> Array:
        return array.flatten() if self._flat else array[..., None, :].copy()

    @cached_property
    def B(self) -> Array:
        """B at t."""
        return self._own(self._path.values[self._n])

    @cached_property
    def B_next(self) -> Array:
        """B at t + dt, where backward integrals take their integrand."""
        return self._own(self._path.values[self._n + 1])

    @cached_property
    def dB(self) -> Array:
        """B_next − B."""
        return self._own(self._path.increments.dW[self._n])

    @cached_property
    def dZ(self) -> Array:
        """∫(B_s − B_t) ds over the step."""
        return self._own(self._path.increments.dZ[self._n])

    @cached_property
    def dQ(self) -> Array:
        """∫(B_s − B_t)² ds over the step."""
        return self._own(self._path.increments.dQ[self._n])

    @cached_property
    def I(self) -> Array:  # noqa: E743
        """Backward Itô double integrals, (l, l, 1, paths); [j, k] has j inner and k outer."""
        dB = self._path.increments.dW[self._n]
        square = dB[:, None] * dB[None, :] - self._path.dt * np.eye(len(dB))[..., None]
        return self._own(square / 2 - self._path.increments.area[self._n])


class Expectation:
    """E(φ) is the mean of φ(X_{t+dt}) given X_t = x and all of B. X stops at a boundary."""

    def __init__(self, mesh: Mesh, t: float, dt: float, flat: bool) -> None:
        self._mesh, self._t, self._dt, self._flat = mesh, t, dt, flat
        self._matrices: list[Any] = []

    def __call__(self, phi: Array) -> Array:
        return self._apply(0, phi)

    def dW(self, phi: Array) -> Array:
        """E[φ(X_{t+dt}) ΔW], with a new first axis for the components of W."""
        if self._flat:
            return self._apply(1, phi)
        parts = [self._apply(1 + j, phi) for j in range(len(self._mesh.axes))]
        return parts[0][None] if len(parts) == 1 else np.stack(parts)

    def _apply(self, index: int, phi: Array) -> Array:
        phi, points = _as_array(phi), self._mesh.size
        if phi.ndim > 2:
            return np.stack([self._apply(index, component) for component in phi])
        if phi.ndim < 2 or len(phi) != points:
            raise ValueError(
                f"E takes a field of shape (points, paths), with {points} points; got {phi.shape}"
            )
        self._matrices = self._matrices or self._mesh.expectations(self._t, self._dt)
        return self._matrices[index] @ phi


class Earlier(NamedTuple):
    """A step that the sweep has taken: Y, Z and B at the time t where it began, its w and its E."""

    t: float
    B: Array
    y: Array
    z: Array
    w: BackwardNoise
    E: Expectation


class NoTimeGiven(InputError):
    """A step asks for b or σ without saying when, and they depend on t."""


class Equation:
    """The coefficients on the grid.

    `f(t, B, y, z)` and `g(t, B, y, z)` take x from the grid. `x`, `drift` and `sigma` are arrays,
    with one column that serves for all paths. A suffix such as `_dy`, `_dB` or `_dxy` gives partial
    derivatives; each x, B or z in it adds an axis before the points. If b or σ depends on t, they
    and their derivatives are those of `at(t)`.
    """

    def __init__(self, mesh: Mesh, B_T: Array, flat: bool) -> None:
        self.problem, self.mesh, self.B_T, self._flat = mesh.problem, mesh, B_T, flat
        self.x = mesh.x[0, :, None].copy() if flat else mesh.x[:, :, None].copy()
        self.times_asked = 0  # it shows that a step is written for b and σ that depend on t
        self._time: float | None = None

    def at(self, t: float) -> "Equation":
        """The same equation, with `drift`, `sigma` and their derivatives taken at the time t."""
        self.times_asked += 1
        timed = Equation(self.mesh, self.B_T, self._flat)
        timed._time = t
        return timed

    def gradient(self, field: Array) -> Array:
        """The derivatives in x of the interpolant, along a new first axis."""
        slopes = [self.mesh.derivative(field, (i,)) for i in range(self.problem.dimension)]
        return slopes[0] if self._flat else np.stack(slopes)

    def arguments(self, t: float, B: Array, y: Array, z: Array) -> list[Any]:
        """The values of `Variables.state`: t, x, B, B_T, y and z, in that order."""
        B, z = _as_array(B).reshape(self.problem.noises, -1), _as_array(z)
        components = [z] if z.ndim < 3 else z
        return [t, *self.mesh.x[:, :, None], *B, *self.B_T, y, *components]

    def evaluated(self, terms: Callable[..., Array], *arguments: Any) -> Array:
        """A generated step's terms at (t, B, y, z, …). They are in the units of Y."""
        return terms(self, *arguments)

    def __getattr__(self, name: str) -> Any:
        match = _COEFFICIENT.fullmatch(name)
        if match is None:
            raise AttributeError(
                f"eq has no {name}. It has f, g, drift, sigma, x, at, gradient, and derivatives "
                "such as f_dz, g_dy, g_dB and sigma_dx"
            )
        base, letters = match[1] or match[3], match[2] or match[4] or ""
        function, shape = self.problem.compiled(name, lambda: _compile(self.problem, base, letters))
        shape = () if self._flat else shape
        if match[3]:
            if self._time is None and self.problem.is_timed:
                raise NoTimeGiven(
                    f"In {self.problem.name} the drift or sigma depends on t, so the step must say "
                    f"when it wants eq.{name}: write eq.at(t).{name} or eq.at(t + dt).{name}."
                )
            values = function(0.0 if self._time is None else self._time, *self.mesh.x[:, :, None])
            field = (self.mesh.size, 1)
            return stacked(values, field, like=self.mesh.x).reshape(*shape, *field)

        def coefficient(t: float, B: Array, y: Array, z: Array) -> Array:
            field = (self.mesh.size, self.B_T.shape[-1])
            values = function(*self.arguments(t, B, y, z))
            return stacked(values, field, like=self.mesh.x).reshape(*shape, *field)

        self.__dict__[name] = coefficient
        return coefficient


def _as_array(value: Any) -> Any:
    """The arrays of series that a proof passes stay as they are."""
    return value if hasattr(value, "ndim") else np.asarray(value)


def _compile(problem: BDSDE, base: str, letters: str) -> tuple[Any, tuple[int, ...]]:
    v, d = problem.variables, problem.dimension
    entries, shape = {
        "f": ([problem.f], ()),
        "g": (problem.g, (problem.noises,)),
        "drift": (problem.drift, (d,)),
        "sigma": (list(problem.sigma), (d, d)),
    }[base]
    groups = [{"t": [v.t], "y": [v.y], "x": v.x, "B": v.B, "z": v.z}[letter] for letter in letters]
    axes = [len(group) for letter, group in zip(letters, groups, strict=True) if letter in "xBz"]
    formulas = [e.diff(*by) if by else e for e in entries for by in itertools.product(*groups)]
    symbols = v.state if base in ("f", "g") else (v.t, *v.x)
    return numeric(symbols, formulas), (*shape, *axes)
