"""The route of code that solves one equation, and draws its own normals."""

from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp
from mutants import BASES, mutants
from own_problems import problems_for
from route import Route

import sdeverify as sv

t, x, x1, x2, k, s = sp.symbols("t x x1 x2 k s")
RANGES = {k: (0.6, 2.2), s: (0.3, 0.8)}
_DRIFT = [x2 * sp.cos(t) - k * sp.sin(x1), sp.cos(x1 + t) - x2 - sp.sin(x2) / 2]
_CURVE = s * (1 + t / 2) * sp.sqrt(1 + x1**2)

# Every term of a scheme for the class shows on its equation.
EQUATIONS = {
    "1d": sv.SDE(
        k * sp.cos(t) - sp.sin(x), _CURVE.subs(x1, x), 0.7, parameters=RANGES, name="one state"
    ),
    "additive": sv.SDE(
        _DRIFT,
        [[s * sp.exp(t / 2), 0.2], [sp.cos(2 * t) / 3, 0.6 - t / 4]],
        [0.7, -0.4],
        parameters=RANGES,
        name="additive noise",
    ),
    "commutative": sv.SDE(
        _DRIFT,
        sp.diag(_CURVE, 0.5 + sp.sin(x2 + t) / 4),
        [0.7, -0.4],
        parameters=RANGES,
        name="noises that commute",
    ),
    "general": sv.SDE(
        _DRIFT,
        [[_CURVE, sp.cos(x2) / 3], [sp.sin(x1 + x2) / 4, 0.5 + sp.cos(x1 - t) / 4]],
        [0.7, -0.4],
        parameters=RANGES,
        name="general noise",
    ),
}


class _Drawn:
    """A `w` whose dW and dZ are made from the normals of `w.rng`."""

    def __init__(self, w: Any, dt: float) -> None:
        self._w, self._dt = w, dt
        self.dW = np.sqrt(dt) * w.rng.standard_normal(np.shape(w.dW))

    @cached_property
    def dZ(self) -> Any:
        second = self._w.rng.normal(0, np.sqrt(self._dt / 3), np.shape(self.dW))
        return self._dt * (self.dW + second) / 2

    def __getattr__(self, name: str) -> Any:
        return getattr(self._w, name)


@cache
def _library(equation: Any, calculus: str, flat: bool) -> dict[Any, Any]:
    """The coefficients at each value of the parameters, as a library has its own."""
    instances = equation.instances
    return {(*each.parameters.values(),): sv.Equation(each, calculus, flat) for each in instances}


@cache
def on_its_own(scheme: Any, equation: Any, path_by_path: bool = False) -> Any:
    """It reads nothing of `sde` but the parameters."""
    library = _library(equation, scheme.calculus, scheme.noise == "1d")

    def step(sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
        return scheme(library[(*sde.parameters.values(),)], t, x, dt, _Drawn(w, dt))

    claim = {**scheme.orders, "noise": scheme.noise, "name": scheme.name}
    return sv.scheme(**claim, equation=equation, path_by_path=path_by_path)(step)


class OwnEquationRoute(Route):
    @cached_property
    def _correct(self) -> list[Any]:
        return [base.scheme() for base in BASES]

    def correct_scheme(self, seed: int) -> Any:
        """Half are on the equations above, and half on such as users bring."""
        rng = np.random.default_rng(seed)
        scheme = self._correct[rng.integers(len(self._correct))]
        equations = [EQUATIONS[scheme.noise]] if seed % 2 else problems_for(scheme)
        path_by_path = scheme.noise == "1d" and rng.random() < 0.25
        return on_its_own(scheme, equations[rng.integers(len(equations))], path_by_path)

    def faulty_schemes(self) -> list[tuple[str, Any]]:
        return [(kind, on_its_own(each, EQUATIONS[each.noise])) for kind, each in mutants()]
