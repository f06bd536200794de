"""The errors of a scheme that no step size removes: its round-off, and its rounded constants."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.noise.quadrature import Axis, Values
from sdeverify.noise.sparse_rule import SparseRule, axes_read, axis_rule
from sdeverify.stats.powers import ROUNDED

HALF, SINGLE, DOUBLE = (float(np.finfo(kind).eps) for kind in (np.float16, np.float32, np.float64))

_POINTS, _SPACING = 37, 3e-3  # along a line of nearby inputs; the spacing is relative to the move
_DIFFERENCE = 6  # its order: a smooth step leaves nothing of it at that spacing
_MARGIN = 100  # round-off counts as a precision's own up to this many times its epsilon

_SHORT_STEP, _RUN = 2.0**-26, 16  # the step's own error is then below 10⁻¹² after extrapolation
_RESOLVED = 1e-10  # a smaller error in a rate is this measurement's own
_SAFETY = 3  # other equations weigh the same constants more


def precision(x0: Array, states: Array, run: Callable[[Array, Values], Array] | None) -> float:
    """`states` are the outcome of a short trial from x0. `run` repeats it, if it can be repeated.

    A result that was computed in single precision is either such a number itself, or else it is
    rough as a function of the inputs.
    """
    if np.ptp(states, -1).any():
        for kind, epsilon in ((np.float16, HALF), (np.float32, SINGLE)):
            with np.errstate(over="ignore"):
                if np.array_equal(states, states.astype(kind)):
                    return epsilon
    move = float(np.median(np.abs(states - x0[:, None]).max(axis=0)))
    if run is None or not 0 < move < math.inf:
        return DOUBLE
    line = _SPACING * np.arange(_POINTS)

    def value(axis: Axis) -> Array:
        return 1 + line * (axis.law == "normal")

    nearby = run(x0[:, None] + move * line, value)
    gain = math.sqrt(math.comb(2 * _DIFFERENCE, _DIFFERENCE))
    rough = np.median(np.abs(np.diff(nearby, _DIFFERENCE)), axis=1).max() / gain
    if not rough > max(move * SINGLE / _MARGIN, _MARGIN * DOUBLE * np.abs(nearby).max()):
        return DOUBLE
    return SINGLE if rough < _MARGIN * SINGLE * np.abs(nearby).max() else HALF


@cache
def unit_rates(noise: str) -> SDE:
    """From 0, its mean and its mean square both grow at the rate 1."""
    x = sp.Symbol("x")
    return SDE(1 + x, 1 if noise == "additive" else 1 + x, 0, name="a linear equation")


def rounded_constants(
    run: Callable[[Array, float, int, Values], Array], brief: bool
) -> tuple[float, float]:
    """The errors in those rates, and in the weight that each step gives the state.

    `run(x, dt, steps, values)` takes steps on `unit_rates`. An error that is too large to come from
    rounding is a fault, and counts for nothing here. A step without memory may be run `brief`ly.
    """
    block = 1 if brief else _RUN

    def moments(dt: float, steps: int) -> Array:
        axes = axes_read(lambda value, paths: run(np.zeros((1, paths)), dt, steps, value), steps)
        rule = SparseRule.of({axis: axis_rule(axis, 4) for axis in axes})
        (moved,) = run(np.zeros((1, len(rule.weights))), dt, steps, rule.values())
        return np.array([moved, moved**2]) @ rule.weights

    def rates(dt: float) -> Array:
        return (moments(dt, 2 * block) - moments(dt, block)) / (block * dt)

    in_rates = np.abs(2 * rates(_SHORT_STEP / 2) - rates(_SHORT_STEP) - 1).sum()
    kept = run(np.ones((1, 3)), _SHORT_STEP**4, _RUN, lambda axis: np.zeros(3))
    in_state = np.abs(kept - 1).max() / _RUN
    first, second = (_SAFETY * e if _RESOLVED < e < ROUNDED else 0.0 for e in (in_rates, in_state))
    return float(first), float(second)
