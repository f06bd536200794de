"""The operators L^j of one equation, on sympy expressions.

L^j = Σ_i b_ij ∂_i for a noise j. L^0 = ∂_t + Σ_i a_i ∂_i, plus ½ Σ b_ij b_kj ∂_i ∂_k for Itô.
"""

from collections.abc import Callable, Sequence
from typing import Any

import sympy

from sdeverify.symbolic.indices import Word

Vector = tuple[sympy.Expr, ...]


def drift_in(calculus: str, sde: Any) -> sympy.Matrix:
    return sde.drift if calculus == "ito" else sde.stratonovich_drift


class Derivatives:
    """Partial derivatives that visit a shared subexpression once, where `sympy.diff` does not."""

    def __init__(self, state: Sequence[sympy.Symbol]) -> None:
        self.state = tuple(state)
        self.products = 0  # a measure of the work done
        self._position = {symbol: i for i, symbol in enumerate(state)}
        self._symbols: dict[sympy.Basic, frozenset[sympy.Symbol]] = {}
        self._partials: dict[tuple[sympy.Expr, sympy.Symbol], sympy.Expr] = {}

    def symbols(self, f: sympy.Basic) -> frozenset[sympy.Symbol]:
        if f not in self._symbols:
            own = frozenset([f] if f.is_Symbol else [])
            self._symbols[f] = own.union(*map(self.symbols, f.args))
        return self._symbols[f]

    def partial(self, f: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        if variable not in self.symbols(f):
            return sympy.S.Zero
        if (f, variable) not in self._partials:
            self._partials[f, variable] = self._chain_rule(f, variable)
        return self._partials[f, variable]

    def along(self, f: sympy.Expr, directions: Sequence[Vector], taken: Word = ()) -> sympy.Expr:
        """The n-th derivative of f in the state, applied to n vectors."""
        derivative = f
        for i in sorted(taken):  # in one order, so that mixed derivatives are shared
            derivative = self.partial(derivative, self.state[i])
        if not directions:
            return derivative
        first, rest = directions[0], directions[1:]
        present = sorted(self._position[s] for s in self.symbols(derivative) if s in self._position)
        pairs = [(first[i], self.along(f, rest, (*taken, i))) for i in present if first[i] != 0]
        self.products += len(pairs)
        return sympy.Add(*(u * v for u, v in pairs if v != 0))

    def _chain_rule(self, f: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        if f.is_Symbol:
            return sympy.S.One
        args = f.args
        varying = [i for i, arg in enumerate(args) if variable in self.symbols(arg)]
        if f.is_Add:
            return sympy.Add(*(self.partial(args[i], variable) for i in varying))
        if f.is_Mul:
            rules = ((*args[:i], self.partial(args[i], variable), *args[i + 1 :]) for i in varying)
            return sympy.Add(*(sympy.Mul(*factors) for factors in rules))
        if f.is_Pow and varying == [0]:
            return sympy.Mul(f.exp, f.base ** (f.exp - 1), self.partial(f.base, variable))
        if type(f)._eval_derivative is sympy.Function._eval_derivative:
            return sympy.Add(*(f.fdiff(i + 1) * self.partial(args[i], variable) for i in varying))
        return f.diff(variable)


class Operators:
    """For an equation in sympy, with its `drift` (d, 1) in that calculus. `tidy` simplifies."""

    def __init__(
        self,
        sde: Any,
        drift: sympy.Matrix,
        calculus: str,
        tidy: Callable[[sympy.Expr], sympy.Expr] = lambda f: f,
    ) -> None:
        self.fields: list[Vector] = [tuple(drift)]
        self.fields += [tuple(sde.diffusion[:, j]) for j in range(sde.diffusion.cols)]
        self.time, self.calculus, self.tidy = sde.time, calculus, tidy
        self.derivatives = Derivatives(sde.state)
        self._coefficients: dict[Word, Vector] = {(): tuple(sde.state)}

    def apply(self, letter: int, f: sympy.Expr) -> sympy.Expr:
        """L^letter f."""
        terms = [self.derivatives.along(f, [self.fields[letter]])]
        if letter == 0:
            terms.append(self.derivatives.partial(f, self.time))
        if letter == 0 and self.calculus == "ito":
            terms += [self.derivatives.along(f, [b, b]) / 2 for b in self.fields[1:]]
        return sympy.Add(*terms)

    def coefficient(self, word: Word) -> Vector:
        """What multiplies the integral over `word` in the expansion of the state."""
        if word not in self._coefficients:
            inner = self.coefficient(word[1:])
            self._coefficients[word] = tuple(self.tidy(self.apply(word[0], f)) for f in inner)
        return self._coefficients[word]
