"""The figures of a limit law, as data: histogram, Q–Q plot, and the ratio to the least error."""

from collections.abc import Iterable, Mapping
from statistics import NormalDist

import numpy as np

from sdeverify.core.records import Figure, Series
from sdeverify.stats.distribution import Ratio, Whitened

_NORMAL = NormalDist()
_REACH = 4.0


def _floats(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in values)


def normality_figures(whitened: Whitened, steps: int) -> tuple[Figure, ...]:
    """The histogram and the Q–Q plot of the leading component; none if the law has no spread."""
    if not len(whitened.z):
        return ()
    z, label = whitened.z[0], f"errors at N = {steps}"
    counts, edges = np.histogram(z, bins=32, range=(-_REACH, _REACH))
    centres, grid = (edges[1:] + edges[:-1]) / 2, np.linspace(-_REACH, _REACH, 65)
    bars = Series(label, _floats(centres), _floats(counts / len(z) / np.diff(edges)), "bars")
    density = Series("limit density", _floats(grid), _floats(map(_NORMAL.pdf, grid)), "line")
    normal = np.linspace(-3, 3, 25)
    observed = np.quantile(z, [_NORMAL.cdf(q) for q in normal])
    quantiles = Series(label, _floats(normal), _floats(observed))
    diagonal = Series("limit law", (-3.0, 3.0), (-3.0, 3.0), "line")
    return (
        Figure(
            "Whitened error against the limit density", "whitened error", "density",
            (bars, density),
            "The error's leading component, less its predicted mean and over its predicted "
            "standard deviation on each path. Under the law the bars follow the curve.",
        ),
        Figure(
            "Q–Q plot of the whitened error", "normal quantile", "observed quantile",
            (quantiles, diagonal),
            "Under the law the points follow the line. A shift is a wrong mean, another slope a "
            "wrong variance, and a bend a wrong shape.",
        ),
    )  # fmt: skip


def ratio_figure(ratios: Mapping[int, Ratio], reference: str = "least possible") -> Figure:
    """The measured mean-square error over a reference, by step count."""
    steps = sorted(ratios)
    value, low, high = (
        _floats(getattr(ratios[n], part) for n in steps) for part in ("value", "low", "high")
    )
    measured = Series("measured, with 95% bars", _floats(steps), value, "points", low, high)
    one = Series(reference, _floats([steps[0], steps[-1]]), (1.0, 1.0), "line")
    return Figure(
        f"Mean-square error over the {reference}", "steps N", "ratio", (measured, one),
        f"The ratio tends to 1 if the error is the {reference}, to another constant if it only "
        "has the same order, and grows if its order is lower.",
        xlog=True, ylog=min(value) > 0 and max(*value, 1) > 20 * min(*value, 1),
    )  # fmt: skip
