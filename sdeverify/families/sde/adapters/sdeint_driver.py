"""Drives an integrator with sdeint's signature, `function(f, G, y0, tspan, dW=, I= or J=)`.

sdeint takes one path a call. But its explicit methods only add and multiply, so they run unchanged
on object arrays whose entries are vectors over the paths. That is used if a trial shows it to give
the same states as one call for each path.
"""

import inspect
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.sde.adapters.driver import Coefficients, Driver, Noise
from sdeverify.noise.streams import stream

_AGREEMENT = 1e-13


def _bundled(array: Array) -> Any:
    """(..., paths) -> an object array (...) of vectors."""
    out = np.empty(array.size // array.shape[-1], dtype=object)
    for index, row in enumerate(array.reshape(len(out), -1)):
        out[index] = row
    return out.reshape(array.shape[:-1])


def _unbundled(array: Any) -> Array:
    return np.array(array.tolist(), dtype=float)


@lru_cache(maxsize=32)
def _scalar_formula(matrix: sp.ImmutableMatrix, symbols: tuple[sp.Symbol, ...]) -> Any:
    return sp.lambdify(symbols, list(matrix), "math", cse=True, docstring_limit=0)


def _on_one_path(sde: Any, name: str) -> Callable[[Array, float], Array]:
    """A coefficient as sdeint calls it. Plain floats are many times faster than arrays of one."""

    problem = getattr(sde, "problem", None)
    if problem is None:
        return lambda y, t: sde(name, t, np.reshape(y, (-1, 1)))[..., 0]
    seen = "stratonovich_drift" if name == "drift" and sde.calculus == "stratonovich" else name
    field = problem.field(seen)

    def by_numpy(y: Array, t: float) -> Array:
        return field(np.float64(t), np.ravel(y))

    if not problem.symbolic:
        return by_numpy
    matrix = getattr(problem, seen)
    formula = _scalar_formula(matrix.as_immutable(), (sde.problem.time, *sde.problem.state))
    shape = sde.shape(name)

    def by_floats(y: Array, t: float) -> Array:
        try:
            return np.array(formula(float(t), *y.tolist()), dtype=float).reshape(shape)
        except (ArithmeticError, NameError, TypeError, ValueError):  # where numpy has NaN or more
            return by_numpy(y, t)

    return by_floats


class Sdeint(Driver):
    library = "sdeint"
    only_even = "sdeint refuses times that are not evenly spaced"

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            parameters = inspect.signature(function).parameters
        except (TypeError, ValueError):
            raise InputError(
                f"Expected an integrator, such as sdeint.itoSRI2; got {function!r}."
            ) from None
        inner = function.func if isinstance(function, partial) else function
        self._function, self.label = function, getattr(inner, "__name__", type(inner).__name__)
        if "dW" not in parameters:
            raise InputError(
                f"{self.label} has no argument dW, so it cannot be given our noise. Use an "
                "integrator that has: itoint runs itoSRI2, and stratint runs stratSRS2."
            )
        self._integrals = [name for name in ("dW", "I", "J") if name in parameters]
        self.description = inspect.cleandoc(inner.__doc__ or "").partition("\n\n")[0]

    def prepare(self, noise: str, calculus: str) -> bool:
        sde, times, x0, given = _trial(noise)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                whole = self._path_by_path(sde, times, x0, given)
                later = {name: values[2:] for name, values in given.items()}
                restarted = self._path_by_path(sde, times[2:], whole[2], later)
                self.path_by_path = not self._bundles_agree(whole, sde, times, x0, given)
        except Exception:  # the checks will report it; these settings assume nothing
            self.path_by_path = True
            return True
        return not np.allclose(restarted, whole[2:], rtol=0, atol=_AGREEMENT)

    def _bundles_agree(self, expected: Array, *trial: Any) -> bool:
        try:
            return np.allclose(self._all_at_once(*trial), expected, rtol=0, atol=_AGREEMENT)
        except Exception:
            return False

    def solve(self, sde: Coefficients, times: Array, x0: Array, noise: Noise) -> Array:
        steps = range(len(times) - 1)
        given = {name: np.array([noise(name, n) for n in steps]) for name in self._integrals}
        run = self._path_by_path if self.path_by_path else self._all_at_once
        return run(sde, times, x0, given)

    def _path_by_path(self, sde: Any, times: Array, x0: Array, given: dict[str, Array]) -> Array:
        f, G = _on_one_path(sde, "drift"), _on_one_path(sde, "diffusion")
        states = np.empty((len(times), *x0.shape))
        for path in range(x0.shape[1]):
            noise = {name: given[name][..., path].copy() for name in self._integrals}
            states[..., path] = self._function(f, G, x0[:, path].copy(), times, **noise)
        return states

    def _all_at_once(self, sde: Any, times: Array, x0: Array, given: dict[str, Array]) -> Array:
        def field(name: str, y: Any, t: float) -> Any:
            return _bundled(sde(name, t, _unbundled(y)))

        noise = {name: _bundled(given[name]) for name in self._integrals}
        f, G = partial(field, "drift"), partial(field, "diffusion")
        return _unbundled(self._function(f, G, _bundled(x0), times, **noise))


def _trial(noise: str) -> tuple[Any, Array, Array, dict[str, Array]]:
    """Six steps of three paths of a nonlinear system, with sizes that the noise class allows."""
    d, m = {"1d": (1, 1), "scalar": (2, 1)}.get(noise, (2, 2))
    rng, dt = stream(0, "sdeint trial"), 2.0**-4
    phases = SimpleNamespace(drift=rng.normal(size=(d, 1)), diffusion=rng.normal(size=(d, m, 1)))

    def sde(name: str, t: float, x: Array) -> Array:
        return np.sin(getattr(phases, name) + t + x.sum(0))

    dW = np.sqrt(dt) * rng.normal(size=(6, m, 3))
    double = dt * rng.normal(size=(6, m, m, 3)) / 2
    return sde, dt * np.arange(7), rng.normal(size=(d, 3)), {"dW": dW, "I": double, "J": double}
