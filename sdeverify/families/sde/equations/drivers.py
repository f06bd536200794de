"""The functionals of W in which exact solutions are written, known by their symbols' names.

W1, W2, … are the noises; Z1 = ∫W1 ds; Q1 = ∫W1² ds; A12 = ½∫(W1 dW2 − W2 dW1). With one noise
the number may be left out. Together they solve an SDE of their own, so Itô's formula applies.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError

_NAME = re.compile(r"([WZQ])_?(\d*)|A_?(\d)(\d)")
_INTEGRALS = {"W": "dW", "Z": "dZ", "Q": "dQ"}
# (t, a function from an integral's name to its value over [0, t]) -> X_t, (d, paths)
Solution = Callable[[Any, Callable[[str], Array]], Array]


@dataclass(frozen=True)
class Driver:
    symbol: sp.Symbol
    integral: str  # the attribute of a Brownian stretch that holds it
    index: tuple[int, ...]


def parse_driver(symbol: sp.Symbol) -> Driver:
    match = _NAME.fullmatch(symbol.name)
    if match is None:
        raise InputError(
            f"The solution has the unknown symbol {symbol.name}. It may use t, the noises W or "
            "W1, W2, …, their integrals Z1 = ∫W1 ds and Q1 = ∫W1² ds, and Lévy areas such as A12. "
            "Substitute a number for any parameter."
        )
    if match[1]:
        return Driver(symbol, _INTEGRALS[match[1]], (int(match[2] or 1) - 1,))
    return Driver(symbol, "area", (int(match[3]) - 1, int(match[4]) - 1))


def drivers_of(symbols: Iterable[sp.Symbol], noises: int) -> list[Driver]:
    """Each of the `noises` W in order, then the other drivers among the symbols."""
    found: dict[tuple[str, tuple[int, ...]], Driver] = {}
    for driver in map(parse_driver, sorted(symbols, key=str)):
        if not all(0 <= j < noises for j in driver.index):
            raise InputError(
                f"The solution uses {driver.symbol}, but the noises are numbered 1 to {noises}."
            )
        twin = found.setdefault((driver.integral, driver.index), driver)
        if twin is not driver:
            raise InputError(f"{twin.symbol} and {driver.symbol} mean the same. Use one symbol.")
    wieners = [
        found.pop(("dW", (j,)), Driver(sp.Symbol(f"W{j + 1}"), "dW", (j,))) for j in range(noises)
    ]
    return wieners + list(found.values())


def driver_equation(drivers: list[Driver], noises: int) -> tuple[sp.Matrix, sp.Matrix]:
    """The drift and diffusion of the drivers."""
    W = [driver.symbol for driver in drivers[:noises]]
    drift, diffusion = sp.zeros(len(drivers), 1), sp.zeros(len(drivers), noises)
    for row, driver in enumerate(drivers):
        j, k = driver.index[0], driver.index[-1]
        if driver.integral == "dW":
            diffusion[row, j] = 1
        elif driver.integral == "area":
            diffusion[row, k] += W[j] / 2
            diffusion[row, j] -= W[k] / 2
        else:
            drift[row] = W[j] if driver.integral == "dZ" else W[j] ** 2
    return drift, diffusion
