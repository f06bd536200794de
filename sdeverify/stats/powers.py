"""The leading power of h in an error that is known, without sampling, at h = 2⁻³, 2⁻⁴, ….

A slope sees a small term only where it dominates, often below round-off. So each power s is tried
in turn: error / h^s is extrapolated to h = 0 from a sliding window of step sizes. A real term
gives the same vector from window to window. Round-off and solver tolerances never do.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sdeverify.core.arrays import Array

_STEADY = 0.02  # the relative change between windows of a real term
_SMALLEST_TERM = 1e-5  # steady terms below this are taken for a finite difference's error
_NOTHING = 2e-4  # an unsteady coefficient must fall below this to count as absent
_TOLERANCE = 1e-6  # errors below this may come from an iteration that stopped early
_MAX_DEGREE = 4


@dataclass(frozen=True)
class Leading:
    power: float
    # "exact": a term of that power was found. "at least": none up to the limit of the search.
    # "unclear": all lower powers are absent, but noise hides this one.
    status: Literal["exact", "at least", "unclear"]
    coefficient: Array | None = None


def leading_power(h: Array, errors: Array, highest: float, epsilon: float) -> Leading:
    """Search the powers 0, ½, … `highest`. `errors` is (len(h), components), and h halves."""
    for power in np.arange(0, highest + 0.25, 0.5):
        found = _coefficient(h, errors, power)
        if isinstance(found, np.ndarray):
            return Leading(float(power), "exact", found)
        if found == "absent":
            continue
        # Not a series in √h, or too noisy to tell.
        slope = _steady_slope(h, errors, epsilon)
        if slope is None or abs(slope[0] - power) < 0.05:
            return Leading(float(power), "unclear")
        if slope[0] < power + 0.45:
            return Leading(round(slope[0] * 20) / 20, "exact", slope[1])
    return Leading(highest + 0.5, "at least")


def _coefficient(h: Array, errors: Array, power: float) -> Array | Literal["absent", "unclear"]:
    table = errors / h[:, None] ** power
    steady: list[tuple[int, Array]] = []  # (the finest level used, the coefficient)
    bounds = np.full(len(h), np.inf)  # on the coefficient, by the finest level used
    for degree in range(_MAX_DEGREE + 1):
        if degree:  # Richardson's step removes the next power of √h
            table = table[1:] + (table[1:] - table[:-1]) / (2 ** (degree / 2) - 1)
        sizes = np.nan_to_num(np.linalg.norm(table, axis=1), nan=np.inf)
        changes = np.linalg.norm(np.diff(table, axis=0), axis=1)
        largest = sliding_window_view(sizes, 3).max(axis=1)
        bounds[degree + 2 :] = np.minimum(bounds[degree + 2 :], largest)
        settled = sliding_window_view(changes, 2).max(axis=1) < _STEADY * sizes[2:]
        for i in np.flatnonzero(settled & (sizes[2:] > _SMALLEST_TERM)):
            steady.append((int(i) + degree + 2, table[i + 2]))
    if not steady:
        return "absent" if bounds.min() < _NOTHING else "unclear"
    first, (last, coefficient) = min(s[0] for s in steady), max(steady, key=lambda s: s[0])
    size = float(np.linalg.norm(coefficient))
    vanished = bounds < min(_NOTHING, size / 4)
    only_at_coarse_steps = vanished[last:].any()
    only_within_tolerance = vanished[:first].any() and size * h[first] ** power < _TOLERANCE
    return "absent" if only_at_coarse_steps or only_within_tolerance else coefficient


def _steady_slope(h: Array, errors: Array, epsilon: float) -> tuple[float, Array] | None:
    """The finest slope that holds over four halvings clear of round-off, with its coefficient."""
    sizes = np.linalg.norm(errors, axis=1)
    with np.errstate(all="ignore"):
        slopes = np.log2(sizes[:-1] / sizes[1:])
    for end in range(len(slopes), 3, -1):
        run = slopes[end - 4 : end]
        if sizes[end - 4 : end + 1].min() > 1e3 * epsilon and np.ptp(run) < 0.04:
            coefficient = errors[end] / h[end] ** run[-1]
            if np.linalg.norm(coefficient) > _SMALLEST_TERM:
                return float(run[-1]), coefficient
    return None
