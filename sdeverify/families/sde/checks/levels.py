"""The step sizes of a ladder: by the problem's own time scale, and the scheme's precision."""

import math

from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.pilot import pace
from sdeverify.families.sde.simulation.stepper import Stepper

_NEAR = 4  # a problem whose own time scale is within this factor of 1 is taken as it is
_NEGLIGIBLE = 1e-9  # a relative error over a run that no ladder's levels come near


def own_length(problem: SDE) -> float:
    """T, for a problem whose units may be any: its coefficients say what a unit of time is."""
    rate = pace(problem)
    return problem.T * (1 if rate is None else min(max(1, rate / _NEAR), rate * _NEAR))


def step_counts(problem: SDE, coarsest: int, given: bool = False) -> list[int]:
    """Powers of two, from about `coarsest` steps in each unit of time."""
    length = own_length(problem) if given else problem.T
    first = coarsest * 2 ** round(math.log2(max(length, 1)))
    return [first * 2**k for k in range(14)]


def is_imprecise(stepper: Stepper, steps: int) -> bool:
    """Whether it computes in single precision, or has rounded constants."""
    return stepper.traits.epsilon + stepper.traits.rounding(steps) > _NEGLIGIBLE
