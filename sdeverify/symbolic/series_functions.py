"""Powers, analytic functions and matrix inverses of series, by Taylor's formula.

Each expands about a leading term that is free of noise. `terms` is the number of powers of √h
kept from that term on.
"""

import math
from collections.abc import Callable

import numpy as np

from sdeverify.symbolic.series import Series, Untraceable
from sdeverify.symbolic.series_noise import order

MAX_POWER = 24
# A leading term this much smaller than the next is a guard, as in dt + 1e-12. It leads only at
# steps too small to be taken, so the expansion about it would say nothing of the scheme.
GUARD_RATIO = 1e4

Derivative = Callable[[np.ndarray, int], np.ndarray]


def _log(c: np.ndarray, n: int) -> np.ndarray:
    return -math.factorial(n - 1) / (-c) ** n if n else np.log(c)


DERIVATIVES: dict[str, Derivative] = {
    "exp": lambda c, n: np.exp(c),
    "expm1": lambda c, n: np.exp(c) if n else np.expm1(c),
    "sin": lambda c, n: (np.sin(c), np.cos(c), -np.sin(c), -np.cos(c))[n % 4],
    "cos": lambda c, n: (np.cos(c), -np.sin(c), -np.cos(c), np.sin(c))[n % 4],
    "sinh": lambda c, n: np.cosh(c) if n % 2 else np.sinh(c),
    "cosh": lambda c, n: np.sinh(c) if n % 2 else np.cosh(c),
    "arctan": lambda c, n: (1j**n * _log(1 + 1j * c, n)).imag,
    "log": _log,
    "log1p": lambda c, n: _log(1 + c, n),
}


def analytic(derivative: Derivative, series: Series, terms: int) -> Series:
    """f(series), given the n-th derivative of f at the constant term."""
    constant, rest = _split(series)
    if not rest.keys and rest.precision == math.inf:
        return Series.constant(_finite(derivative(constant, 0)))
    total = Series.constant(0.0)
    for n in reversed(range(math.ceil(terms / rest.valuation))):
        coefficient = _finite(derivative(constant, n)) / math.factorial(n)
        total = total.times(rest, terms) + Series.constant(coefficient)
    return total.between(0, terms)


def power(series: Series, exponent: float, terms: int, cap: int) -> Series:
    if abs(exponent) > MAX_POWER:
        raise Untraceable(f"it takes a power above {MAX_POWER}")
    if exponent >= 0 and exponent == int(exponent):
        total = Series.constant(np.ones(series.shape))
        for _ in range(int(exponent)):
            total = total.times(series, cap)
        return total
    if not series.keys:
        raise Untraceable("it divides by, or takes a root of, a quantity that vanishes")
    shift = series.orders[0] * exponent
    if abs(shift - round(shift)) > 1e-12:
        raise Untraceable(f"it uses dt^{shift / 2:.3g}, which is not a whole power of √dt")
    unit = series.shifted(-series.orders[0])
    _require_no_guard(unit)

    def derivative(c: np.ndarray, n: int) -> np.ndarray:
        return math.prod(exponent - k for k in range(n)) * c ** (exponent - n)

    return analytic(derivative, unit, terms).shifted(round(shift))


def inverse(matrices: Series, terms: int) -> Series:
    """Inverts over the last two axes, by Neumann's series."""
    shift = matrices.orders[0]
    constant, rest = _split(matrices.shifted(-shift))
    if np.linalg.cond(constant).max() > GUARD_RATIO**2:
        raise Untraceable("it solves a system that is singular at dt = 0")
    total = first = Series.constant(np.linalg.inv(constant))
    ratio = -first.times(rest, terms, np.matmul)
    for _ in range(math.ceil(terms / ratio.valuation)):
        total = first + ratio.times(total, terms, np.matmul)
    return total.shifted(-shift)


def _split(series: Series) -> tuple[np.ndarray, Series]:
    """The constant term, and the terms that vanish with h."""
    head = series.between(-math.inf, 1)
    if any(key != order(key) for key in head.keys):
        raise Untraceable("it applies a function other than a polynomial to the scaled noise")
    if any(head.keys) or series.precision < 1:
        raise Untraceable("it applies a function to a quantity that grows as dt shrinks")
    return head.coefficients.sum(axis=0), series.between(1, math.inf)


def _require_no_guard(unit: Series) -> None:
    sizes = np.abs(unit.coefficients)
    limits = (GUARD_RATIO ** min(n, 1.5) * sizes[0] for n in unit.orders)
    if any((size > limit).any() for size, limit in zip(sizes, limits, strict=True)):
        raise Untraceable("it divides by, or takes a root of, a quantity that nearly vanishes")


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise Untraceable("it applies a function at a point where that function is not smooth")
    return values
