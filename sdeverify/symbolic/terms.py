"""The terms of an expansion at a given number of noises, as sympy expressions or matrices."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from operator import matmul
from typing import Any, NamedTuple

import sympy

from sdeverify.symbolic.display import Equation, factor_name
from sdeverify.symbolic.indices import Word, instances, noise_letters
from sdeverify.symbolic.notation import bracket, readable, write_product
from sdeverify.symbolic.operators import Operators, Vector
from sdeverify.symbolic.trees import count_trees
from sdeverify.symbolic.truncation import Truncation
from sdeverify.symbolic.weights import Factor, Monomial, Polynomial, at_noises

MAX_WRITTEN_PRODUCTS = 5_000
MAX_WRITTEN_SYMBOLS = 50_000
_TIDY_UP_TO = 120  # nodes of an expression; simplifying more takes long and helps little


class Term(NamedTuple):
    multi_index: Word
    coefficient: sympy.Matrix  # (d, 1)
    weight: sympy.Expr  # in dt, dW_1, dZ_1, dQ_1, I_1_2 …


def weighted_words(cut: Truncation, noises: int) -> Iterator[tuple[Word, Polynomial]]:
    patterns = cut.patterns()
    size = sum(noises ** len(noise_letters(p)) for p in patterns)
    cut.require_small(max(size, sum(map(cut.count_monomials, patterns))), "terms")
    for pattern in patterns:
        weight = cut.weight(pattern)
        for word, chosen in instances(pattern, noises):
            if actual := at_noises(weight, chosen):
                yield word, actual


def as_sympy(weight: Polynomial) -> sympy.Expr:
    return sympy.Add(*(sympy.Rational(c) * _monomial(m) for m, c in weight.items()))


def equation_terms(cut: Truncation, operators: Operators) -> list[Term]:
    """The terms that do not vanish."""
    return [
        Term(word, sympy.Matrix(coefficient), as_sympy(weight))
        for word, coefficient, weight in _coefficients(cut, operators)
    ]


def matrix_form(cut: Truncation, drift: Any, diffusions: Sequence[Any]) -> dict[sympy.Expr, Any]:
    """The matrix that multiplies each monomial of the noise, in the increment of X."""
    fields = [drift, *diffusions]
    total: dict[Monomial, Any] = {}
    for word, weight in weighted_words(cut, len(diffusions)):
        matrix = reduce(matmul, [fields[letter] for letter in reversed(word)])
        for monomial, coefficient in weight.items():
            term = matrix * coefficient.numerator / coefficient.denominator
            total[monomial] = total[monomial] + term if monomial in total else term
    return {_monomial(monomial): matrix for monomial, matrix in total.items()}


def given_equations(cut: Truncation, operators: Operators, format: str) -> list[Equation]:
    """One equation for each state. Terms with the same weight are written as one."""
    state, single = operators.derivatives.state, len(operators.fields) == 2
    write = sympy.latex if format == "latex" else str
    merged: dict[tuple[Any, ...], list[sympy.Expr]] = {}
    for _, coefficient, weight in _coefficients(cut, operators):
        key = tuple(sorted(weight.items()))
        before = merged.get(key, [0] * len(state))
        merged[key] = [old + new for old, new in zip(before, coefficient, strict=True)]

    def name(factor: Factor) -> str:
        return factor_name(factor[0], [str(j) for j in factor[1]], single, format)

    length = sum(_length(f) for coefficients in merged.values() for f in coefficients)
    cut.require_small(length, "symbols for this equation", MAX_WRITTEN_SYMBOLS)
    equations = []
    for i, x in enumerate(state):
        terms = []
        for key, coefficients in merged.items():
            number, rest = coefficients[i].as_coeff_Mul(rational=True)
            if number != 0:
                text = _as_factor(rest, format)
                terms.append(_term(number, None if rest == 1 else text, dict(key), name, format))
        step = "h" if format == "latex" else "dt"
        equations.append((f"{write(x)}({write(operators.time)} + {step}) = {write(x)}", terms))
    return equations


def latex_factor(f: sympy.Expr, **settings: Any) -> str:
    text = sympy.latex(f, **settings)
    return bracket(text, "latex") if f.is_Add else text


def _as_factor(f: sympy.Expr, format: str) -> str:
    if format == "latex":
        return latex_factor(f)
    text = readable(str(f))
    return bracket(text, format) if f.is_Add or sympy.fraction(f)[1] != 1 else text


def _term(
    number: sympy.Rational, text: str | None, weight: Polynomial, name: Any, format: str
) -> str:
    scaled = {monomial: c * number.p / number.q for monomial, c in weight.items()}
    whole: list[Polynomial] = [] if text is None else [{(("", ()),): Fraction(1)}]
    return write_product([*whole, scaled], lambda f: name(f) if f[0] else str(text), format)


def _coefficients(
    cut: Truncation, operators: Operators
) -> Iterator[tuple[Word, Vector, Polynomial]]:
    states, noises = len(operators.fields[0]), len(operators.fields) - 1
    size = states * sum(
        count_trees(p, cut) * noises ** len(noise_letters(p)) for p in cut.patterns()
    )
    cut.require_small(size, "products of derivatives for this equation", MAX_WRITTEN_PRODUCTS)
    for word, weight in weighted_words(cut, noises):
        coefficient = operators.coefficient(word)
        if any(f != 0 for f in coefficient):
            yield word, coefficient, weight


def tidy(f: sympy.Expr) -> sympy.Expr:
    """The shortest of a few cheap forms. `sympy.simplify` may take minutes."""
    if _length(f) > _TIDY_UP_TO:
        return f
    if any(power.exp.is_Number and abs(power.exp) > 6 for power in f.atoms(sympy.Pow)):
        return f
    expanded = sympy.expand_mul(f)
    top, bottom = sympy.fraction(sympy.together(expanded))
    fraction = sympy.factor_terms(sympy.expand(top)) / bottom
    forms = [f, expanded, fraction, sympy.expand_mul(fraction), _through_roots(expanded)]
    return min(forms, key=sympy.count_ops)


def _through_roots(f: sympy.Expr) -> sympy.Expr:
    """Where f has r = √(c + x²), put r² − c for x², so that powers of r cancel."""
    roots = [power for power in f.atoms(sympy.Pow) if power.exp.is_Rational and power.exp.q == 2]
    if len(bases := {power.base for power in roots}) != 1:
        return f
    base, r = bases.pop(), sympy.Dummy(positive=True)
    squares = [u for u in sympy.Add.make_args(base) if u.is_Pow and u.exp == 2]
    if not squares:
        return f
    x, square = squares[0].base, r**2 - (base - squares[0])
    powers = [p for p in f.atoms(sympy.Pow) if p.base == x and p.exp.is_Integer and p.exp > 1]
    rules = {p: x ** (p.exp % 2) * square ** (p.exp // 2) for p in powers} | {base: r**2}
    return sympy.expand(f.xreplace(rules)).xreplace({r: sympy.sqrt(base)})


@lru_cache(maxsize=2**16)
def _length(f: sympy.Basic) -> int:
    """The number of symbols and operations when written out; shared parts make it explode."""
    return 1 + sum(map(_length, f.args))


def _monomial(monomial: Monomial) -> sympy.Expr:
    return sympy.Mul(*(sympy.Symbol("_".join([name, *map(str, word)])) for name, word in monomial))
