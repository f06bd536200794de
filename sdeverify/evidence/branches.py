"""Where a branch sets in. A fixed onset is a fault; one that recedes with the step is not."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sdeverify.core.arrays import Array

# A step must run up to this size. Beyond, a fixed tolerance may be below round-off.
ORDINARY = 200
MOST_CALLS = 2000  # for coefficients, in one step of one path
COARSER = 16  # the second step size, at which the onset must be the same
GROSS = 0.05  # a coefficient of this size is no slip, but the whole term
# An increment of this many standard deviations. Clipping one further out changes a path by 10⁻⁵.
_RARE, _TINY_STEP = 6.0, 2.0**-36


class Endless(Exception):
    """A step keeps asking for coefficients, as an iteration does that cannot converge."""


def clipped_noise(moves: Callable[[float, Array], Array]) -> str | None:
    """A very short step is linear in its increment, also where that is too rare for any sample.

    `moves(h, sizes)` gives what the increments sizes·√h add to the state, (components, sizes).
    """

    def is_wrong(h: float, size: float) -> bool:
        sizes = np.array([0.05, size, -size])
        slopes = moves(h, sizes) / sizes
        return bool(np.abs(slopes - slopes[:, :1]).max() > GROSS * np.abs(slopes).max())

    if is_wrong(_TINY_STEP, _RARE) and (onset := onset_if_fixed(is_wrong, _TINY_STEP, _RARE)):
        return f"increments over {onset:.2g}·√dt are changed, however short the step"
    return None


def onset_if_fixed(
    is_wrong: Callable[[float, float], bool], h: float, wrong: float
) -> float | None:
    """`is_wrong` takes a step and a size, and holds for h and `wrong`."""
    fine, coarse = (_onset(partial(is_wrong, step), wrong) for step in (h, COARSER * h))
    return fine if abs(coarse / fine - 1) < 0.002 + math.sqrt(COARSER * h) else None


def _onset(is_wrong: Callable[[float], bool], wrong: float) -> float:
    """The least size that is wrong, up to one that is known to be."""
    sizes = np.geomspace(0.05, wrong, math.ceil(math.log2(20 * wrong)) + 1)
    high = next((size for size in sizes if is_wrong(size)), math.inf)
    low = high / 2
    while high < math.inf and high / low > 1.0005:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_wrong(middle) else (middle, high)
    return float(high)
