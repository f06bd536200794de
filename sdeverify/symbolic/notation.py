"""Polynomials in named factors, written as text, LaTeX or Python."""

from collections import Counter
from collections.abc import Callable, Iterable
from fractions import Fraction
from math import gcd, lcm

from sdeverify.symbolic.weights import Factor, Monomial, Polynomial

FORMATS = ("text", "latex", "numpy")
Namer = Callable[[Factor], str]


def write_product(polynomials: Iterable[Polynomial], name: Namer, format: str) -> str:
    """A product of polynomials, with their common fractions taken out. It begins with a sign."""
    scale, parts = Fraction(1), []
    for polynomial in polynomials:
        terms = sorted(polynomial.items(), key=lambda term: (term[1] < 0, _time_last(term[0])))
        values = polynomial.values()
        content = Fraction(
            gcd(*(c.numerator for c in values)), lcm(*(c.denominator for c in values))
        ) * (1 if terms[0][1] > 0 else -1)
        scale *= content
        text = join_terms(scaled(c / content, _factors(m, name, format), format) for m, c in terms)
        parts.append(bracket(text, format) if len(terms) > 1 else text)
    return scaled(scale, parts, format)


def scaled(coefficient: Fraction, parts: list[str], format: str) -> str:
    """A signed term, such as "- 3 * a * dt / 2"."""
    sign, top, bottom = "+-"[coefficient < 0], abs(coefficient.numerator), coefficient.denominator
    number = [str(top)] if top > 1 else []
    if format == "latex":
        number = [rf"\frac{{{top}}}{{{bottom}}}"] if bottom > 1 else number
        return f"{sign} " + r"\,".join(number + parts)
    times, over = (" * ", " / ") if format == "numpy" else ("·", "/")
    text = times.join(number + parts)
    return f"{sign} {text}" + (f"{over}{bottom}" if bottom > 1 else "")


def join_terms(terms: Iterable[str]) -> str:
    return " ".join(terms).removeprefix("+ ")


def bracket(text: str, format: str) -> str:
    return rf"\left({text}\right)" if format == "latex" else f"({text})"


def readable(python: str) -> str:
    return python.replace("**", "^").replace("*", "·")


def _time_last(monomial: Monomial) -> tuple[int, Monomial]:
    return sum(name == "dt" for name, _ in monomial), monomial


def _factors(monomial: Monomial, name: Namer, format: str) -> list[str]:
    parts = []
    for factor, power in Counter(sorted(monomial, key=_place)).items():
        if power == 1 or (format == "numpy" and power > 2):  # numpy's cube is slow
            parts += [name(factor)] * power
        else:
            exponent = {"latex": f"^{{{power}}}", "numpy": f"**{power}", "text": f"^{power}"}
            parts.append(name(factor) + exponent[format])
    return parts


def _place(factor: Factor) -> tuple[int, int, Factor]:
    """Scalars come first, and a function before its derivatives."""
    return {"delta": 0, "dt": 1}.get(factor[0], 2), len(factor[0]), factor
