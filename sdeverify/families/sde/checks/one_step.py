"""The local errors of a step without memory, at step sizes down to 2⁻²⁴.

Local mean-square order p₂ and local mean order p₁ give strong order min(p₂ − ½, p₁ − 1), by
Milstein's fundamental theorem. Moments of the increment that are right to order p give weak order
p − 1.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import SchemeError
from sdeverify.evidence.probe import LocalError
from sdeverify.families.sde.simulation.local import LocalSolution
from sdeverify.families.sde.simulation.precision import DOUBLE
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.families.sde.simulation.transition import Transition
from sdeverify.noise.brownian import LEGENDRE_TERMS
from sdeverify.noise.increment import Increment
from sdeverify.noise.quadrature import Axis, draw, realise
from sdeverify.noise.streams import stream

STEPS = 2.0 ** -np.arange(3, 25)
SAMPLES = 24  # of the noise at each point, the same for every step size
WEAK_REACH = 3.0  # `LocalSolution.moments` is exact to this power of h, and has no half powers
_RULES = 4


class OneStep:
    """The states x, (d, points), at time t are where the `solutions` start."""

    steps_taken = 1

    def __init__(
        self, stepper: Stepper, t: float, x: Array, solutions: Sequence[LocalSolution], seed: int
    ) -> None:
        self._stepper, self._t, self._x = stepper, t, x
        self._solutions, self._seed = solutions, seed
        self._transition = Transition(stepper, t, x[:, 0])
        self._moment_errors, self._noise = cache(self._measure_moments), cache(self._draw)

    def errors(self, claim: str, claimed: float) -> list[LocalError]:
        problem = self._stepper.problem
        reach = LocalSolution.reach(problem)

        def moments(part: slice, rule: int) -> Array:
            return self._moment_errors(rule)[:, part].reshape(len(STEPS), -1)

        def on_paths(rule: int) -> Array:
            return finite(self._stepper, np.array([self._path_errors(h, reach) for h in STEPS]))

        if claim == "weak":
            highest = min(max(claimed + 0.5, WEAK_REACH), WEAK_REACH + 0.5)
            every = LocalError("moment", 1.0, STEPS, partial(moments, slice(None)), highest, _RULES)
            if self._stepper.traits.epsilon == DOUBLE:
                return [every]
            # The mean's round-off would hide a slip in the others.
            higher = partial(moments, slice(problem.states, None))
            return [every, replace(every, name="higher moment", measure=higher, degree=2)]
        mean = partial(moments, slice(problem.states))
        return [
            LocalError("mean-square", 0.5, STEPS, on_paths, reach),
            LocalError("mean", 1.0, STEPS, mean, reach + 0.5, _RULES),
        ]

    def _path_errors(self, h: float, order: float) -> Array:
        x = np.repeat(self._x, SAMPLES, axis=1)
        noises = self._stepper.problem.noises
        path, extra = realise(h, noises, x.shape[1], self._noise, LEGENDRE_TERMS)
        with np.errstate(all="ignore"):
            moved = self._stepper.step(self._t, x.copy(), path, 0, extra) - x
        w = Increment(path, 0, extra)
        true = [each.increment(h, w, order)[:, :SAMPLES] for each in self._solutions]
        return (moved - np.hstack(true)).ravel() / math.sqrt(x.shape[1])

    def _draw(self, axis: Axis) -> Array:
        values = draw(axis, SAMPLES, stream(self._seed, "probe noise", *axis[:3]))
        return np.tile(values, len(self._solutions))

    def _measure_moments(self, rule: int) -> Array:
        """(len(STEPS), moments, points)."""
        errors = []
        for h in STEPS:
            states, weights = self._transition.outcomes(self._t, self._x, h, rule)
            found = self._solutions[0].moments_of(states - self._x[..., None], weights)
            errors.append(found - np.transpose([each.moments(h) for each in self._solutions]))
        return finite(self._stepper, np.array(errors))


def finite(stepper: Stepper, errors: Array) -> Array:
    """The errors by step size, unless the short steps are not finite."""
    if not np.isfinite(errors[len(errors) // 2 :]).all():
        raise SchemeError(
            f"{stepper.scheme.name} on {stepper.problem.name} gave NaN or infinity in a short step"
        )
    return errors
