"""The algebra of iterated integrals over one step, in exact rational arithmetic.

I(word) is the Itô integral and J(word) the Stratonovich one. Products and conversions are linear
combinations of integrals, kept as {word: coefficient}. Moments are given for a step of length 1;
for another length, multiply by dt ** (total degree / 2).
"""

from collections.abc import Hashable, Iterable, Iterator
from fractions import Fraction
from functools import cache
from math import factorial
from typing import TypeVar

from sdeverify.symbolic.indices import Word

Combination = dict[Word, Fraction]
Pairs = tuple[tuple[int, int], ...]
Key = TypeVar("Key", bound=Hashable)


def collect(terms: Iterable[tuple[Key, Fraction]]) -> dict[Key, Fraction]:
    """Add up like terms, and drop those that cancel."""
    total: dict[Key, Fraction] = {}
    for key, coefficient in terms:
        total[key] = total.get(key, 0) + coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient}


def product(*words: Word, calculus: str = "ito") -> Combination:
    """A product of integrals as a sum of integrals of the same calculus."""
    result: Combination = {(): Fraction(1)}
    for factor in words:
        result = collect(
            (word, coefficient * count)
            for left, coefficient in result.items()
            for word, count in _by_parts(left, factor, calculus == "ito").items()
        )
    return result


@cache
def _by_parts(left: Word, right: Word, covariation: bool) -> Combination:
    """d(UV) = V dU + U dV, and dU dV too in Itô's calculus."""
    if not left or not right:
        return {left + right: Fraction(1)}
    parts = [(left[:-1], right, left[-1]), (left, right[:-1], right[-1])]
    if covariation and left[-1] == right[-1] != 0:
        parts.append((left[:-1], right[:-1], 0))
    return collect(
        ((*word, last), count)
        for u, v, last in parts
        for word, count in _by_parts(u, v, covariation).items()
    )


def contractions(word: Word) -> Iterator[tuple[Pairs, Word]]:
    """Every way to replace pairs of adjacent noise letters by dt: the pairs, and what is left."""
    if len(word) < 2:
        yield (), word
        return
    for pairs, rest in contractions(word[1:]):
        yield pairs, (word[0], *rest)
    if word[0] and word[1]:
        for pairs, rest in contractions(word[2:]):
            yield ((word[0], word[1]), *pairs), (0, *rest)


def to_ito(word: Word) -> Combination:
    """J(word) as a sum of Itô integrals."""
    return _convert(word, Fraction(1, 2))


def to_stratonovich(word: Word) -> Combination:
    """I(word) as a sum of Stratonovich integrals."""
    return _convert(word, Fraction(-1, 2))


def _convert(word: Word, correction: Fraction) -> Combination:
    return collect(
        (rest, correction ** len(pairs))
        for pairs, rest in contractions(word)
        if all(j == k for j, k in pairs)
    )


def moment(*words: Word, calculus: str = "ito") -> Fraction:
    """The expectation of a product of integrals."""
    total = Fraction(0)
    for word, coefficient in product(*words, calculus=calculus).items():
        in_ito = {word: Fraction(1)} if calculus == "ito" else to_ito(word)
        for times, share in in_ito.items():
            if not any(times):
                total += coefficient * share / factorial(len(times))
    return total


@cache
def in_lyndon_basis(word: Word) -> dict[tuple[Word, ...], Fraction]:
    """J(word) as a polynomial in the integrals over Lyndon words, {factors: coefficient}.

    These are the integrals that no identity relates, so they are all that has to be sampled.
    With time as the last letter of the alphabet they begin J(0) = dt, J(1) = dW, J(1,0) = dZ and
    J(1,1,0) = dQ/2. The product of a word's Lyndon factors holds it and earlier words only.
    """
    factors = _lyndon_factors(word)
    others = product(*factors, calculus="stratonovich")
    count = others.pop(word)
    corrections = [
        (monomial, -coefficient * share / count)
        for other, coefficient in others.items()
        for monomial, share in in_lyndon_basis(other).items()
    ]
    return collect([(tuple(sorted(factors)), 1 / count), *corrections])


def _lyndon_factors(word: Word) -> list[Word]:
    """The last factor of a word is its earliest tail in dictionary order."""
    if not word:
        return []
    start = min(range(len(word)), key=lambda i: [(letter == 0, letter) for letter in word[i:]])
    return [*_lyndon_factors(word[:start]), word[start:]]
