"""Monomials in √h and the noise of one step, each packed into an integer.

Every iterated integral is a polynomial, in one way only, in h and the Stratonovich integrals over
Lyndon words (Gaines 1994). Those integrals, scaled to a step of length 1, are the variables here,
with the extra random variables of weak schemes. No relation ties them, so two expansions agree
exactly when their coefficients do.

The lowest field of a key is the power of √h; each further field is the power of one variable.
Adding keys multiplies monomials.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import cache
from itertools import combinations, count
from typing import NamedTuple

from sdeverify.symbolic import integrals
from sdeverify.symbolic.indices import Word, degree

Polynomial = Mapping[int, float]  # key -> coefficient
Integrals = Mapping[Word, float]

_BITS = 12
_BASE = 1 << _BITS


class Extra(NamedTuple):
    """A random variable of mean 0 and variance 1, independent of all others."""

    law: str  # "normal", "two_point" or "three_point"
    number: int


_fields: dict[Word | Extra, int] = defaultdict(count(1).__next__)


def variable(name: Word | Extra) -> int:
    return 1 << (_BITS * _fields[name])


def order(key: int) -> int:
    """The power of √h, which may be negative."""
    return (key + _BASE // 2) % _BASE - _BASE // 2


@cache
def factors(key: int) -> tuple[tuple[Word, ...], tuple[Extra, ...]]:
    """The integrals and extra variables of a monomial, repeated as often as their powers say."""
    powers = key - order(key)
    names = [n for n, i in list(_fields.items()) for _ in range((powers >> (_BITS * i)) % _BASE)]
    words = sorted(name for name in names if not isinstance(name, Extra))
    return tuple(words), tuple(sorted(name for name in names if isinstance(name, Extra)))


def combine(terms: Mapping, image: Callable[..., Mapping]) -> dict:
    """The linear map that sends each term to its image."""
    total: dict = defaultdict(float)
    for term, coefficient in terms.items():
        for new, factor in image(term).items():
            total[new] += float(coefficient) * float(factor)
    return {term: value for term, value in total.items() if abs(value) > 1e-13}


@cache
def integral(word: Word, stratonovich: bool = False) -> Polynomial:
    """An iterated integral over a step of length h."""
    if not stratonovich:
        return combine(integrals.to_stratonovich(word), lambda each: integral(each, True))
    return {
        degree(word) + sum(variable(part) for part in parts if part != (0,)): float(coefficient)
        for parts, coefficient in integrals.in_lyndon_basis(word).items()
    }


@cache
def as_integrals(key: int, total_degree: int, stratonovich: bool) -> Integrals:
    """A monomial's Wiener part, times the power of h that gives it this degree, as integrals."""
    if not stratonovich:
        return combine(as_integrals(key, total_degree, True), integrals.to_ito)
    words = factors(key)[0]
    steps = [(0,)] * ((total_degree - sum(map(degree, words))) // 2)
    product = integrals.product(*words, *steps, calculus="stratonovich")
    return {word: float(coefficient) for word, coefficient in product.items()}


@cache
def integrated(key: int, index: int, stratonovich: bool) -> Polynomial:
    """The integral over the step of a monomial of the solution, against ds or one noise."""
    inner = as_integrals(key, order(key), stratonovich)
    return combine(inner, lambda word: integral((*word, index), stratonovich))


@cache
def simplified(key: int) -> Polynomial:
    """Applies ξ² = 1 to two-point variables and ξ³ = 3ξ to three-point ones."""
    factor = 1.0
    for extra, power in Counter(factors(key)[1]).items():
        if extra.law != "normal":
            squares = power // 2 if extra.law == "two_point" else (power - 1) // 2
            key -= 2 * squares * variable(extra)
            factor *= 1 if extra.law == "two_point" else 3**squares
    return {key: factor}


@cache
def expected(key: int) -> Polynomial:
    words, extras = factors(key)
    mean = 1.0
    for extra, power in Counter(extras).items():
        even = {
            "normal": math.prod(range(1, power, 2)),
            "two_point": 1,
            "three_point": 3 ** (power // 2 - 1),
        }
        mean *= 0 if power % 2 else even[extra.law]
    noises = Counter(letter for word in words for letter in word if letter)
    if not mean or any(uses % 2 for uses in noises.values()):
        return {}
    return {order(key): mean * _moment(words)}


@cache
def _moment(words: tuple[Word, ...]) -> float:
    """The mean of a product of integrals over [0, 1]: Itô's formula gives its rate of growth."""
    if not words:
        return 1.0

    def shortened(*chosen: int) -> float:
        rest = (word[: len(word) - chosen.count(i)] for i, word in enumerate(words))
        return _moment(tuple(sorted(filter(None, rest))))

    pairs = combinations(range(len(words)), 2)
    rate = sum(shortened(i) for i, word in enumerate(words) if word[-1] == 0)
    rate += sum(shortened(i, i) for i, w in enumerate(words) if w[-1] and w[-2:] == w[-1:] * 2) / 2
    rate += sum(shortened(i, k) for i, k in pairs if words[i][-1] == words[k][-1] != 0)
    return 2 * rate / sum(map(degree, words))
