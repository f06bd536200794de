"""The local errors of a solver with memory: a few dozen steps, over a time that shrinks with h.

What its start and its end get wrong happens once, and so may be as large as the global error. What
it gets wrong in every step adds up, as for a step without memory. That part shows as the error's
dependence on the noise of some middle steps, and as the growth of its mean with their number.
A memory fades, so a term counts only if a longer run finds it again.
"""

import copy
import itertools
import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.evidence.probe import LocalError, powers_below
from sdeverify.families.sde.checks.one_step import SAMPLES, WEAK_REACH, Solution, finite
from sdeverify.families.sde.simulation.local import LocalSolution
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.brownian import LEGENDRE_TERMS, Brownian, Joined, Uneven
from sdeverify.noise.increment import Extra, Increment
from sdeverify.noise.quadrature import Axis, NoQuadrature, Values, draw, realise
from sdeverify.noise.sparse_rule import SparseRule, axes_read, axis_rule
from sdeverify.noise.streams import stream

STEPS = 2.0 ** -np.arange(8, 21)
_FOR_MOMENTS = 11  # of them. On a path every half power of h is present, so limits settle later.
# For each rule in turn: the steps in which a memory may fade, and the nodes on an axis. A solver
# may do something every few steps, so the counts have many divisors.
RULES = ((12, 4), (24, 6), (60, 12))
BLOCK = RULES[0][0]
# No two steps in a row are equal, nor is the first of the mean length. Their ratios are within the
# bound 1 + √2 of BDF2, and of most methods with variable steps.
UNEVEN = np.array([0.75, 1.0, 1.625, 0.875]) / 1.0625
# Randomness of the scheme's own is no axis. It has to be of a higher power, and averaged away.
_SHORTER, _REPEATS = 2.0**-8, 32
_MOST_WORK = 3e6  # nodes × steps, in one run
_BATCH = 4096
# Where each path is a call of its own: paths, nodes for each rule, and long steps left out.
_FEW_SAMPLES, _FEW_NODES, _SPARED = 3, (3, 4, 8), 3


class ManySteps:
    steps_taken = 3 * BLOCK

    def __init__(self, site: Stepper, solution: Solution, seed: int, uneven: bool) -> None:
        self._site, self._solution, self._seed, self._uneven = site, solution, seed, uneven
        self._samples = _FEW_SAMPLES if site.scheme.is_one_by_one else SAMPLES
        self._path_steps = STEPS if site.traits.repeatable else _SHORTER * STEPS
        self.steps = self._path_steps[:_FOR_MOMENTS]
        self._is_sparing = site.scheme.is_one_by_one and site.traits.repeatable
        if self._is_sparing and max(site.scheme.orders.values(), default=0) <= 1:
            self.steps = self.steps[_SPARED:]
        self.places, self.rule = cache(self._places), cache(self._rule)
        self._noise, self._true_moves = cache(self._draw), cache(self._solved)
        self._on_paths, self._moments = cache(self._path_errors), cache(self._moment_errors)

    def only_at(self, steps: Array) -> "ManySteps":
        other = copy.copy(self)
        other._path_steps = other.steps = steps
        other._on_paths, other._moments = cache(other._path_errors), cache(other._moment_errors)
        return other

    def errors(self, claim: str, claimed: float) -> list[LocalError]:
        problem = self._site.problem
        moments = None if claim == "weak" else problem.states
        pairs = powers_below(claimed + 1) >= 2 or self._moves_at_rest()

        def error(
            name: str, loss: float, measure: Callable[[int], Array], reach: float
        ) -> LocalError:
            highest = min(powers_below(claimed + loss), reach)
            steps = self._path_steps if name in ("mean-square", "start-up") else self.steps
            is_costly = self._site.scheme.is_one_by_one
            return LocalError(name, loss, steps, measure, highest, len(RULES), is_costly=is_costly)

        def at_start(rule: int) -> Array:
            return self._moments(RULES[rule][0], rule, pairs)[:, :moments]

        def growth(rule: int) -> Array:
            steps = RULES[rule][0]
            longer = self._moments(2 * steps, rule, pairs)[:, :moments]
            return (longer - at_start(rule)) / steps

        def in_the_middle(rule: int) -> Array:
            first, second = self._on_paths(RULES[rule][0])
            return (first - second) / math.sqrt(2 * BLOCK)

        if claim == "weak":  # pairs of axes give the terms below h³
            return [
                error("moment", 1.0, growth, WEAK_REACH - 0.5),
                error("start-up moment", 0.0, at_start, WEAK_REACH - 0.5),
            ]
        reach = LocalSolution.reach(problem)
        # One step shows most faults at a small share of the cost. A pass needs every step.
        first_try = [error("mean", 1.0, self._growth_of_one_step, reach + 0.5)]
        return [
            error("mean-square", 0.5, in_the_middle, reach),
            *(first_try if self._is_sparing and not (pairs or self._uneven) else []),
            error("mean", 1.0, growth, reach + 0.5),
            error("start-up", 0.0, lambda rule: self._on_paths(BLOCK)[0], reach),
        ]

    def moves(self, h: float, steps: int, value: Values, paths: int) -> Array:
        start = np.zeros((self._site.problem.states, paths))
        return self._site.on_axes(start, h, steps, value, self._shares(steps))

    def _moves_at_rest(self) -> bool:
        """As one does that takes the sign of 0 for −1. Then pairs of axes matter at every order."""
        moved = self.moves(self.steps[-1], BLOCK, lambda axis: np.zeros(3), 3)
        return bool(np.abs(moved).max() > self.steps[-1] ** 0.5 / 4)

    def _shares(self, steps: int) -> Array | None:
        return np.resize(UNEVEN, steps) if self._uneven else None

    def _places(self, steps: int) -> dict[Axis, Axis]:
        return axes_read(partial(self.moves, self.steps[0], steps), steps)

    def _draw(self, margin: int, axis: Axis) -> Array:
        """For two runs whose noise differs only in a block of steps between two margins."""
        name, index, law, step = self.places(2 * margin + BLOCK).get(axis, axis)
        rng = stream(self._seed, "probe noise", name, index, law, step - margin)
        values = draw(axis, 2 * self._samples, rng)
        return values if 0 <= step - margin < BLOCK else np.tile(values[: self._samples], 2)

    def _realised(self, margin: int, h: float) -> tuple[Brownian, Extra]:
        noises, steps = self._site.problem.noises, 2 * margin + BLOCK
        self.places(steps)  # this runs the solver, and so must not wait until the solver draws
        value, shares = partial(self._noise, margin), self._shares(steps)
        path, extra = realise(h, noises, 2 * self._samples, value, LEGENDRE_TERMS, steps)
        return path if shares is None else Uneven(path, shares), extra

    def _solved(self, margin: int, h: float) -> Array:
        path, extra = self._realised(margin, h)
        whole, reach = Increment(Joined(path), 0, extra), LocalSolution.reach(self._site.problem)
        return self._solution.increment(path.times[-1], whole, reach)

    def _path_errors(self, margin: int) -> Array:
        errors = []
        for h in self._path_steps:
            path, extra = self._realised(margin, h)
            start = np.zeros((self._site.problem.states, path.paths))
            with np.errstate(all="ignore"):
                moved = self._site.run(0.0, start, path, extra)[-1]
            both = np.hsplit(moved - self._true_moves(margin, h), 2)
            errors.append([each.ravel() for each in both])
        return finite(self._site, np.array(errors)).swapaxes(0, 1) / math.sqrt(self._samples)

    def _moment_errors(self, steps: int, number: int, with_pairs: bool) -> Array:
        rule = self.rule(steps, RULES[number][1], with_pairs)
        found = [
            self.moments(h, steps, rule) - self._solution.moments(steps * h) for h in self.steps
        ]
        return finite(self._site, np.array(found))

    def _growth_of_one_step(self, number: int) -> Array:
        """Of the mean, below h²: that of a run at rest, and what one middle step's noise adds."""
        steps, nodes = RULES[number][0], _FEW_NODES[number]
        places, rows = self.places(2 * steps), []
        rule = SparseRule.of({a: axis_rule(a, nodes) for a in places if places[a].step == steps})
        for h in self.steps:
            moved = self.moves(h, 2 * steps, rule.values(), len(rule.weights))
            shorter = self.moves(h, steps, lambda axis: np.zeros(1), 1)[:, 0]
            true = self._solution.moments(2 * steps * h) - self._solution.moments(steps * h)
            at_rest = (moved[:, 0] - shorter - true[: len(moved)]) / steps
            rows.append(at_rest + moved @ rule.weights - moved[:, 0])
        return finite(self._site, np.array(rows))

    def moments(self, h: float, steps: int, rule: SparseRule) -> Array:
        parts = [slice(start, start + _BATCH) for start in range(0, len(rule.weights), _BATCH)]
        moved = [self.moves(h, steps, rule.values(part), len(rule.weights[part])) for part in parts]
        return self._solution.moments_of(np.hstack(moved), rule.weights)

    def _rule(self, steps: int, nodes: int, with_pairs: bool) -> SparseRule:
        places, pairs = self.places(steps), []
        if with_pairs:
            leading = self._leading_axes(steps)
            pairs = [
                (first, second)
                for first, second in itertools.combinations(places, 2)
                if places[first].step == places[second].step or {first, second} <= leading
            ]
        if 4 * len(pairs) * steps > _MOST_WORK:
            raise NoQuadrature(f"{steps} of its steps need {4 * len(pairs)} quadrature nodes")
        rule = SparseRule.of({axis: axis_rule(axis, nodes) for axis in places}, pairs)
        return rule if self._site.traits.repeatable or pairs else rule.repeated(_REPEATS)

    def _leading_axes(self, steps: int) -> set[Axis]:
        """Those that add a term in h to a moment. Only they meet the axes of other steps."""
        axes, h = list(self.places(steps)), self.steps[-1]
        rule = SparseRule.of({axis: (np.array([1.3, -1.3]), np.ones(2)) for axis in axes})
        moved = self.moves(h, steps, rule.values(), len(rule.weights))
        up, down = moved[:, 1::2] - moved[:, :1], moved[:, 2::2] - moved[:, :1]
        effects = (np.abs(up + down) + up**2).max(axis=0)
        return {axis for axis, effect in zip(axes, effects, strict=True) if effect > h**1.4}
