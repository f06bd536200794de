"""Expectations over the noise of many steps, where a product rule would have too many nodes.

All axes rest at 0, and the mean is built up from the effect of moving one at a time, and then two.
Each axis that enters a mean brings a factor h. So single axes give every term below h², and pairs
every term below h³.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.noise.brownian import DISCRETE_LAWS
from sdeverify.noise.quadrature import Axis, Rule, Values, gauss_hermite

_PAIR_RULE = gauss_hermite(2)  # an axis enters a pair's term by its variance alone


@dataclass(frozen=True)
class SparseRule:
    numbers: Mapping[Axis, int]
    moved: Array  # at each node, the numbers of the axes that are not 0, or −1, (2, nodes)
    points: Array  # their values, (2, nodes)
    weights: Array  # node 0 is the one at rest

    @classmethod
    def of(cls, rules: Mapping[Axis, Rule], pairs: Iterable[tuple[Axis, Axis]] = ()) -> SparseRule:
        numbers = {axis: number for number, axis in enumerate(rules)}
        weights: dict[tuple[tuple[int, float], ...], float] = {(): 1.0}

        def add(weight: float, *moves: tuple[int, float]) -> None:
            weights[moves] = weights.get(moves, 0.0) + weight

        for axis, rule in rules.items():
            add(-1.0)
            for point, weight in zip(*rule, strict=True):
                add(weight, (numbers[axis], point))
        for first, second in pairs:
            for one, other in itertools.product(_PAIR_RULE[0], repeat=2):
                moves = (numbers[first], one), (numbers[second], other)
                for weight, kept in ((1, moves), (-1, moves[:1]), (-1, moves[1:]), (1, ())):
                    add(weight / 4, *kept)
        nodes = np.array([[*moves, (-1, 0.0), (-1, 0.0)][:2] for moves in weights])
        return cls(numbers, nodes[..., 0].T, nodes[..., 1].T, np.array(list(weights.values())))

    def values(self, nodes: slice = slice(None)) -> Values:
        moved, points = self.moved[:, nodes], self.points[:, nodes]
        return lambda axis: (points * (moved == self.numbers.get(axis, -2))).sum(axis=0)


def axes_read(run: Callable[[Values, int], object]) -> list[Axis]:
    """Those that `run(values, paths)` asks for."""
    asked: list[Axis] = []

    def value(axis: Axis) -> Array:
        asked.append(axis)
        return np.full(3, 0.3)

    run(value, 3)
    return list(dict.fromkeys(asked))


def axis_rule(axis: Axis, nodes: int) -> Rule:
    return gauss_hermite(nodes) if axis.law == "normal" else DISCRETE_LAWS[axis.law]
