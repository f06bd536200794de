"""One step of a scheme, and of the solution, as series in √h.

A field is expanded about each of a few points, at the distance √h·ξ. So ξ is one more variable of
the series, a gradient is a derivative in ξ, and E is Taylor's formula with the moments of the step
of X. Read from t + dt back to t, B is a Brownian motion and d←B is Itô's integral.

A series counts only if the same code, on plain numbers and a real grid, gives its value.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.generic import WAVE_NUMBERS
from sdeverify.families.bdsde.equations.terms import Terms
from sdeverify.families.bdsde.simulation.direct import ito_rates, z_of
from sdeverify.families.bdsde.simulation.grid import Mesh
from sdeverify.families.bdsde.simulation.view import Equation, Expectation
from sdeverify.noise.streams import stream
from sdeverify.symbolic.series import CANCELLED, Series, Untraceable, jointly
from sdeverify.symbolic.series_array import Tracer
from sdeverify.symbolic.series_noise import Extra, factors, integral, integrated, order, variable
from sdeverify.symbolic.series_rebind import rebound

POINTS, PATHS = 9, 11  # each pair of them has a state of its own
END = 0.6180339887  # the time t + dt
OFFSETS = (Extra("normal", -1), Extra("normal", -2))  # ξ along each axis
ROUND_OFF = 1e-13
_H = Series.of({2: 1.0})

Show = Callable[[Series], Any]  # turns a series into what the step computes with


@cache
def offset_part(key: int) -> int:
    """The factor of a monomial that is a power of the distance from the point."""
    return sum(variable(extra) + 1 for extra in factors(key)[1] if extra in OFFSETS)


def at_the_points(series: Series) -> Series:
    return series.substituted(lambda key: {} if offset_part(key) else {key: 1.0})


def _lowered(key: int, offset: Extra) -> dict[int, float]:
    count = factors(key)[1].count(offset)
    return {key - variable(offset) - 1: count} if count else {}


def _integrated(key: int, letter: int) -> dict[int, float]:
    offset = offset_part(key)
    return {new + offset: share for new, share in integrated(key - offset, letter, False).items()}


class SeriesMesh:
    """Stands in for a mesh, at a few of its points."""

    def __init__(self, mesh: Mesh, tracer: Tracer) -> None:
        self.problem, self.axes, self.size = mesh.problem, mesh.axes, POINTS
        self._mesh, self._tracer = mesh, tracer
        self.chosen = stream(0, "points").choice(mesh.size, POINTS, replace=False)
        offsets = [Series.of({variable(each) + 1: 1.0}, (POINTS,)) for each in OFFSETS]
        moved = jointly(lambda *rows: np.stack(rows), offsets[: len(self.axes)])
        self.x = tracer.array(moved + Series.constant(mesh.x[:, self.chosen]))

    def derivative(self, field: Any, axes: tuple[int, ...]) -> Any:
        series = self._tracer.series(field)
        for axis in axes:
            series = series.substituted(partial(_lowered, offset=OFFSETS[axis]), -1)
        return self._tracer.array(series)

    def expectations(self, t: Any, dt: Any) -> list["_Mean"]:
        return self._means

    @cached_property
    def _means(self) -> list["_Mean"]:
        tracer, d = self._tracer, len(self.axes)
        nodes, weights = self._mesh.quadrature(1.0)
        noises = [Series((1 if i < d else 2,), row[None]) for i, row in enumerate(nodes)]
        x, t = self.x[:, :, None], tracer.array(Series.constant(END) - _H)
        ends = self._mesh.forward_step[0](t, *x, *map(tracer.array, (_H, *noises)))
        moves = [(end - start).series for end, start in zip(ends, x, strict=True)]
        powers: dict[tuple[int, ...], Series] = {(): Series.constant(np.ones(moves[0].shape))}
        for count in range(1, tracer.terms):
            for axes in itertools.combinations_with_replacement(range(d), count):
                move = moves[axes[-1]].mapped(partial(np.multiply, 1 / axes.count(axes[-1])))
                powers[axes] = powers[axes[:-1]].times(move, tracer.terms)

        def total(values: Array) -> Array:
            sums = values @ weights[:, None]
            return sums * (np.abs(sums) > CANCELLED * (np.abs(values) @ weights[:, None]))

        def mean(weight: Series) -> _Mean:
            weighted = {axes: each.times(weight, math.inf) for axes, each in powers.items()}
            summed = {a: s.mapped(total) for a, s in weighted.items()}
            return _Mean(self, tracer, summed, tracer.terms + weight.valuation)

        return [mean(weight) for weight in (Series.constant(1.0), *noises[:d])]


@dataclass(frozen=True)
class _Mean:
    mesh: SeriesMesh
    tracer: Tracer
    moments: dict[tuple[int, ...], Series]  # the factor of each derivative
    precision: float  # for a field of size 1

    def __matmul__(self, field: Any) -> Any:
        total = Series.constant(np.zeros(field.shape))
        for axes, moment in self.moments.items():
            total += self.mesh.derivative(field, axes).series.times(moment, self.tracer.cap)
        known = self.precision + self.tracer.series(field).valuation
        return self.tracer.array(total.between(-math.inf, known))


class _Noise:
    """The argument `w`."""

    def __init__(self, B_next: Array, flat: bool, show: Show) -> None:
        letters = range(1, len(B_next) + 1)

        def array(entries: list[Series], axes: int = 1) -> Any:
            shape = (PATHS,) if flat else (*[len(letters)] * axes, 1, PATHS)
            spread = [each + Series.constant(np.zeros(PATHS)) for each in entries]
            return show(jointly(lambda *rows: np.reshape(rows, shape), spread))

        def of(*word: int) -> Series:
            return Series.of(integral(word))

        def square(k: int) -> Series:
            rest = of(k).times(_H, math.inf) - of(k, 0) - of(k, 0)
            return of(k).times(rest, math.inf) + of(k, k, 0) + of(k, k, 0) + of(0, 0)

        self.B_next = array([Series.constant(row) for row in B_next])
        self.B = array([Series.constant(B_next[k - 1]) - of(k) for k in letters])
        self.dB, self.dZ = array([of(k) for k in letters]), array([of(0, k) for k in letters])
        self.dQ = array([square(k) for k in letters])
        self.I = array([of(j, k) for j in letters for k in letters], 2)


class Trace:
    """Steps from a generic state. Results are Y, then each component of Z: (points, paths)."""

    def __init__(self, scheme: BDSDEScheme, mesh: Mesh, terms: int) -> None:
        self.scheme, self.problem, self._real = scheme, mesh.problem, mesh
        self._tracer = Tracer(PATHS, terms)
        self._mesh: Any = SeriesMesh(mesh, self._tracer)
        rng = stream(0, "state")
        self._B_next, self._B_T = rng.uniform(-3, 3, (2, self.problem.noises, PATHS))
        self._draws = rng.uniform(-1, 1, (7, PATHS))

    def _start(self, mesh: Any, show: Show) -> tuple[Any, Any]:
        """A field of three waves, other ones on each path, and its Z."""
        d, (level, *draws) = self.problem.dimension, show(Series.constant(self._draws))
        waves = (*WAVE_NUMBERS[d], (3,) if d == 1 else (1, 0))
        y = 3 * level
        for numbers, size, phase in zip(waves, draws[:3], draws[3:], strict=True):
            angle = sum(n * x for n, x in zip(numbers, mesh.x[:, :, None], strict=True))
            y = y + size * np.sin(angle + 3 * phase) / np.dot(numbers, numbers) / d
        return y, z_of(mesh, END, y)

    def _call(self, step: Callable, mesh: Any, show: Show, z_error: Series | None = None) -> list:
        flat, (y, z) = self.scheme.noise == "1d", self._start(mesh, show)
        z = z if z_error is None else z + show(z_error)
        t, dt = show(Series.constant(END) - _H), show(_H)
        eq, E = (
            Equation(mesh, show(Series.constant(self._B_T)), flat),
            Expectation(mesh, t, dt, flat),
        )
        y, z = step(eq, t, y, z[0] if flat else z, dt, _Noise(self._B_next, flat, show), E)
        fields = [y, z] if flat else [y, *z]
        if [np.shape(each) for each in fields] != [(mesh.size, PATHS)] * (1 + len(mesh.axes)):
            raise Untraceable("it does not return arrays with the shapes of y and z")
        return fields

    def step(self, z_error: Series | None = None) -> list[Series]:
        """The scheme's. The Z that it is given may have an error."""
        tracer = self._tracer
        step = rebound(self.scheme.function, tracer)
        found = [tracer.series(f) for f in self._call(step, self._mesh, tracer.array, z_error)]
        if not all(np.isfinite(each.coefficients).all() for each in found):
            raise Untraceable("its series is not finite")
        return found

    def exact(self) -> list[Series]:
        """The solution's, by Picard's iteration on the backward SPDE. Each round gains a power."""
        tracer: Any = self._tracer
        mesh = self._mesh
        eq = Equation(mesh, tracer.array(Series.constant(self._B_T)), flat=False)
        rates = ito_rates(self.problem)
        t, B = tracer.array(Series.constant(END) - _H), _Noise(self._B_next, False, tracer.array).B
        start = y = self._start(mesh, tracer.array)[0]
        for _ in range(math.ceil((tracer.terms - 1) / (2 if self.problem.is_plain else 1))):
            total = start.series
            now = t, B, y, z_of(mesh, t, y)
            for letter, rate in enumerate([rates(eq, *now)[0], *eq.g(*now)]):
                gain = 1 if letter else 2
                total += rate.series.substituted(partial(_integrated, letter=letter), gain)
            y = tracer.array(total.between(0, tracer.terms))
        return [each.series for each in (y, *z_of(mesh, t, y))]

    def confirm(self, found: list[Series], depth: int) -> None:
        """At a step so short that the terms left out are far smaller than the last one traced."""
        root_h, rng = min(1e-11 ** (1 / max(depth, 4)), 0.005), stream(0, "floats")
        draws: dict[Any, Array] = defaultdict(lambda: rng.uniform(-1, 1, PATHS))

        def show(series: Series) -> Any:
            total: Any = np.zeros(series.shape)
            for key, coefficient in zip(series.keys, series.coefficients, strict=True):
                noise = math.prod(draws[word] for word in factors(key)[0])
                total = total + coefficient * noise * root_h ** order(key)
            return total if series.shape else float(total)

        plain = self._call(self.scheme.function, self._real, show)
        for values, series in zip(plain, map(at_the_points, found), strict=True):
            last, size = (
                min(series.precision - 1, depth),
                np.abs(series.coefficients).max(initial=1),
            )
            allowed = size * (0.5 * root_h**last + ROUND_OFF / root_h)
            if not np.abs(values[self._mesh.chosen] - show(series)).max() <= allowed:
                raise Untraceable("on plain numbers it does not give the value of its series")

    def terms(self) -> Terms:
        mesh, chosen = self._real, self._mesh.chosen
        y, z = self._start(mesh, lambda constant: constant.coefficients[0])
        state = [END, *mesh.x[:, chosen, None], *self._B_next, *self._B_T, y[chosen], *z[:, chosen]]
        return Terms(self.problem, state, lambda axes: mesh.derivative(y, axes)[chosen])
