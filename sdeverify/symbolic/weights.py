"""What multiplies each coefficient of an expansion: an integral, written in the sampled noise.

A weight is a polynomial {monomial: coefficient}. A monomial is a sorted tuple of factors
(name, labels): dt; dW, dZ and dQ with one label; an integral I or J with its word; and delta,
which is 1 if all its labels are the same noise and 0 otherwise.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from math import factorial

from sdeverify.symbolic import integrals
from sdeverify.symbolic.indices import Word, instances, noise_letters
from sdeverify.symbolic.integrals import Pairs, collect, contractions

Factor = tuple[str, Word]
Monomial = tuple[Factor, ...]
Polynomial = dict[Monomial, Fraction]

DT: Factor = ("dt", ())
ONE_NOISE = ("1d", "scalar")
_SAMPLED = {(0,): "dt", (1,): "dW", (1, 0): "dZ", (1, 1, 0): "dQ"}


def exact(pattern: Word, calculus: str, noise: str) -> Polynomial:
    """The integral, in as little noise as the noise class allows; itself if it cannot be had."""
    labels = noise_letters(pattern)
    if len(labels) == len(pattern) and noise != "general":
        # Commuting noises make the coefficient symmetric, so only the symmetric part counts.
        if calculus == "ito":
            return smoothed(pattern, calculus)
        return {_increments(labels): Fraction(1, factorial(len(labels)))}
    if not labels:
        return mean(pattern, calculus)
    if len(labels) == 1 or noise in ONE_NOISE:
        reduced = _in_one_noise(pattern, calculus)
        if reduced is not None:
            return reduced
    return {(("I" if calculus == "ito" else "J", pattern),): Fraction(1)}


def smoothed(pattern: Word, calculus: str) -> Polynomial:
    """The mean of the integral given the increments dW.

    An Itô integral of length l with n zeros has the mean dt**n / l! times the Hermite
    polynomial of its increments: both have the same covariance with every exp(θ·dW).
    """
    return collect(
        (
            _monomial(word.count(0) + len(paired), pairs + paired, _increments(single)),
            share * (-1) ** len(paired) / factorial(len(word)),
        )
        for pairs, word, share in _in_ito(pattern, calculus)
        for paired, single in _matchings(noise_letters(word))
    )


def mean(pattern: Word, calculus: str) -> Polynomial:
    return collect(
        (_monomial(len(word), pairs, ()), share / factorial(len(word)))
        for pairs, word, share in _in_ito(pattern, calculus)
        if not any(word)
    )


def at_noises(weight: Polynomial, chosen: Mapping[int, int]) -> Polynomial:
    """The weight with an actual noise put for each label."""
    terms = []
    for monomial, coefficient in weight.items():
        factors = [(name, tuple(chosen[label] for label in word)) for name, word in monomial]
        if all(len(set(word)) == 1 for name, word in factors if name == "delta"):
            terms.append((tuple(sorted(f for f in factors if f[0] != "delta")), coefficient))
    return collect(terms)


def at_one_noise(weight: Polynomial, pattern: Word) -> Polynomial:
    return at_noises(weight, next(instances(pattern, 1))[1])


def is_sampled(factor: Factor) -> bool:
    """Whether a step's argument `w` supplies it."""
    name, word = factor
    return name not in ("I", "J") or len(word) == 2


def _in_one_noise(pattern: Word, calculus: str) -> Polynomial | None:
    word = tuple(min(label, 1) for label in pattern)
    labels = noise_letters(pattern)
    same: list[Factor] = [("delta", labels)] if len(labels) > 1 else []
    combination = integrals.to_stratonovich(word) if calculus == "ito" else {word: Fraction(1)}
    terms = []
    for other, share in combination.items():
        for basis, coefficient in integrals.in_lyndon_basis(other).items():
            if not set(basis) <= set(_SAMPLED):
                return None
            factors = [(_SAMPLED[part], labels[:1] if any(part) else ()) for part in basis]
            halves = 2 ** basis.count((1, 1, 0))
            terms.append((tuple(sorted(factors + same)), share * coefficient / halves))
    return collect(terms)


def _in_ito(pattern: Word, calculus: str) -> list[tuple[Pairs, Word, Fraction]]:
    if calculus == "ito":
        return [((), pattern, Fraction(1))]
    return [(pairs, word, Fraction(1, 2 ** len(pairs))) for pairs, word in contractions(pattern)]


def _matchings(labels: Word) -> Iterator[tuple[Pairs, Word]]:
    """Every way to pair off some of the labels: the pairs, and the labels left single."""
    if not labels:
        yield (), ()
        return
    first, rest = labels[0], labels[1:]
    for pairs, single in _matchings(rest):
        yield pairs, (first, *single)
    for i, partner in enumerate(rest):
        for pairs, single in _matchings(rest[:i] + rest[i + 1 :]):
            yield ((first, partner), *pairs), single


def _increments(labels: Word) -> Monomial:
    return tuple(("dW", (label,)) for label in labels)


def _monomial(dt_power: int, pairs: Pairs, factors: Monomial) -> Monomial:
    return tuple(sorted([*[DT] * dt_power, *(("delta", pair) for pair in pairs), *factors]))
