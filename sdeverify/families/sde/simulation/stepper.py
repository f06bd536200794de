"""A scheme bound to a problem. Whatever goes wrong in the user's code becomes a SchemeError."""

from __future__ import annotations

import copy
import traceback
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError, SchemeError
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.bilinear import Bilinear, Normalised
from sdeverify.families.sde.equations.coefficients import Equation
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.bilinear_step import MatrixStep
from sdeverify.families.sde.simulation.compiled import compile_kernel, pays
from sdeverify.noise.brownian import Brownian, Source
from sdeverify.noise.increment import Extra, Increment
from sdeverify.noise.streams import stream
from sdeverify.symbolic.expansion import GeneratedStep
from sdeverify.symbolic.kernel import Kernel

_TRIAL_PATHS = 37  # unlike any likely number of states or noises, so a wrong shape cannot hide
_PACKAGE = str(Path(__file__).parents[3])


class Stepper:
    """States are always (d, paths) here, whatever layout the scheme sees.

    With `specialise`, a generated scheme is simplified for the problem, which pays on long runs.
    """

    def __init__(self, scheme: Scheme, problem: SDE, specialise: bool = False) -> None:
        self.scheme, self.problem = scheme, problem
        self._flat = scheme.noise == "1d"
        self._equation = Equation(problem, scheme.calculus, self._flat)
        self._kernel = _kernel(scheme, problem) if specialise else None
        self._shortcut = self._kernel or _matrix_step(scheme, problem)
        self.compiled = False

    def accelerated(self) -> Stepper:
        """The same steps, compiled where that pays. The first run then takes a second longer."""
        twin = copy.copy(self)
        twin.compiled = self._kernel is not None and pays(self._kernel.source)
        return twin

    def step(self, t: float, x: Array, path: Brownian, index: int, extra: Extra) -> Array:
        """The state after step `index` of the path. It may overwrite x."""
        t, dt = np.float64(t), np.float64(path.dt)
        if self._shortcut is not None:
            return self._shortcut(t, x, dt, Increment(path, index, extra))
        state = x[0] if self._flat else x
        result = self._call(t, state, dt, Increment(path, index, extra, self._flat))
        if result.shape != state.shape:
            raise self._error(f"returned shape {result.shape}, but x has shape {state.shape}")
        return result.reshape(x.shape)

    def run(self, t: float, x: Array, path: Brownian, extra: Extra, every: bool = False) -> Array:
        """The states after each step, (steps, d, paths); or after the last alone, (1, d, paths)."""
        if self.scheme.whole_path:
            return self._solve(t, x, path, extra, every)
        if self.compiled and self._kernel is not None and not every:
            return compile_kernel(self._kernel.source, len(x))(t, x, path)[None]
        states = np.empty((path.steps if every else 1, *x.shape))
        x = x.copy()
        for n in range(path.steps):
            x = self.step(t + n * path.dt, x, path, n, extra)
            if every:
                states[n] = x
        states[-1] = x
        return states

    def _solve(self, t: float, x: Array, path: Brownian, extra: Extra, every: bool) -> Array:
        state = (x[0] if self._flat else x).copy()
        noise = [Increment(path, n, extra, self._flat) for n in range(path.steps)]
        result = self._call(t + path.dt * np.arange(path.steps + 1), state, noise)
        if result.shape == (path.steps + 1, *state.shape):
            return result[1 if every else -1 :].reshape(-1, *x.shape)
        if result.shape != state.shape:
            raise self._error(
                f"returned shape {result.shape}; a solver returns the final state, {state.shape}, "
                f"or the state at every time, {(path.steps + 1, *state.shape)}"
            )
        if every:
            raise InputError(
                f"{self.scheme.name} returns only its final state, so its error cannot be "
                "measured uniformly in time. Return the state at every time."
            )
        return result.reshape(1, *x.shape)

    def _call(self, *arguments: Any) -> Array:
        try:
            returned = self.scheme.function(self._equation, *arguments)
            result = np.array(returned)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise self._error(f"raised {type(error).__name__}: {error}{_place(error)}") from error
        if result.dtype.kind not in "fiu":
            what = "None" if returned is None else f"{type(returned).__name__} of {result.dtype}"
            raise self._error(f"returned {what}, not an array of real states")
        return result.astype(float, copy=False)

    def _error(self, cause: str) -> SchemeError:
        return SchemeError(f"{self.scheme.name} on {self.problem.name} {cause}")

    def _trial(self, number: int) -> Array:
        """Two short steps from the start, on noise that depends on `number` alone."""
        source = Source(stream(number, "trial"), self.problem.noises, _TRIAL_PATHS)
        x = np.tile(self.problem.x0[:, None], _TRIAL_PATHS)
        with np.errstate(all="ignore"):
            return self.run(0.0, x, source.draw(self.problem.T * 2.0**-16, 2), source.extra)

    @cached_property
    def traits(self) -> Traits:
        """What a few trial steps show. Raises SchemeError if the scheme cannot even take them."""
        plain = Stepper(self.scheme, self.problem)
        first = plain._trial(0)
        values = plain._equation.values_read / (2 * _TRIAL_PATHS)
        if not np.isfinite(first).any():
            raise self._error("gave NaN or infinity on every path in its first two steps")
        plain._trial(1)
        return Traits(np.array_equal(first, plain._trial(0), equal_nan=True), first, values)


class Traits:
    def __init__(self, repeatable: bool, states: Array, values_read: float) -> None:
        self.repeatable = repeatable  # no randomness or memory of its own
        self.values_read = values_read  # coefficient values, per step and path
        single = np.array_equal(states, states.astype(np.float32)) and np.ptp(states, -1).any()
        self.epsilon = float(np.finfo(np.float32 if single else np.float64).eps)


def posed(scheme: Scheme, problem: SDE) -> SDE:
    """The equation that the scheme solves when it is given this problem."""
    return Normalised(problem) if scheme.equation == "normalised" else problem


def _kernel(scheme: Scheme, problem: SDE) -> Kernel | None:
    specialise = getattr(scheme.function, "specialise", None)
    if specialise is None or not problem.symbolic:
        return None
    return specialise(problem, scheme.calculus)


def _matrix_step(scheme: Scheme, problem: SDE) -> MatrixStep | None:
    large = type(problem) is Bilinear and not problem.symbolic
    if large and isinstance(scheme.function, GeneratedStep):
        return MatrixStep(scheme.function.expansion, Bilinear.of(problem))
    return None


def _place(error: BaseException) -> str:
    """The innermost line that is the user's own."""
    frames: Sequence[traceback.FrameSummary] = traceback.extract_tb(error.__traceback__)
    for frame in reversed(frames):
        library = frame.filename.startswith((_PACKAGE, "<")) or "site-packages" in frame.filename
        if not library:
            return f" ({Path(frame.filename).name}, line {frame.lineno})"
    return ""
