"""The ways in which one SDE scheme can reach the verifier."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from multi_step import SOLVERS
from mutants import BASES, mutants
from own_problems import problems_for
from route import Route

import sdeverify as sv

# Their claims are their exact orders, on the default problems too.
LIBRARY = """euler milstein paradigm heun runge_kutta taylor_1_5 taylor_2 weak_taylor_2
    derivative_free_milstein implicit_theta tamed_euler two_point_euler platen_1_5 platen_weak_2
    sra1 sriw1"""
GENERATED = "euler milstein taylor_1_5 taylor_2 weak_taylor_2"  # these take one dimension too
MANY_DERIVATIVES = (sv.schemes.taylor_1_5, sv.schemes.taylor_2, sv.schemes.weak_taylor_2)


def _claims(scheme: Any) -> dict[str, Any]:
    return {
        **scheme.orders,
        "noise": scheme.noise,
        "calculus": scheme.calculus,
        "equation": scheme.equation,
        "name": scheme.name,
    }


def untraceable(scheme: Any) -> Any:
    def step(sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
        return scheme(sde, t, x, float(dt), w)

    return sv.scheme(**_claims(scheme))(step)


def whole_path(scheme: Any) -> Any:
    """Untraceable too, as a library's solver is."""

    def solve(sde: Any, times: Any, x: Any, ws: Any) -> Any:
        for t, dt, w in zip(times, np.diff(times), ws, strict=False):
            x = scheme(sde, t, x, float(dt), w)
        return x

    return sv.solver(**_claims(scheme))(solve)


class _Single:
    """An `sde` or a `w` that gives float32."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        if callable(value):
            return lambda *arguments, **options: np.float32(value(*arguments, **options))
        return np.float32(value) if isinstance(value, np.ndarray) else value


def single_precision(scheme: Any) -> Any:
    """All that the step sees is in float32, as on a GPU."""

    def step(sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
        t, x, dt = np.float32(t), np.float32(x), np.float32(dt)
        return np.float32(scheme(_Single(sde), t, x, dt, _Single(w)))

    return sv.scheme(**_claims(scheme))(step)


def _seen_in_single_precision(kind: str, scheme: Any) -> bool:
    """Down to 1% for orders up to 1, and to 10% for higher ones."""
    hidden = ["0.1% off"] if max(scheme.orders.values()) <= 1 else ["0.1% off", "1% off"]
    return kind not in hidden


@dataclass(frozen=True)
class SdeRoute(Route):
    wrap: Callable[[Any], Any] = lambda scheme: scheme
    bases: Sequence[Any] = tuple(BASES)
    with_library: bool = True
    on_own_problem: bool = False
    costly_every: int = 16  # one run in so many is of a scheme that can take ten times as long
    is_seen: Callable[[str, Any], bool] = lambda kind, scheme: True

    @cached_property
    def _correct(self) -> dict[bool, list[Any]]:
        """By whether they are costly: for systems, or generated with many derivatives."""
        schemes = [base.scheme() for base in self.bases]
        if self.with_library:
            schemes += [getattr(sv.schemes, name) for name in LIBRARY.split()]
            for built_in in (getattr(sv.schemes, name) for name in GENERATED.split()):
                schemes.append(sv.scheme(**built_in.orders, noise="1d")(built_in))
        heavy = [each.function for each in MANY_DERIVATIVES]
        pools: dict[bool, list[Any]] = {False: [], True: []}
        for each in schemes:
            pools[each.noise != "1d" or each.function in heavy].append(self.wrap(each))
        return pools

    def correct_scheme(self, seed: int) -> Any:
        rng = np.random.default_rng(seed)
        schemes = self._correct[seed % self.costly_every == 0]
        return schemes[rng.integers(len(schemes))]

    def faulty_schemes(self) -> list[tuple[str, Any]]:
        every = mutants(self.bases)
        return [(kind, self.wrap(scheme)) for kind, scheme in every if self.is_seen(kind, scheme)]

    def problem(self, scheme: Any, seed: int) -> Any:
        if not self.on_own_problem:
            return None
        problems = problems_for(scheme)
        return (
            problems[np.random.default_rng([seed, 1]).integers(len(problems))] if problems else None
        )


SDE_ROUTES = {
    "step": SdeRoute(),
    "untraceable": SdeRoute(untraceable),
    "whole-path": SdeRoute(whole_path),
    "multi-step": SdeRoute(bases=SOLVERS, with_library=False, costly_every=4),
    "float32": SdeRoute(single_precision, is_seen=_seen_in_single_precision),
    "own-problem": SdeRoute(on_own_problem=True),
}
