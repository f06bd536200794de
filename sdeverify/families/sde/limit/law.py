"""The limit law of a scheme's error, from the leading terms of its local error.

If (solution − scheme)/h^order converges, its limit θ solves the equation's linearisation

    dθ = a'θ dt + Σ b_j'θ dW_j + drift dt + Σ driven_j dW_j + Σ fresh_k dV_k,   θ(0) = 0,

with V a new Wiener process. The mean of the local error at h^(order + 1) is the drift. Its terms at
h^(order + ½) are martingale increments: their regression on dW gives `driven`, and what is left
gives `fresh` (the stable limit theorem of Jacod 1997). Given W, θ is normal.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sdeverify.families.sde.proof.differentials import Differential
from sdeverify.symbolic.indices import Word, degree
from sdeverify.symbolic.integrals import moment
from sdeverify.symbolic.series_noise import Extra, expected, variable

_NEGLIGIBLE = 1e-9


class Noise(NamedTuple):
    """√h**excess × the iterated integral over `word` × extra variables of variance 1."""

    excess: int
    word: Word
    extras: tuple[Extra, ...]

    @property
    def order(self) -> float:
        return (self.excess + degree(self.word)) / 2


@dataclass(frozen=True, eq=False)
class GivenMatrix:
    """A term M·x that is known by its value for one bilinear equation, not by a formula."""

    matrix: np.ndarray
    name: str

    def text(self, indexed: bool) -> str:
        return f"{self.name}·x"


Source = Mapping[Any, float]  # a sum of Differential or GivenMatrix terms, with their coefficients


@dataclass(frozen=True)
class Law:
    order: float
    calculus: str  # of the drift a inside the sources
    drift: Source
    driven: tuple[Source, ...]  # one for each noise
    fresh: tuple[Source, ...]

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.drift, *self.driven, *self.fresh)

    def __str__(self) -> str:
        indexed = len(self.driven) > 1
        names = ["dt", *_numbered("dW", len(self.driven)), *_numbered("dV", len(self.fresh))]
        parts = [
            f"{_text(source, indexed)} {name}"
            for source, name in zip(self.sources, names, strict=True)
            if source
        ]
        note = " (a is Stratonovich's drift)" if self.calculus == "stratonovich" else ""
        return (" + ".join(parts).replace("+ −", "− ") or "0") + note


def law_at(order: float, terms: Mapping[Noise, Source], noises: int, calculus: str) -> Law:
    """The law at this scale, for a local error in Itô integrals with no law at a larger scale."""
    drift = _sum((_mean(n), source) for n, source in terms.items() if n.order == order + 1)
    # The simplest integrals first, so that each new noise is what its integral adds to the others.
    leading = sorted((n for n in terms if n.order == order + 0.5), key=lambda n: n.word[::-1])
    basis = [Noise(0, (j,), ()) for j in range(1, noises + 1)] + leading
    gram = np.array([[_covariance(one, other) for other in basis] for one in basis])
    sources = []
    for k in range(len(basis)):
        if gram[k, k] > _NEGLIGIBLE:
            column = gram[k] / math.sqrt(gram[k, k])
            gram = gram - np.outer(column, column)
            sources.append(_sum(zip(column[noises:], map(terms.get, leading), strict=True)))
    return Law(order, calculus, drift, tuple(sources[:noises]), _merged(sources[noises:]))


def _merged(fresh: Iterable[Source]) -> tuple[Source, ...]:
    """New noises whose sources are proportional act as one."""
    groups: dict[frozenset, tuple[Source, float]] = {}
    for source in filter(None, fresh):
        lead = next(iter(source.values()))
        direction = frozenset((term, round(value / lead, 9)) for term, value in source.items())
        first, variance = groups.get(direction, (source, 0.0))
        groups[direction] = first, variance + (lead / next(iter(first.values()))) ** 2
    return tuple(_sum([(math.sqrt(variance), first)]) for first, variance in groups.values())


def optimal_law(noises: int, commutative: bool) -> Law:
    """The law of the solution less its mean given the increments, which no scheme on them beats.

    Commuting noises leave the areas between each W_j and time: Newton (1983), (3.5.5). Others
    leave the Lévy areas, and order ½: Clark and Cameron (1980).
    """

    def bracket(j: int, k: int, size: float) -> dict[Differential, float]:
        return {
            Differential(j, 0, (Differential(k),)): size,
            Differential(k, 0, (Differential(j),)): -size,
        }

    columns, silent = range(1, noises + 1), tuple({} for _ in range(noises))  # type: ignore[var-annotated]
    if not commutative:
        areas = tuple(bracket(k, j, 0.5) for j, k in itertools.combinations(columns, 2))
        return Law(0.5, "stratonovich", {}, silent, areas)
    size = 1 / math.sqrt(12)
    fresh = tuple(bracket(0, j, size) | {Differential(j, 1): -size} for j in columns)
    return Law(1.0, "stratonovich", {}, silent, fresh)


def _mean(*noises: Noise) -> float:
    """Of their product, over a step of length 1."""
    extras = expected(sum(variable(extra) for noise in noises for extra in noise.extras))
    return sum(extras.values()) * float(moment(*(noise.word for noise in noises)))


@cache
def _covariance(one: Noise, other: Noise) -> float:
    return _mean(one, other) - _mean(one) * _mean(other)


def _sum(scaled: Iterable[tuple[float, Any]]) -> Source:
    total: defaultdict[Any, float] = defaultdict(float)
    for factor, source in scaled:
        for term, coefficient in source.items():
            total[term] += float(factor) * coefficient
    return {term: value for term, value in total.items() if abs(value) > _NEGLIGIBLE}


def _numbered(name: str, count: int) -> Sequence[str]:
    return [name] if count == 1 else [f"{name}{k + 1}" for k in range(count)]


def _text(source: Source, indexed: bool) -> str:
    def pieces() -> Iterator[str]:
        for term, value in source.items():
            yield ("− " if value < 0 else "+ ") + _scaled(term.text(indexed), abs(value))

    text = " ".join(pieces())
    text = text[2:] if text[0] == "+" else "−" + text[2:]
    return f"({text})" if len(source) > 1 else text


def _scaled(term: str, size: float) -> str:
    """b/2, b/√12, 2/3·b or 0.45·b."""
    inverse = 1 / size**2
    if abs(inverse - round(inverse)) < 1e-7 and 1 <= round(inverse) <= 1000:
        root = math.isqrt(round(inverse))
        divisor = str(root) if root**2 == round(inverse) else f"√{round(inverse)}"
        return term if divisor == "1" else f"{term}/{divisor}"
    fraction = Fraction(size).limit_denominator(24)
    return f"{fraction if abs(fraction - size) < _NEGLIGIBLE else f'{size:.4g}'}·{term}"
