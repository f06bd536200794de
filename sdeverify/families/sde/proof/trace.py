"""One step of a scheme as a series: its own code, run on a generic equation and symbolic noise.

A series counts only if the same code, run on plain floats at a small step, gives its value. That
catches code which treats the traced arrays differently, mixes paths or draws its own numbers.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.coefficients import Equation
from sdeverify.families.sde.proof.bilinear import BilinearEquation, generic_bilinear
from sdeverify.families.sde.proof.generic import FIELDS, START, GenericEquation, generic_equation
from sdeverify.symbolic.indices import Word
from sdeverify.symbolic.matrices import Matrices
from sdeverify.symbolic.series import Series, Untraceable, jointly
from sdeverify.symbolic.series_array import Tracer
from sdeverify.symbolic.series_noise import Extra, factors, integral, order, simplified, variable
from sdeverify.symbolic.series_rebind import rebound

MAX_SLACK = 6  # powers of √h that may be lost to division
ROUND_OFF = 1e-13
_TIME, _STEP = Series.constant(START), Series.of({2: 1.0})


class _Coefficients(Equation):
    """The argument `sde`. `evaluate` takes (name, t, x, dt, dx) with the shapes of a system."""

    def __init__(
        self, evaluate: Callable[..., Any], calculus: str, flat: bool, equation: GenericEquation
    ) -> None:
        self._evaluate, self.calculus, self._flat = evaluate, calculus, flat
        if isinstance(equation, BilinearEquation):
            correction = (equation.B @ equation.B).sum(0) / 2 if calculus == "stratonovich" else 0
            self.matrices = Matrices(equation.A + correction, list(equation.B))

    def derivative(self, name: str, t: Any, x: Any, dt: int = 0, dx: int = 0) -> Any:
        if name not in FIELDS:
            raise Untraceable(f"it asks for a derivative of {name!r}")
        values = self._evaluate(name, t, x[None] if self._flat else x, dt, dx)
        return values.reshape(-1) if self._flat else values


class _Noise:
    """The argument `w`. `show` turns a series into what the step computes with."""

    def __init__(self, equation: GenericEquation, show: Callable[[Series], Any]) -> None:
        self._equation, self._show, self._numbers = equation, show, count()
        self._noises = range(1, equation.m + 1)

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


def equation_for(scheme: Scheme, states: int, noises: int, paths: int) -> GenericEquation:
    """A generic one of the equations for which the scheme is declared."""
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
    try:
        with np.errstate(all="ignore"):
            increment = _precise_increment(scheme, equation, depth, twice)
            _confirm_on_floats(scheme, equation, increment, depth)
    except Untraceable:
        raise
    except Exception as error:
        message = str(error).strip().partition("\n")[0][:80]
        raise Untraceable(f"it raised {type(error).__name__} on series: {message}") from error
    return increment.substituted(simplified)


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
    scheme: Scheme, step: Callable, equation: GenericEquation, evaluate: Callable, show: Callable
) -> Any:
    flat = scheme.noise == "1d"
    x = Series.constant(equation.state[0] if flat else equation.state)
    sde = _Coefficients(evaluate, scheme.calculus, flat, equation)
    return step(sde, show(_TIME), show(x), show(_STEP), _Noise(equation, show))


def _offset(time: np.ndarray, state: np.ndarray) -> np.ndarray:
    return np.concatenate([np.broadcast_to(time, state[:1].shape), state])


def _confirm_on_floats(
    scheme: Scheme, equation: GenericEquation, increment: Series, depth: int
) -> None:
    """At a step whose last traced power is 1e-11, the terms left out are far smaller than that."""
    root_h = 1e-11 ** (1 / max(depth, 4))
    generator = np.random.default_rng(0)
    draws: dict[Any, np.ndarray] = defaultdict(lambda: generator.uniform(-1, 1, equation.paths))

    def show(series: Series) -> Any:
        total = np.zeros(series.shape)
        for key, coefficient in zip(series.keys, series.coefficients, strict=True):
            words, extras = factors(key)
            noise = math.prod(draws[name] for name in (*words, *extras))
            total = total + coefficient * noise * root_h ** order(key)
        return total if series.shape else float(total)

    def evaluate(name: str, t: Any, x: Any, dt: int, dx: int) -> np.ndarray:
        return equation.value(name, _offset(t - START, x - equation.state), depth + 3, dt, dx)

    plain = _call(scheme, scheme.function, equation, evaluate, show) - equation.state
    size = np.abs(increment.coefficients).max(initial=1)
    lowest = min(increment.valuation, 0)
    allowed = size * (0.5 * root_h**depth + ROUND_OFF * root_h**lowest)
    if not np.abs(plain - show(increment)).max() <= allowed:
        raise Untraceable("on plain numbers it does not give the value of its series")
