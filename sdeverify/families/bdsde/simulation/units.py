"""Short runs of a scheme that is shown its equation in other units, or with a kick in f."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.evidence.branches import MOST_CALLS, Endless
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.simulation.grid import Mesh
from sdeverify.families.bdsde.simulation.sweep import exact_state, sweep
from sdeverify.families.bdsde.simulation.traits import end_sweep
from sdeverify.families.bdsde.simulation.view import Equation, Path
from sdeverify.noise.brownian import Sampled

ORIGIN = 0.5  # the true time at which each run ends


class Units(NamedTuple):
    stretch: float = 1.0  # of Y and Z
    # The time that is shown for the end of the run. By default the run is shown to start at T, as
    # a step with a history may know a new sweep by that.
    origin: float | None = None
    f: float = 1.0  # a factor on f
    g: float = 1.0
    kick: Callable[[float], Any] | None = None  # of the true time; it is added to f


class NotShown(Exception):
    """A generated step takes f and g from the problem's formulas, so they cannot be scaled."""


class _Shown:
    """The argument `eq`."""

    def __init__(self, eq: Equation, units: Units, calls: Iterator[int]) -> None:
        self._eq, self._units, self._calls = eq, units, calls

    def at(self, t: float) -> "_Shown":
        return _Shown(self._eq.at(t), self._units, self._calls)

    def _usual(self, t: float, B: Array, y: Array, z: Array) -> tuple[Any, ...]:
        if next(self._calls, None) is None:
            raise Endless
        units = self._units
        assert units.origin is not None
        return (
            t - units.origin + ORIGIN,
            B,
            np.divide(y, units.stretch),
            np.divide(z, units.stretch),
        )

    def evaluated(self, terms: Callable[..., Array], *arguments: Any) -> Array:
        if not self._units.f == self._units.g == 1:
            raise NotShown
        usual = self._usual(*arguments[:4])
        return self._units.stretch * self._eq.evaluated(terms, *usual, *arguments[4:])

    def __getattr__(self, name: str) -> Any:
        value, units = getattr(self._eq, name), self._units
        base, _, letters = name.partition("_d")
        if base not in ("f", "g"):
            return value
        scale = getattr(units, base) * units.stretch ** (1 - sum(map(letters.count, "yz")))

        def coefficient(t: float, B: Array, y: Array, z: Array) -> Array:
            usual = self._usual(t, B, y, z)
            return scale * value(*usual) + (
                units.kick(usual[0]) if units.kick and name == "f" else 0
            )

        return coefficient


def states_in(
    units: Units,
    scheme: BDSDEScheme,
    mesh: Mesh,
    h: float,
    steps: int,
    normals: Array,
    z_error: float = 0,
) -> Array:
    """From the exact solution, with dB = normals·√h in each step: (steps + 1, 2, points, paths).

    The problem has one dimension and one noise, and its b and σ are free of t.
    """

    def drawn(name: str, count: int) -> Array:
        return np.tile(normals * (name == "legendre0"), (steps, count, 1))

    noise = Sampled(h, steps, 1, len(normals), drawn, terms=2)
    path = Path(noise, 0.4 - noise.dW.sum(0), ORIGIN, np.zeros((1, len(normals))))
    start = exact_state(mesh.problem, path, steps, mesh.x)
    start[1] += z_error
    path.origin = mesh.problem.T - steps * h if units.origin is None else units.origin
    units, calls = units._replace(origin=path.origin), iter(range(MOST_CALLS * steps))
    shown = cache(lambda eq: _Shown(eq, units, calls))  # a step may know a sweep by its `eq`
    in_units = replace(scheme, function=lambda eq, *others: scheme.function(shown(eq), *others))
    try:
        with np.errstate(all="ignore"):
            states = sweep(in_units, mesh, path, units.stretch * start)
            return np.array([np.array([y, z[0]]) / units.stretch for _, y, z in states])
    finally:
        end_sweep(scheme, mesh, len(normals))
