"""Where a function of one number, by default a standard normal, jumps or has a kink.

Weak schemes make discrete variables from dW with `sign` or `where`. A Gauss–Hermite rule would
give those the wrong probabilities, and so find a fault that is not there.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sdeverify.core.arrays import Array

MAX_BREAKS = 8
_SCAN = np.linspace(-7.03, 7.01, 281)  # misses 0 and other round numbers
_PROMINENCE = 30
_NEIGHBOURS = 12


def find_breaks(
    function: Callable[[Array], Array], epsilon: float, scan: Array = _SCAN
) -> list[float]:
    """`function` maps points (n,) to values (components, n), correct to a relative `epsilon`."""
    values = function(scan)
    noise = 200 * epsilon * max(np.abs(values).max(), 1.0)
    rough = _roughness(values)
    padded = np.pad(rough, _NEIGHBOURS, mode="reflect")
    usual = np.percentile(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), 40, axis=1)
    excess = np.where(rough > _PROMINENCE * usual + 100 * noise, rough, 0.0)
    breaks: list[float] = []
    while excess.any() and len(breaks) < MAX_BREAKS:
        peak = int(np.argmax(excess))
        breaks.append(_zoom(function, scan[peak], scan[peak + 4], noise))
        excess[max(peak - 4, 0) : peak + 5] = 0
    return sorted(set(breaks))


def _roughness(values: Array) -> Array:
    """Fourth differences: of the spacing's order at a kink, and its fourth power elsewhere."""
    return np.nan_to_num(np.abs(np.diff(values, 4, axis=-1)).max(axis=0))


def _zoom(function: Callable[[Array], Array], low: float, high: float, noise: float) -> float:
    while high - low > 1e-14:
        points = np.linspace(low - (high - low) / 7, high + (high - low) / 9, 97)
        rough = _roughness(function(points))
        if rough.max() <= noise:
            break
        peak = int(np.argmax(rough))
        low, high = points[peak], points[peak + 4]
    return float(low + high) / 2
