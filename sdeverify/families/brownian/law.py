"""Statistics of Brownian integrals whose expectations are known exactly.

Over unit time, W ~ N(0, 1) and H = ∫W ds − W/2 ~ N(0, 1/12) are independent for each noise. The
Lévy area is A_jk = H_j W_k − W_j H_k + b_jk, where b is the area of the bridge. Lévy's formula
gives the characteristic functions of A given W, and of b. Moments name a fault; the bounded
statistics see what moments miss.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.stats.measured import described


class Statistic(NamedTuple):
    name: str
    found: float
    exact: float
    stderr: float

    @classmethod
    def of(cls, name: str, values: Array, exact: float) -> Self:
        sample = described(values)
        return cls(name, float(sample.mean), exact, float(sample.std_mean))

    @property
    def score(self) -> float:
        """The distance from the exact value, in standard errors."""
        return abs(self.found - self.exact) / max(self.stderr, 1e-12)


@dataclass(frozen=True)
class Unit:
    """The integrals over an interval, scaled to unit time: W and H (m, paths), A (m, m, paths)."""

    W: Array
    H: Array | None
    A: Array | None

    @classmethod
    def of(cls, integrals: Mapping[str, Array], length: float) -> Self:
        W = integrals["dW"] / length**0.5
        H = integrals["dZ"] / length**1.5 - W / 2 if "dZ" in integrals else None
        return cls(W, H, integrals["area"] / length if "area" in integrals else None)

    def normals(self) -> dict[str, Array]:
        """Independent standard normals, if the source is right."""
        named = {f"W{j + 1}": row for j, row in enumerate(self.W)}
        if self.H is not None:
            named |= {f"√12·H{j + 1}": math.sqrt(12) * row for j, row in enumerate(self.H)}
        return named

    def variables(self) -> dict[str, Array]:
        """Everything, with mean 0 and variance 1."""
        if self.A is None:
            return self.normals()
        pairs = itertools.combinations(range(len(self.W)), 2)
        return self.normals() | {f"2A{j + 1}{k + 1}": 2 * self.A[j, k] for j, k in pairs}


def standard_normal(name: str, z: Array) -> Iterator[Statistic]:
    square = z * z
    yield Statistic.of(f"E[{name}]", z, 0)
    yield Statistic.of(f"E[({name})²]", square, 1)
    yield Statistic.of(f"E[({name})⁴ − 6({name})²]", square * (square - 6), -3)
    for frequency in (1, 2, 4):
        wave = math.exp(-(frequency**2) / 2)
        yield Statistic.of(f"E[cos({frequency}·{name})]", np.cos(frequency * z), wave)
        yield Statistic.of(f"E[sin({frequency}·{name})]", np.sin(frequency * z), 0)


def independent(first: Mapping[str, Array], second: Mapping[str, Array]) -> Iterator[Statistic]:
    """Correlations between each variable of one set and each of the other, and of their sizes."""

    def features(variables: Mapping[str, Array]) -> tuple[list[str], Array]:
        names = [*variables, *(f"|{name}|" for name in variables)]
        rows = np.array([*variables.values(), *map(np.abs, variables.values())])
        rows -= rows.mean(axis=1, keepdims=True)
        return names, rows / np.maximum(rows.std(axis=1, keepdims=True), 1e-300)

    (left, x), (right, y) = features(first), features(second)
    paths = x.shape[1]
    for (j, k), value in np.ndenumerate(x @ y.T / paths):
        yield Statistic(f"corr({left[j]}, {right[k]})", float(value), 0, paths**-0.5)


def gaussian_law(normals: Mapping[str, Array]) -> Iterator[Statistic]:
    names = list(normals)
    for index, name in enumerate(names):
        yield from standard_normal(name, normals[name])
        if index:
            yield from independent({n: normals[n] for n in names[:index]}, {name: normals[name]})


def area_law(unit: Unit) -> Iterator[Statistic]:
    W, H, A = unit.W, unit.H, unit.A
    if A is None:
        return
    for j, k in itertools.combinations(range(len(W)), 2):
        name, area, radius = f"A{j + 1}{k + 1}", A[j, k], W[j] ** 2 + W[k] ** 2
        yield Statistic.of(f"E[{name}]", area, 0)
        yield Statistic.of(f"E[{name}²]", area**2, 1 / 4)
        yield Statistic.of(f"E[{name}·W{j + 1}·W{k + 1}]", area * W[j] * W[k], 0)
        for frequency in (2, 4, 8):
            half = frequency / 2
            given = half / math.sinh(half) * np.exp(radius / 2 * (1 - half / math.tanh(half)))
            wave = np.cos(frequency * area)
            label = f"cos({frequency}·{name})"
            yield Statistic.of(f"E[{label} − its mean given W]", wave - given, 0)
            yield Statistic.of(f"cov({label} − its mean given W, |W|²)",
                               (wave - given) * (radius - 2), 0)  # fmt: skip
        for other in set(range(len(W))) - {j, k}:
            product = A[other, j] * A[other, k] * W[j] * W[k]
            label = f"A{other + 1}{j + 1}·A{other + 1}{k + 1}·W{j + 1}·W{k + 1}"
            yield Statistic.of(f"E[{label}]", product, 1 / 12)
        if H is not None:
            yield from _bridge_area_law(unit, j, k)


def _bridge_area_law(unit: Unit, j: int, k: int) -> Iterator[Statistic]:
    W, H, A = unit.W, unit.H, unit.A
    assert H is not None and A is not None
    wedge = H[j] * W[k] - W[j] * H[k]
    b, name = A[j, k] - wedge, f"A{j + 1}{k + 1} − H∧W"
    yield Statistic.of(f"E[A{j + 1}{k + 1}·H∧W]", A[j, k] * wedge, 1 / 6)
    yield Statistic.of(f"E[({name})²]", b**2, 1 / 12)
    spread = H[j] ** 2 + H[k] ** 2  # E[b² | H] = 1/20 + spread/5
    yield Statistic.of(f"cov(({name})², |H|²)", (b**2 - 1 / 12) * (spread - 1 / 6), 1 / 180)
    for frequency in (4, 8):
        exact = frequency / 2 / math.sinh(frequency / 2)
        yield Statistic.of(f"E[cos({frequency}({name}))]", np.cos(frequency * b), exact)


def bridge_law(whole: Unit, first: Unit, share: float) -> Iterator[Statistic]:
    """Given the whole interval, the law of its first `share`. What is new must be independent."""
    mean, variance = share * whole.W, share * (1 - share)
    if whole.H is not None:
        mean, variance = mean + 6 * variance * whole.H, variance * (1 - 3 * variance)
    surprise = share**0.5 * first.W - mean
    new = {f"new W{j + 1}": row / variance**0.5 for j, row in enumerate(surprise)}
    if share == 0.5 and whole.H is not None and first.H is not None:
        # The first half has the space-time area H/4 − surprise/2 + N(0, 1/48).
        rest = share**0.5 * first.H - whole.H / 4 + surprise / 2
        new |= {f"new H{j + 1}": row * math.sqrt(48) for j, row in enumerate(rest)}
    yield from gaussian_law(new)
    yield from independent(new, whole.normals())
