"""Names for a step's leading error: the few terms of the two-sided expansion that make it up."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.records import Defect
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.equations.expansion import integral_name, short_names
from sdeverify.families.bdsde.equations.numeric import numeric
from sdeverify.symbolic.indices import Word, degree, hierarchical_set
from sdeverify.symbolic.two_sided import TwoSided

DEEPEST = 4  # the power of √h beyond which the expansion is too long to search
_SAMPLES_PER_TERM = 3  # with fewer, any error could be fitted


def words_of(power: int, noises: int) -> list[Word]:
    words = hierarchical_set(lambda word: degree(word) <= power, noises)
    return [word for word in words if degree(word) == power]


class Terms:
    """The terms of one problem, with their values at some states.

    `state` has the values of `Variables.state`, and `derivative(axes)` those of a derivative of u.
    """

    def __init__(
        self, problem: BDSDE, state: Sequence[Any], derivative: Callable[[tuple[int, ...]], Array]
    ) -> None:
        self.problem, self._state, self._derivative = problem, state, derivative
        self._formulas: dict[sp.Expr, sp.Expr] = {}
        self._values: dict[sp.Symbol, Array] = dict(
            zip(problem.variables.state, state, strict=True)
        )
        sigma = self._unknown("sigma", problem.sigma, itertools.product("12", repeat=2))
        self._operators = TwoSided(
            problem.variables,
            self._unknown("b", problem.drift, "12"),
            sp.Matrix(*problem.sigma.shape, sigma),
            self._unknown("f", [problem.f], "1")[0],
            self._unknown("g", problem.g, "12345678"),
        )
        self._coefficient = cache(self._new_coefficient)

    def _unknown(self, name: str, formulas: Sequence[sp.Expr], labels: Iterable) -> list[sp.Expr]:
        """Undefined functions of the same arguments. Constants stay."""
        v, functions = self.problem.variables, []
        for formula, label in zip(formulas, labels, strict=False):
            arguments = [s for s in v.state if formula.has(s) and s not in v.B_T]
            function = sp.Function(name + "".join(label) * (len(formulas) > 1))
            functions.append(function(*arguments) if arguments else formula)
            self._formulas[functions[-1]] = formula
        return functions

    def _formula(self, function: sp.Expr) -> sp.Expr:
        if function not in self._formulas:
            *earlier, last = function.variables
            before = function.expr.diff(*earlier) if earlier else function.expr
            self._formulas[function] = self._formula(before).diff(last)
        return self._formulas[function]

    def _new_coefficient(self, word: Word, of: sp.Expr) -> dict[sp.Expr, float]:
        """The coefficient of an integral in the expansion of `of`, as {monomial: number}."""
        coefficient, v = self._operators.apply(word, of), self.problem.variables
        names = short_names(coefficient)
        new = {f: name for f, name in names.items() if name not in self._values}
        if new:
            formulas = [self._formula(f) for f in new]
            self._values |= zip(new.values(), numeric(v.state, formulas)(*self._state), strict=True)
        for symbol in coefficient.free_symbols & v.axes_of.keys():
            self._values[symbol] = self._derivative(v.axes_of[symbol])
        terms = sp.expand(coefficient.xreplace(names)).as_coefficients_dict()
        return {monomial: float(number) for monomial, number in terms.items() if number}

    def _value(self, monomial: sp.Expr) -> Array:
        factors = [
            self._values[s] ** int(n) for s, n in monomial.as_powers_dict().items() if s != 1
        ]
        return np.prod(np.broadcast_arrays(1.0, *factors), axis=0)

    def defects(
        self,
        component: int,
        error: Array,
        integrals: Mapping[Word, Array | float],
        tolerance: float,
        condition: str = "mean-square",
    ) -> tuple[Defect, ...]:
        """Those that give the error of Y (component 0) or of a component of Z, if some do.

        `integrals` has the values of those in which the error may lie, all of one degree.
        """
        v, noises = self.problem.variables, self.problem.noises
        of, power = (v.y, *v.z)[component], degree(next(iter(integrals)))
        if power > DEEPEST - bool(component):
            return ()
        own = [(word, m) for word in integrals for m in self._coefficient(word, of)]
        slips = self._fitted(own, error, integrals, tolerance)
        if not slips:  # then it has a term that belongs to another integral, or to none
            lower = [word for k in range(min(power, 3) + 1) for word in words_of(k, noises)]
            monomials = [m for word in lower for m in self._coefficient(word, of)]
            monomials += [sp.S.One, *self._coefficient((), self._operators.generator(v.y))]
            every = dict.fromkeys([*own, *itertools.product(integrals, monomials)])
            slips = self._fitted(list(every), error, integrals, tolerance)
        defects = []
        for (word, monomial), slip in slips.items():
            needed = self._coefficient(word, of).get(monomial, 0.0)
            name = f"{monomial}*{integral_name(word, noises)}" if word else str(monomial)
            name = name.replace("**", "^").replace("*", "·") + " of Z" * bool(component)
            digits = max(4, 2 - int(np.log10(abs(slip))))
            found = f"{round(needed + slip, digits) + 0:g}"
            defects.append(Defect(name, found, f"{needed:g}", condition))
        return tuple(defects)

    def _fitted(
        self,
        terms: list[tuple[Word, sp.Expr]],
        error: Array,
        integrals: Mapping[Word, Array | float],
        tolerance: float,
    ) -> dict[tuple[Word, sp.Expr], float]:
        """Takes the term that explains most of what is left, until nothing is."""
        values = [np.broadcast_to(self._value(m) * integrals[w], error.shape) for w, m in terms]
        columns, error = np.reshape(values, (len(terms), error.size)).T, error.ravel()
        sizes, allowed = np.linalg.norm(columns, axis=0), tolerance * np.linalg.norm(error)
        chosen: list[int] = []
        others, rest = columns, error
        for _ in range(min(len(terms), error.size // _SAMPLES_PER_TERM)):
            lengths = np.linalg.norm(others, axis=0) + 1e-9 * sizes + 1e-300
            # Among terms with equal values, the earliest is named.
            gains = np.abs(rest @ others) / lengths
            chosen.append(int((gains >= (1 - 1e-7) * gains.max()).argmax()))
            unit = others[:, chosen[-1]] / lengths[chosen[-1]]
            others, rest = others - np.outer(unit, unit @ others), rest - unit * (unit @ rest)
            if np.linalg.norm(rest) < allowed:
                slips = np.linalg.lstsq(columns[:, chosen], error)[0]
                found = sorted(zip(chosen, slips, strict=True))
                return {terms[i]: slip for i, slip in found if abs(slip) * sizes[i] > 10 * allowed}
        return {}
