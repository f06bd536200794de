"""What the adapters share: a library's solver runs on our coefficients and our noise.

A driver solves over a grid of times. If the solver remembers nothing between steps, it is declared
as a one-step scheme, so that the probe applies; otherwise as a whole-path one.
"""

import importlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.sde.declaration import UNEVEN, Scheme, scheme


class Coefficients:
    """The argument `sde` with the shapes of a system, also for "1d" noise."""

    def __init__(self, sde: Any, flat: bool) -> None:
        self._sde, self._flat = sde, flat
        self.problem, self.calculus = sde.problem, sde.calculus
        self.states, self.noises = sde.problem.states, sde.problem.noises

    def shape(self, name: str, dx: int = 0) -> tuple[int, ...]:
        columns = (self.noises,) if name == "diffusion" else ()
        return (self.states, *columns, *[self.states] * dx)

    def __call__(self, name: str, t: float, x: Array, dt: int = 0, dx: int = 0) -> Array:
        """A derivative of "drift" or "diffusion" at x, (d, paths), with the paths last."""
        values = self._sde.derivative(name, np.float64(t), x[0] if self._flat else x, dt, dx)
        return values.reshape(*self.shape(name, dx), x.shape[1])


class Noise:
    """The noise of consecutive steps, with the shapes of a system."""

    def __init__(self, ws: Sequence[Any], noises: int) -> None:
        self._ws, self._noises = ws, noises

    def __call__(self, integral: str, step: int) -> Array:
        """ "dW" or "dZ", (m, paths); "I" or "J", (m, m, paths)."""
        axes = (self._noises,) * (2 if integral in ("I", "J") else 1)
        return getattr(self._ws[step], integral).reshape(*axes, -1)


class Driver:
    """One solver of one library."""

    library: str
    label: str
    description: str = ""
    path_by_path = False
    only_even: str | None  # why the library takes no uneven grid; None if it takes one

    def prepare(self, noise: str, calculus: str) -> bool:
        """Whether the solver carries state between steps. InputError if the library refuses."""
        raise NotImplementedError

    def solve(self, sde: Coefficients, times: Array, x0: Array, noise: Noise) -> Array:
        """The state at each of the times, (len(times), d, paths)."""
        raise NotImplementedError

    def refusal(self, noise: str, reason: object) -> InputError:
        return InputError(
            f"{self.library} refuses {self.label} with {noise} noise: {str(reason).rstrip('.')}. "
            "Claim a noise class that the solver accepts."
        )


class _WholePath:
    def __init__(self, driver: Driver, flat: bool) -> None:
        self._driver, self._flat = driver, flat
        self.__doc__, self.path_by_path = driver.description, driver.path_by_path

    def _solve(self, sde: Any, times: Array, x0: Array, ws: Sequence[Any]) -> Array:
        system = Coefficients(sde, self._flat)
        start = np.reshape(x0, (system.states, -1))
        states = self._driver.solve(system, times, start, Noise(ws, system.noises))
        return states[:, 0] if self._flat else states

    def __call__(self, sde: Any, *arguments: Any) -> Array:
        return self._solve(sde, *arguments)


class _OneStep(_WholePath):
    def __call__(self, sde: Any, *arguments: Any) -> Array:
        if not hasattr(sde, "problem"):
            from sdeverify.symbolic.series import Untraceable

            raise Untraceable(f"it runs inside {self._driver.library}")
        t, x, dt, w = arguments
        return self._solve(sde, np.array([t, t + dt]), x, [w])[-1]


def declared_as(function: Callable[..., Any], claim: Mapping[str, Any]) -> Scheme:
    try:
        inspect.signature(scheme).bind(**claim)
    except TypeError as error:
        raise InputError(
            f'The claim takes the keywords of sv.scheme, such as strong=1, noise="1d": {error}.'
        ) from None
    return scheme(**claim)(function)


def declare_own(
    step: Callable[..., Any], name: str, claim: Mapping[str, Any], formulas: bool = False
) -> Scheme:
    """For code that is bound to the claim's equation, which may have to be given as `formulas`."""
    if isinstance(claim.get("equation") or "", str):
        raise InputError(f"{name} solves its own equation. Say which, with equation= an sv.SDE.")
    declared = declared_as(step, {**claim, "name": claim.get("name") or name})
    if formulas and not all(problem.symbolic for problem in declared.own_equations):
        raise InputError(f"{name} needs its equation as sympy formulas, not as numpy functions.")
    return declared


def declare(driver: Driver, claim: Mapping[str, Any]) -> Scheme:
    name = claim.get("name") or f"{driver.library}_{driver.label}"
    declared = declared_as(driver.solve, {**claim, "name": name})
    if declared.path_by_path:
        raise InputError(f"The adapter knows how {driver.library} takes paths. Drop path_by_path.")
    if UNEVEN in declared.claims and driver.only_even:
        raise InputError(f"uneven=True cannot hold, as {driver.only_even}. Leave it out.")
    whole_path = driver.prepare(declared.noise, declared.calculus)
    function = (_WholePath if whole_path else _OneStep)(driver, declared.noise == "1d")
    return replace(declared, function=function, whole_path=whole_path)


def driver_module(library: str) -> ModuleType:
    try:
        importlib.import_module(library)
    except ImportError as error:
        raise InputError(
            f"This adapter needs {library}, which cannot be imported ({error}). "
            f"Install it: pip install {library}"
        ) from None
    return importlib.import_module(f"{__package__}.{library.lower()}_driver")
