"""Expectations over the noise of many steps, where a product rule would have too many nodes.

All axes rest at 0, and the mean is built up from the effect of moving one at a time, and then two.
Each axis that enters a mean brings a factor h. So single axes give every term below h², and pairs
every term below h³.
"""

from __future__ import annotations

import itertools
import math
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
            moves = tuple(move for move in moves if move[1] != 0)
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

    def repeated(self, times: int) -> SparseRule:
        moved, points, weights = (
            np.tile(each, times) for each in (self.moved, self.points, self.weights)
        )
        return SparseRule(self.numbers, moved, points, weights / times)

    def values(self, nodes: slice = slice(None)) -> Values:
        moved, points = self.moved[:, nodes], self.points[:, nodes]
        table = np.zeros((len(self.numbers) + 1, moved.shape[1]))  # the last row stays at rest
        table[moved.astype(int), np.arange(moved.shape[1])] = points
        return lambda axis: table[self.numbers.get(axis, -1)]


def paired_rule(rules: Mapping[Axis, Rule]) -> tuple[dict[Axis, Array], Array]:
    """In place of `tensor_rule`, with every pair of axes."""
    rule = SparseRule.of(rules, itertools.combinations(rules, 2))
    value = rule.values()
    return {axis: value(axis) for axis in rules}, rule.weights


def axes_read(run: Callable[[Values, int], object], steps: int) -> dict[Axis, Axis]:
    """Those that `run(values, paths)` asks for, each with its place: its step, and its name there.

    Extra variables are numbered through the run, so they are taken to be drawn evenly.
    """
    asked: list[Axis] = []

    def value(axis: Axis) -> Array:
        asked.append(axis)
        return np.full(3, 0.3)

    run(value, 3)
    draws = list(dict.fromkeys(axis.name for axis in asked if axis.is_extra))
    places = {axis: axis for axis in asked}
    for axis in asked:
        if axis.is_extra:
            step, number = divmod(draws.index(axis.name), math.ceil(len(draws) / steps))
            places[axis] = axis._replace(name=f"extra{number}", step=step)
    return places


def axis_rule(axis: Axis, nodes: int) -> Rule:
    return gauss_hermite(nodes) if axis.law == "normal" else DISCRETE_LAWS[axis.law]
