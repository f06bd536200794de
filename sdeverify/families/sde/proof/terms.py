"""Names for the terms of a local error: elementary differentials times iterated integrals.

The noise part of a term is known exactly. Its other part is an array of values on random
equations, and a linear solve, with more equations than unknowns, finds the differentials in it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from sdeverify.core.records import Defect
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.limit.law import Noise
from sdeverify.families.sde.proof.bilinear import NAMING_STATES, is_product
from sdeverify.families.sde.proof.differentials import (
    Differential,
    applied,
    differentials,
    forests,
    joined,
    primes,
    raised,
    scalar_text,
)
from sdeverify.families.sde.proof.generic import GenericEquation, exact_increment
from sdeverify.families.sde.proof.trace import equation_for, traced_increment
from sdeverify.stats.powers import ROUNDED
from sdeverify.symbolic.indices import degree
from sdeverify.symbolic.series import Series, TooLarge, Untraceable
from sdeverify.symbolic.series_noise import Extra, as_integrals, expected, factors

ROUND_OFF = 1e-10  # relative to the terms of the same power; a 16-digit tableau is far inside
_PATH_COUNTS = (31, 61, 127, 251)

Expand = Callable[[Scheme, GenericEquation, int], Series]  # a step's increment, to that depth
Forest = tuple[Differential, ...]


@dataclass(frozen=True)
class ErrorTerm:
    """coefficient × differential × noise: one term of the solution minus the step.

    The integral is Itô's, so without extras a term has mean zero unless its word is all zeros.
    """

    coefficient: float
    differential: Differential
    noise: Noise

    @property
    def order(self) -> float:
        """The term is of size h to this power."""
        return self.noise.order


def local_error(
    scheme: Scheme, noises: int = 1, order: float = 2, last_in_mean: bool = False
) -> tuple[ErrorTerm, ...]:
    """Every term of the local error through h**order, or at that power only those of its mean.

    The drift in a differential is that of the scheme's calculus. Raises Untraceable.
    """
    states = {"1d": 1, "diagonal": noises}.get(scheme.noise, max(3, noises))
    depth = round(2 * order)
    equation = _equation(scheme, states, noises, len(_library(scheme, depth, noises, 1)) / states)
    fit = cache(lambda power: _Fit(equation, _library(scheme, power, noises, 1), 0))
    terms = []
    for noise, values in error_values(scheme, equation, depth, last_in_mean).items():
        coefficients = fit(round(2 * noise.order)).coefficients(values)
        if coefficients is None:
            raise Untraceable("its error is not made of elementary differentials")
        terms += [ErrorTerm(c, tree, noise) for (tree,), c in coefficients.items()]
    return tuple(terms)


def error_values(
    scheme: Scheme, equation: GenericEquation, depth: int, last_in_mean: bool
) -> dict[Noise, np.ndarray]:
    """What multiplies each Itô integral in the solution minus the step, (d, paths)."""
    exact = exact_increment(equation, depth, scheme.calculus == "stratonovich")
    step = traced_increment(scheme, equation, depth, twice=True)
    values: dict[Noise, np.ndarray] = {}
    for power in range(int(min(step.valuation, 1)), depth + 1):
        if last_in_mean and power == depth:
            step, exact = step.substituted(expected), exact.substituted(expected)
        values |= {n: v[1] - v[0] for n, v in _differing(step, exact, power, False).items()}
    return values


def gap(found: Series, needed: Series, power: int) -> float:
    """The largest difference between two series in their terms with this power of √h."""
    error = found.between(power, power + 1) - needed.between(power, power + 1)
    size = float(np.abs(error.coefficients).max(initial=0))
    scale = np.abs(needed.between(power, power + 1).coefficients).max(initial=1)
    return size if size > ROUND_OFF * scale else 0.0


def moments(increment: Series, equation: GenericEquation, depth: int) -> list[Series]:
    """E (λ·increment)ⁿ / n! for n = 1…depth: the parts of E φ(next state) for φ = exp(λ·x)."""
    scalar = increment.between(1, depth + 1).mapped(lambda c: (c * equation.direction).sum(axis=1))
    powers = [scalar]
    for n in range(2, depth + 1):
        powers.append(powers[-1].times(scalar.times(Series.constant(1 / n), math.inf), depth + 1))
    return [power.substituted(expected) for power in powers]


def name_defects(
    scheme: Scheme,
    sizes: tuple[int, int],
    power: int,
    condition: str,
    expand: Expand = traced_increment,
) -> tuple[Defect, ...]:
    """The terms with this power of √h that break the condition, at (states, noises)."""
    (d, m), depth, stratonovich = sizes, max(power, 1), scheme.calculus == "stratonovich"
    weak = condition == "weak"
    libraries = {n: _library(scheme, power, m, n) for n in range(1, depth + 1 if weak else 2)}
    if d == 1 and scheme.equation == "any":
        libraries = {n: _one_of_each_product(library) for n, library in libraries.items()}
    equation = _equation(scheme, d, m, max(map(len, libraries.values())) / (1 if weak else d))
    step = expand(scheme, equation, depth)
    if power == 0 and step.keys[:1] == (0,):
        share = 1 + step.coefficients[0] / equation.state
        if np.ptp(share) < ROUNDED:
            return (Defect("x", tidy(share.mean()), "1", condition, "x"),)
    pair = [step, exact_increment(equation, depth, stratonovich)]
    if condition == "mean":
        pair = [series.substituted(expected) for series in pair]
    pairs = zip(*(moments(s, equation, depth) for s in pair), strict=True) if weak else [pair]
    defects = []
    for n, (found, needed) in enumerate(pairs, start=1):
        if terms := _differing(found, needed, power, stratonovich):
            fit = _Fit(equation, libraries[n], n if weak else 0)
            for noise, values in terms.items():
                label = _NoiseLabel(noise, stratonovich)
                defects += fit.defects(label, label.scale * values, condition)
    return tuple(defects)


def _equation(scheme: Scheme, d: int, m: int, unknowns: float) -> GenericEquation:
    if scheme.equation == "bilinear":
        # All paths share the matrices, so only their size can tell their products apart.
        if scheme.noise in ("1d", "diagonal") or m not in NAMING_STATES:
            raise Untraceable("its products of matrices cannot be told apart")
        d = NAMING_STATES[m]
    for paths in _PATH_COUNTS:
        if paths > unknowns + 8:
            return equation_for(scheme, d, m, paths)
    raise TooLarge("its error has too many possible terms")


def _differing(
    found: Series, needed: Series, power: int, stratonovich: bool
) -> dict[Noise, np.ndarray]:
    """For each integral whose coefficients differ at this power, the two coefficients."""
    pair = [series.between(power, power + 1) for series in (found, needed)]

    def kind(key: int) -> tuple[tuple[Extra, ...], int]:
        words, extras = factors(key)
        return extras, sum(map(degree, words)) % 2

    # Monomials are brought to one degree by powers of h, and to the term's own where they can be.
    degrees: dict[tuple, int] = defaultdict(int)
    for key in pair[0].keys + pair[1].keys:
        extras, parity = kind(key)
        own = power if not extras and power % 2 == parity else 0
        degrees[kind(key)] = max(degrees[kind(key)], own, sum(map(degree, factors(key)[0])))
    table: dict[Noise, np.ndarray] = defaultdict(lambda: np.zeros((2, *needed.shape)))
    for side, series in enumerate(pair):
        for key, values in zip(series.keys, series.coefficients, strict=True):
            total = degrees[kind(key)]
            for word, share in as_integrals(key, total, stratonovich).items():
                table[Noise(power - total, word, kind(key)[0])][side] += share * values
    floor = ROUNDED / 2
    return {noise: v for noise, v in sorted(table.items()) if np.abs(v[0] - v[1]).max() > floor}


def _library(scheme: Scheme, power: int, noises: int, trees: int) -> list[Forest]:
    """The candidates, likeliest first: those of the right weight, then those that slips bring."""
    weights = dict.fromkeys([power, *range(1, max(power, 4 if noises == 1 else 3) + 1)])
    library = [f for weight in weights for f in forests(weight, noises) if len(f) == trees]
    if trees == 1:
        low = (tree for weight in (2, 3) for tree in differentials(weight, noises))
        library += [(tree.transposes(),) for tree in low if tree.transposes() != tree]
    return [f for f in library if scheme.equation == "any" or all(map(is_product, f))]


def _one_of_each_product(library: list[Forest]) -> list[Forest]:
    names = {scalar_text(forest, True, False): forest for forest in library}
    return [forest for name, forest in names.items() if "ᵀ" not in name]


class _NoiseLabel:
    """How the noise part of a term is written. I(0,0) is h²/2, so its coefficient is scaled."""

    def __init__(self, noise: Noise, stratonovich: bool) -> None:
        self.excess, self.word, self.extras = noise
        self.letter, self.scale = "J" if stratonovich else "I", 1.0
        if not any(self.word):
            self.scale = 1 / math.factorial(len(self.word))
            self.excess, self.word = self.excess + degree(self.word), ()

    def text(self, latex: bool) -> str:
        half = f"h^{{{self.excess}/2}}" if latex else f"h^({self.excess}/2)"
        step = raised("h", self.excess // 2, latex) if self.excess % 2 == 0 else half
        indices = f"({','.join(map(str, self.word))})"
        integral = f"{self.letter}_{{{indices}}}" if latex else self.letter + indices
        extras = [
            raised(f"\\xi_{{{e.number + 1}}}" if latex else f"ξ{e.number + 1}", n, latex)
            for e, n in {extra: self.extras.count(extra) for extra in self.extras}.items()
        ]
        return joined([step if self.excess else "", integral if self.word else "", *extras], latex)


class _Fit:
    """Writes values on the random equations as a sum of differentials, or of φ⁽ⁿ⁾ applied to n."""

    def __init__(self, equation: GenericEquation, library: Sequence[Forest], moment: int) -> None:
        self._equation, self._moment = equation, moment
        value = cache(lambda tree: tree.evaluate(cache(equation.at_start)))
        self._columns: dict[Forest, np.ndarray] = {}
        basis = np.empty((0, equation.paths * (1 if moment else equation.d)))
        for forest in library:
            column = value(forest[0]).ravel()
            if moment:
                column = np.prod([(value(t) * equation.direction).sum(axis=0) for t in forest], 0)
            # A noise class makes some differentials equal or zero; the first of each kind stays.
            new = column - (basis @ column) @ basis
            new -= (basis @ new) @ basis
            if np.linalg.norm(new) > 1e-8 * (1 + np.linalg.norm(column)):
                basis = np.vstack([basis, new / np.linalg.norm(new)])
                self._columns[forest] = column
        self._matrix = np.array(list(self._columns.values())).reshape(basis.shape).T
        self._solver = np.linalg.solve(basis @ self._matrix, basis)

    def coefficients(self, values: np.ndarray) -> dict[Forest, float] | None:
        values = values.ravel()
        solution, size = self._solver @ values, np.abs(values).max(initial=1)
        if np.abs(self._matrix @ solution - values).max() > ROUNDED * size:
            return None
        pairs = zip(self._columns, solution, strict=True)
        return {forest: float(c) for forest, c in pairs if abs(c) > ROUNDED / 4}

    def text(self, forest: Forest, latex: bool = False) -> str:
        indexed = self._equation.m > 1
        test = ("\\varphi" if latex else "φ") + primes(self._moment, latex) if self._moment else ""
        if self._equation.d == 1:
            return joined([test, scalar_text(forest, indexed, latex)], latex)
        return applied(test, [tree.text(indexed, latex) for tree in forest], latex)

    def defects(self, noise: _NoiseLabel, values: np.ndarray, condition: str) -> list[Defect]:
        found, needed = values
        right, errors = self.coefficients(needed) or {}, self.coefficients(found - needed)
        if not errors:
            parts = (f"{tidy(c)}·{self.text(forest)}" for forest, c in right.items())
            wanted = " + ".join(part.removeprefix("1·") for part in parts)
            term = joined([self.text(()) if self._moment else "", noise.text(False)], False)
            odd = "not made of elementary differentials"
            return [Defect(term or "free of h", odd, wanted or "0", condition)]
        return [
            Defect(
                joined([self.text(forest), noise.text(False)], False),
                tidy(right.get(forest, 0) + error),
                tidy(right.get(forest, 0)),
                condition,
                joined([self.text(forest, True), noise.text(True)], True),
            )
            for forest, error in errors.items()
        ]


def tidy(value: float) -> str:
    """1/2 and 1/6 as fractions, 0.9 and 1.0001 as decimals."""
    fraction = Fraction(value).limit_denominator(720)
    decimal = fraction.denominator % 5 == 0 and 10**6 % fraction.denominator == 0
    if abs(fraction - value) < ROUNDED / 10 and not decimal:
        return str(fraction)
    return f"{round(value, 6) + 0:.10g}"
