"""Steps generated from the two-sided expansion: each problem's own terms, compiled to numpy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.equations.expansion import TwoSidedExpansion
from sdeverify.families.bdsde.equations.numeric import numeric, stacked
from sdeverify.families.bdsde.simulation.view import BackwardNoise, Equation, Expectation
from sdeverify.symbolic import two_sided
from sdeverify.symbolic.fields import is_new

ORDERS = (0.5, 1, 1.5)


class OnGrid:
    """Expressions in the state, the derivatives of u and `extra` symbols, as a numpy function."""

    def __init__(
        self, problem: BDSDE, formulas: Sequence[sp.Expr], extra: Sequence[sp.Symbol] = ()
    ) -> None:
        self.symbols = sp.Tuple(*formulas).free_symbols
        known = problem.variables.axes_of
        derivatives = sorted(self.symbols & set(known), key=str)
        self._axes = [known[symbol] for symbol in derivatives]
        self._function = numeric([*problem.variables.state, *derivatives, *extra], formulas)

    def __call__(self, eq: Equation, t: float, B: Array, y: Array, z: Array, *extra: Any) -> Array:
        derivatives = [eq.mesh.derivative(y, axes) for axes in self._axes]
        values = self._function(*eq.arguments(t, B, y, z), *derivatives, *extra)
        if len(values) == 1 and is_new(values[0], [y, z], y.shape, float):
            return values[0][None]
        return stacked(values, y.shape, like=eq.mesh.x)


class TwoSidedStep:
    """The step of a strong order, for `bdsde_scheme`."""

    def __init__(self, order: float, description: str = "") -> None:
        if order not in ORDERS:
            raise InputError(
                f"Steps are generated for the orders {ORDERS}; got {order!r}. Higher orders need "
                "integrals that are not functions of dB and dZ."
            )
        self.order, self.expansion, self.__doc__ = order, TwoSidedExpansion(order), description

    @property
    def formula(self) -> tuple[str, ...]:
        return self.expansion.formula

    def generated_code(self, scheme: Any) -> str:
        """The step that runs is written for each problem. This is the same one for any."""
        return f"# With one dimension and one noise:\n{self.expansion.code}"

    def _repr_latex_(self) -> str:
        return self.expansion._repr_latex_()

    def __call__(
        self,
        eq: Equation,
        t: float,
        y: Array,
        z: Array,
        dt: float,
        w: BackwardNoise,
        E: Expectation,
    ) -> tuple[Array, Array]:
        problem = eq.problem
        terms = problem.compiled(self.order, lambda: self._compile(problem))
        dB = w.dB.reshape(problem.noises, -1)
        dZ = w.dZ.reshape(dB.shape) if self.order > 1 else dB  # sampled only if it is read
        sums = eq.evaluated(terms, t + dt, w.B_next, y, z, dt, *dB, *dZ)
        weighted = E.dW(sums[0])
        if len(sums) > 1:
            weighted += np.reshape(E(sums[1:]), weighted.shape)
        weighted /= dt
        return E(sums[0]), weighted

    def _compile(self, problem: BDSDE) -> OnGrid:
        v, terms = problem.variables, problem.operators.truncate(self.order)
        sums = [terms.value, *(terms.gradient if any(terms.gradient) else ())]
        return OnGrid(
            problem, [two_sided.combine(s, v) for s in sums], [two_sided.dt, *v.dB, *v.dZ]
        )
