"""A generic equation of a noise class, and the series of its exact solution over one step.

Each path carries its own equation: random values for the state and for every derivative of the
drift and diffusion there, tied only by what the noise class demands. A polynomial in those
derivatives that vanishes at random values vanishes identically, with probability one.
"""

import math
from collections import Counter
from functools import cache, lru_cache, partial
from itertools import combinations_with_replacement

import numpy as np

from sdeverify.symbolic.series import Series, jointly
from sdeverify.symbolic.series_noise import integrated

START = 0.6180339887  # the time at which the step starts
FIELDS = ("drift", "diffusion")
_STREAMS = (*FIELDS, "state", "chart", "test function")

Monomial = tuple[int, ...]  # the sorted variables of a derivative: 0 is time, states count from 1


class GenericEquation:
    """Arrays have the shapes of a system, `(d, paths)` and `(d, m, paths)`, in every class."""

    def __init__(self, noise: str, d: int, m: int, paths: int, draw: int = 0) -> None:
        self.noise, self.d, self.m, self.paths, self.draw = noise, d, m, paths, draw
        self.state = self._random("state", 0, d)
        self.direction = self._random("test function", 0, d)  # λ of the test function exp(λ·x)
        self._derivatives: dict[tuple[str, int], np.ndarray] = {}

    def _random(self, stream: str, degree: int, *shape: int) -> np.ndarray:
        """Fixed numbers of either sign and of about one size, so that no term is small."""
        key = [_STREAMS.index(stream), degree, self.d, self.m, self.draw]
        generator = np.random.default_rng(key)
        values = generator.uniform(-0.6, 0.6, (*shape, self.paths))
        return values + 0.5 * np.sign(values)

    def derivatives(self, name: str, degree: int) -> np.ndarray:
        """All derivatives of one degree at the start: `(monomials, d[, m], paths)`."""
        if (name, degree) not in self._derivatives:
            self._derivatives[name, degree] = self._draw(name, degree)
        return self._derivatives[name, degree]

    def _draw(self, name: str, degree: int) -> np.ndarray:
        d, monomials = self.d, _monomials(self.d, degree)
        if name == "drift":
            return self._random(name, degree, len(monomials), d)
        values = self._random(name, degree, len(monomials), d, self.m)
        if self.noise == "diagonal":
            own = [[set(monomial) <= {0, i + 1} for i in range(d)] for monomial in monomials]
            return values * (np.array(own)[:, :, None] * np.eye(d))[..., None]
        if self.noise == "additive" or (self.noise == "commutative" and self.m > 1):
            values[[any(monomial) for monomial in monomials]] = 0
            return values if self.noise == "additive" else self._pulled_back(values, degree)
        return values

    def _pulled_back(self, additive: np.ndarray, degree: int) -> np.ndarray:
        """Commuting fields b are constant in some chart φ: Dφ·b = c(t). Leibniz's rule gives b."""
        rest = additive / _factorials(self.d, degree)[:, None, None, None]
        for k in range(1, degree + 1):
            lower = self.derivatives("diffusion", degree - k)
            lower = lower / _factorials(self.d, degree - k)[:, None, None, None]
            products = np.einsum("aikp,bkjp->abijp", self._jacobian(k), lower)
            np.subtract.at(rest, _products(self.d, k, degree - k), products)
        inverse = np.linalg.inv(np.moveaxis(self._jacobian(0)[0], -1, 0))
        return np.einsum("a,pik,akjp->aijp", _factorials(self.d, degree), inverse, rest)

    def _jacobian(self, degree: int) -> np.ndarray:
        """The Taylor coefficients of Dφ, which is near the identity: `(monomials, d, d, paths)`."""
        d = self.d
        chart = self._random("chart", degree, len(_monomials(d, degree + 1)), d) / d
        values = chart[_products(d, degree, 1)[:, 1:]].swapaxes(1, 2)
        if degree == 0:
            return 0.5 * values + np.eye(d)[..., None]
        return values / _factorials(d, degree)[:, None, None, None]

    def taylor(self, name: str, degree: int, dt: int = 0, dx: int = 0) -> np.ndarray:
        """The Taylor coefficients of a derivative: `(monomials, d[, m], *dx axes, paths)`."""
        values = self.derivatives(name, degree + dt + dx)[_shifts(self.d, degree, dt, dx)]
        values = np.moveaxis(values, range(1, dx + 1), range(-dx - 1, -1))
        return values / _factorials(self.d, degree).reshape(-1, *[1] * (values.ndim - 1))

    def at_start(self, name: str, dt: int = 0, dx: int = 0) -> np.ndarray:
        return self.taylor(name, 0, dt, dx)[0]

    def value(self, name: str, offset: np.ndarray, terms: int, dt: int, dx: int) -> np.ndarray:
        """A derivative at a small offset `(1 + d, paths)` from the starting time and state."""
        total = self.at_start(name, dt, dx)
        for degree in range(1, terms if offset.any() else 0):
            powers = offset[np.array(_monomials(self.d, degree))].prod(axis=1)
            total = total + np.einsum("ap,a...p->...p", powers, self.taylor(name, degree, dt, dx))
        return total

    def series(self, name: str, offset: Series, terms: int, dt: int = 0, dx: int = 0) -> Series:
        """The same for an offset that is a series and vanishes with h."""
        total = Series.constant(self.at_start(name, dt, dx))
        if offset.valuation == math.inf:
            return total
        powers = offset = offset.between(1, terms)
        for degree in range(1, terms):
            if degree > 1:
                monomials, lower = _monomials(self.d, degree), _rows(self.d, degree - 1)
                left = powers.mapped(partial(_take, [lower[each[:-1]] for each in monomials]))
                right = offset.mapped(partial(_take, [each[-1] for each in monomials]))
                powers = left.times(right, terms)
            if not powers.keys:
                break
            total += powers.mapped(partial(_contract, self.taylor(name, degree, dt, dx)))
        return total.between(0, offset.precision)


def _take(rows: list[int], coefficients: np.ndarray) -> np.ndarray:
    return coefficients[:, rows]


def _contract(taylor: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return np.einsum("tap,a...p->t...p", powers, taylor)


@lru_cache(maxsize=32)
def generic_equation(noise: str, d: int, m: int, paths: int) -> GenericEquation:
    return GenericEquation(noise, d, m, paths)


@lru_cache(maxsize=128)
def exact_increment(equation: GenericEquation, depth: int, stratonovich: bool) -> Series:
    """X(t + h) − X(t) through √h to the power `depth`. Each Picard iteration gains one power."""
    shape = (equation.d, equation.paths)
    if depth == 0:
        return Series((), np.zeros((0, *shape)), 1)
    time = Series.of({2: 1.0}, (1, equation.paths))
    known = exact_increment(equation, depth - 1, stratonovich)
    offset = jointly(lambda *rows: np.concatenate(rows), [time, known])
    drift = equation.series("drift", offset, max(depth - 1, 1))
    diffusion = equation.series("diffusion", offset, depth)
    total = drift.substituted(partial(integrated, index=0, stratonovich=stratonovich), 2)
    for j in range(equation.m):
        column = diffusion.mapped(partial(np.take, indices=j, axis=2))
        total += column.substituted(partial(integrated, index=j + 1, stratonovich=stratonovich), 1)
    return total.between(0, depth + 1)


@cache
def _monomials(d: int, degree: int) -> list[Monomial]:
    return list(combinations_with_replacement(range(d + 1), degree))


@cache
def _rows(d: int, degree: int) -> dict[Monomial, int]:
    return {monomial: row for row, monomial in enumerate(_monomials(d, degree))}


@cache
def _factorials(d: int, degree: int) -> np.ndarray:
    powers = (Counter(monomial).values() for monomial in _monomials(d, degree))
    return np.array([math.prod(map(math.factorial, each)) for each in powers], dtype=float)


@cache
def _products(d: int, left: int, right: int) -> np.ndarray:
    """The row of the product of each two monomials of these degrees."""
    rows, columns = _rows(d, left + right), _monomials(d, right)
    return np.array([[rows[tuple(sorted(a + b))] for b in columns] for a in _monomials(d, left)])


@cache
def _shifts(d: int, degree: int, dt: int, dx: int) -> np.ndarray:
    """The row of each monomial after dt more derivatives in time and dx in each state."""
    rows = _products(d, degree, dt)[:, 0]
    for done in range(dx):
        rows = _products(d, degree + dt + done, 1)[:, 1:][rows]
    return rows
