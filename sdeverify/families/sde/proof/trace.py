"""One step of a scheme as a series: its own code, run on a generic equation and symbolic noise.

A series counts only if the same code, run on plain floats at a small step, gives its value. That
catches code which treats the traced arrays differently, mixes paths or draws its own numbers.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import count
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.coefficients import Altered, Equation
from sdeverify.families.sde.proof.bilinear import BilinearEquation, generic_bilinear
from sdeverify.families.sde.proof.generic import (
    FIELDS,
    START,
    GenericEquation,
    exact_increment,
    generic_equation,
)
from sdeverify.families.sde.simulation.path_by_path import OnePath, looped
from sdeverify.noise.stand_in import Rows, StandIn, for_all_paths, normals_of
from sdeverify.stats.powers import ROUNDED
from sdeverify.symbolic.indices import Word
from sdeverify.symbolic.matrices import Matrices
from sdeverify.symbolic.series import Series, Untraceable, collected, jointly
from sdeverify.symbolic.series_array import Tracer
from sdeverify.symbolic.series_noise import Extra, factors, integral, order, simplified, variable
from sdeverify.symbolic.series_rebind import rebound

MAX_SLACK = 6  # powers of √h that may be lost to division
ROUND_OFF = 1e-13
# Values of √h, at Chebyshev's points, through which a polynomial gives a step's first terms.
_ROOTS = 0.07 + 0.06 * np.cos(np.pi * (np.arange(10) + 0.5) / 10)
_TIME, _STEP = Series.constant(START), Series.of({2: 1.0})


class _Coefficients(Equation):
    """The argument `sde`. `evaluate` takes (name, t, x, dt, dx) with the shapes of a system."""

    def __init__(
        self, evaluate: Callable[..., Any], calculus: str, flat: bool, equation: GenericEquation
    ) -> None:
        self._evaluate, self.calculus, self._flat = evaluate, calculus, flat
        self.matrices: Matrices | None = None
        if isinstance(equation, BilinearEquation):
            correction = (equation.B @ equation.B).sum(0) / 2 if calculus == "stratonovich" else 0
            self.matrices = Matrices(equation.A + correction, list(equation.B))

    def derivative(self, name: str, t: Any, x: Any, dt: int = 0, dx: int = 0) -> Any:
        if name not in FIELDS:
            raise Untraceable(f"it asks for a derivative of {name!r}")
        values = self._evaluate(name, t, x[None] if self._flat else x, dt, dx)
        return values.reshape(-1) if self._flat else values


class _OfOnePath(Altered):
    """Each path has an equation of its own."""

    def __init__(self, sde: Any, path: int) -> None:
        super().__init__(sde)
        self._path = path

    def derivative(self, name: str, t: Any, x: Any, dt: int = 0, dx: int = 0) -> Any:
        return self._sde.derivative(name, t, np.asarray(x)[..., None], dt, dx)[..., self._path][()]


class _Noise:
    """The argument `w`. `show` turns a series into what the step computes with."""

    def __init__(self, equation: GenericEquation, show: Callable[[Series], Any]) -> None:
        self._equation, self._show, self._numbers = equation, show, count()
        self._noises = range(1, equation.m + 1)
        self._shared: dict[str, Rows] = {}

    def _array(self, entries: list[Series], shape: tuple[int, ...]) -> Any:
        ones = np.ones(self._equation.paths)
        return self._show(
            jointly(lambda *e: np.multiply.outer(np.reshape(e, shape), ones), entries)
        )

    def _integrals(self, words: list[Word], axes: int, stratonovich: bool = True) -> Any:
        shape = () if self._equation.noise == "1d" else (self._equation.m,) * axes
        return self._array([Series.of(integral(word, stratonovich)) for word in words], shape)

    @cached_property
    def dW(self) -> Any:
        return self._integrals([(j,) for j in self._noises], 1)

    @cached_property
    def dZ(self) -> Any:
        return self._integrals([(j, 0) for j in self._noises], 1)

    @cached_property
    def dQ(self) -> Any:
        return 2 * self._integrals([(j, j, 0) for j in self._noises], 1)

    @cached_property
    def J(self) -> Any:
        return self._integrals([(j, k) for j in self._noises for k in self._noises], 2)

    @cached_property
    def I(self) -> Any:  # noqa: E743
        return self._integrals([(j, k) for j in self._noises for k in self._noises], 2, False)

    def _new(self, law: str, shape: tuple[int, ...]) -> Any:
        extras = [Extra(law, next(self._numbers)) for _ in range(math.prod(shape))]
        if not extras:
            return np.empty((*shape, self._equation.paths))
        return self._array([Series.of({variable(extra): 1.0}) for extra in extras], shape)

    def normal(self, *shape: int) -> Any:
        return self._new("normal", shape)

    def two_point(self, *shape: int) -> Any:
        return self._new("two_point", shape)

    def three_point(self, *shape: int) -> Any:
        return self._new("three_point", shape)

    @cached_property
    def normals(self) -> Rows:
        if not isinstance(dt := self._show(_STEP), float):
            raise Untraceable("it draws from w.rng")
        unchanged = _Noise(self._equation, self._show)
        return normals_of(lambda name: np.atleast_2d(getattr(unchanged, name)), dt, self._rows)

    @cached_property
    def rng(self) -> StandIn:
        return for_all_paths(self.normals, self._equation.paths)

    def shared(self, law: str) -> Rows:
        return self._shared.setdefault(law, Rows(lambda made, wanted: self._rows(law, wanted)))

    def _rows(self, law: str, count: int) -> Any:
        return self._new(law, (count,))


def equation_for(scheme: Scheme, states: int, noises: int, paths: int) -> GenericEquation:
    """A generic one of the equations for which the scheme is declared."""
    if scheme.own_equations:
        raise Untraceable("it is declared for its own equation alone, where the probe judges it")
    if scheme.equation == "normalised":
        raise Untraceable("normalised equations have no generic expansion")
    build = generic_bilinear if scheme.equation == "bilinear" else generic_equation
    return build(scheme.noise, states, noises, paths)


def traced_increment(
    scheme: Scheme, equation: GenericEquation, depth: int, twice: bool = False
) -> Series:
    """The step's next state minus x, `(d, paths)`, through √h to the power `depth`."""
    if scheme.whole_path:
        raise Untraceable("it is a whole-path solver")
    if scheme.path_by_path:
        raise Untraceable("it takes one path a call")
    with _as_untraceable():
        increment = _precise_increment(scheme, equation, depth, twice)
        _confirm_on_floats(scheme, equation, increment, depth)
    return increment.substituted(simplified)


@contextmanager
def _as_untraceable() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except Untraceable:
        raise
    except Exception as error:
        message = str(error).strip().partition("\n")[0][:80]
        raise Untraceable(f"it raised {type(error).__name__} on series: {message}") from error


def _precise_increment(
    scheme: Scheme, equation: GenericEquation, depth: int, twice: bool
) -> Series:
    slack = 0
    while slack <= MAX_SLACK:
        tracer = Tracer(equation.paths, depth + 1 + slack)
        run = partial(_run, scheme, rebound(scheme.function, tracer), tracer)
        increment = run(equation)
        if twice:  # with another equation in between, for the step to remember
            run(_another(equation))
            if np.abs((run(equation) - increment).coefficients).max(initial=0) > ROUND_OFF:
                raise Untraceable("two runs differ, so it has a state or randomness of its own")
        if increment.precision > depth:
            return increment.between(-math.inf, depth + 1)
        slack += depth + 1 - int(increment.precision)
    raise Untraceable("it divides by too high a power of dt")


def _another(equation: GenericEquation) -> GenericEquation:
    if isinstance(equation, BilinearEquation):
        return equation.redrawn()
    return GenericEquation(equation.noise, equation.d, equation.m, equation.paths, draw=1)


def _run(scheme: Scheme, step: Callable, tracer: Tracer, equation: GenericEquation) -> Series:
    state = Series.constant(equation.state)

    def evaluate(name: str, t: Any, x: Any, dt: int, dx: int) -> Any:
        if np.shape(x) != state.shape:
            raise Untraceable(f"it evaluates the {name} on an array that is not one state")
        offset = jointly(_offset, [tracer.series(t) - _TIME, tracer.series(x) - state])
        if np.abs(offset.between(-math.inf, 1).coefficients).max(initial=0) > ROUND_OFF:
            raise Untraceable(f"it evaluates the {name} at a distance that does not shrink with dt")
        if offset.precision < 1:
            raise Untraceable("it divides by too high a power of dt")
        # Each derivative is normally multiplied by this power of √h; if not, the trace is redone.
        weight = (2 if name == "drift" else 1) + 2 * dt + dx
        offset, terms = offset.between(1, math.inf), max(tracer.terms - weight, 1)
        return tracer.array(equation.series(name, offset, terms, dt, dx))

    result = tracer.series(_call(scheme, step, equation, evaluate, tracer.array))
    if result.shape != state.shape[scheme.noise == "1d" :]:
        raise Untraceable("it does not return an array with the shape of x")
    if not np.isfinite(result.coefficients).all():
        raise Untraceable("its series is not finite")
    return result - state


def _call(
    scheme: Scheme,
    step: Callable,
    equation: GenericEquation,
    evaluate: Callable,
    show: Callable,
    plain: bool = False,
) -> Any:
    flat = scheme.noise == "1d"
    x = Series.constant(equation.state[0] if flat else equation.state)
    sde = _Coefficients(evaluate, scheme.calculus, flat, equation)
    if plain:  # an adapter asks for the sizes, and takes an `sde` without them for a trace
        sizes = {"states": equation.d, "noises": equation.m}
        sde.problem = cast(Any, SimpleNamespace(**sizes, matrices=sde.matrices))
    return step(sde, show(_TIME), show(x), show(_STEP), _Noise(equation, show))


def _offset(time: np.ndarray, state: np.ndarray) -> np.ndarray:
    return np.concatenate([np.broadcast_to(time, state[:1].shape), state])


class _Floats:
    """Values for the noise, at which the step runs on plain numbers."""

    def __init__(self, equation: GenericEquation, number: int) -> None:
        generator = np.random.default_rng(number)
        self._equation = equation
        self._draws: dict[Any, Array] = defaultdict(
            lambda: generator.uniform(-1, 1, equation.paths)
        )

    def noise(self, key: int) -> Any:
        words, extras = factors(key)
        return math.prod(self._draws[name] for name in (*words, *extras))

    def value(self, root_h: float, series: Series) -> Any:
        total = np.zeros(series.shape)
        for key, coefficient in zip(series.keys, series.coefficients, strict=True):
            total = total + coefficient * self.noise(key) * root_h ** order(key)
        return total if series.shape else float(total)

    def increment(self, scheme: Scheme, root_h: float, depth: int) -> Array:
        equation = self._equation

        def evaluate(name: str, t: Any, x: Any, dt: int, dx: int) -> Array:
            return equation.value(name, _offset(t - START, x - equation.state), depth + 3, dt, dx)

        show = partial(self.value, root_h)

        def on_one_path(sde: Any, t: Any, x: Any, dt: Any, w: OnePath) -> Any:
            return scheme.function(_OfOnePath(sde, w.number), t, x, dt, w)

        step = looped(on_one_path, False) if scheme.path_by_path else scheme.function
        return _call(scheme, step, equation, evaluate, show, True) - equation.state


def _confirm_on_floats(
    scheme: Scheme, equation: GenericEquation, increment: Series, depth: int
) -> None:
    """At a step whose last traced power is 1e-11, the terms left out are far smaller than that."""
    root_h, floats = 1e-11 ** (1 / max(depth, 4)), _Floats(equation, 0)
    plain = floats.increment(scheme, root_h, depth)
    size = np.abs(increment.coefficients).max(initial=1)
    lowest = min(increment.valuation, 0)
    allowed = size * (0.5 * root_h**depth + ROUND_OFF * root_h**lowest)
    if not np.abs(plain - floats.value(root_h, increment)).max() <= allowed:
        raise Untraceable("on plain numbers it does not give the value of its series")


def sampled_increment(scheme: Scheme, equation: GenericEquation, depth: int) -> Series:
    """The series of a step that cannot be traced, fitted to its values on plain numbers.

    It has about six digits, and only the solution's own kinds of noise. So it can name a term that
    the probe has found, but prove nothing.
    """
    exact = exact_increment(equation, depth, scheme.calculus == "stratonovich")
    noises = sorted({0, *(key - order(key) for key in exact.keys)})
    to_powers = np.linalg.inv(np.vander(_ROOTS, increasing=True))[: depth + 1]
    draws = [_Floats(equation, number) for number in range(len(noises) + 3)]
    with _as_untraceable():
        values = [[each.increment(scheme, root, depth) for root in _ROOTS] for each in draws]
        powers = np.einsum("kr,nrip->pnki", to_powers, values).reshape(
            equation.paths, len(draws), -1
        )
        design = np.transpose(
            [[each.noise(key) * np.ones(equation.paths) for key in noises] for each in draws],
            (2, 0, 1),
        )
        fitted = np.linalg.pinv(design) @ powers
    if not np.abs(design @ fitted - powers).max() < ROUNDED:
        raise Untraceable("its values are no series in the solution's integrals")
    keys = tuple(noise + power for noise in noises for power in range(depth + 1))
    coefficients = np.moveaxis(fitted, 0, -1).reshape(len(keys), equation.d, equation.paths)
    clear = np.abs(coefficients).max(axis=(1, 2), keepdims=True) > ROUNDED
    return collected(keys, coefficients * clear, depth + 1)
