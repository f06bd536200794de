"""The order of convergence, from errors at correlated levels that do not yet lie on a line.

The model is e² = C·h^(2·order)·(1 + β·u), with u = (h / h_coarsest)^power, fitted in logarithms by
generalised least squares. The terms after the bend are not known, so they enter as random effects
of the size that the bend suggests, and widen the interval.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sdeverify.core.arrays import Array
from sdeverify.stats.estimate import Estimate

MIN_LEVELS = 4
_MODEL_ERROR = 1e-3  # no level is taken to follow the model more closely than this
_MISFIT = 0.01  # below this p-value the coarsest level is dropped
_ITERATIONS = 5
_BEND_RANGE = (-0.5, 1.2)  # further out, the order and the bend cannot be told apart


@dataclass(frozen=True)
class Slope:
    value: float
    stderr: float
    dof: float

    def bounds(self, tail: float = 0.025) -> tuple[float, float]:
        """The interval that misses with probability `tail` on each side."""
        width = -float(special.stdtrit(min(self.dof, 1e6), tail)) * self.stderr
        return self.value - width, self.value + width


@dataclass(frozen=True)
class Fit:
    order: Slope  # the limit as h → 0; negative if errors grow
    finest: Slope  # a plain line through the three finest levels
    bend: Slope  # in log error at the coarsest level used; negative if slopes rise as h shrinks
    dropped: int  # coarse levels that did not follow the model


def fit_order(h: Array, estimate: Estimate, power: float = 1.0) -> Fit:
    """Fit at least MIN_LEVELS positive errors, given from coarse to fine.

    `power` is how far the next term of the error lies beyond the leading one, as a power of h.
    """
    for dropped in range(len(h) - MIN_LEVELS + 1):
        (_, order, bend), fits = _bent_line(
            h[dropped:], estimate.select(slice(dropped, None)), power
        )
        if fits:
            break
    last = estimate.select(slice(-3, None))
    (_, finest), _ = _least_squares([np.ones(3), np.log(h[-3:])], last, 0)
    return Fit(order, finest, bend, dropped)


def _bent_line(h: Array, estimate: Estimate, power: float) -> tuple[list[Slope], bool]:
    """Gauss–Newton in the bend, where β = exp(2·bend) − 1."""
    u = (h / h[0]) ** power
    bend = 0.0
    for _ in range(_ITERATIONS):
        growth = 1 + np.expm1(2 * bend) * u
        column = u * np.exp(2 * bend) / growth
        straightened = estimate.errors / np.sqrt(growth) * np.exp(bend * column)
        size = min(abs(bend), 0.5)
        effects = [0.03 * np.sqrt(u), (0.02 + size**2) * u**2, (0.005 + size**3) * u**3]
        slopes, fits = _least_squares(
            [np.ones(len(h)), np.log(h), column],
            replace(estimate, errors=straightened),
            sum(np.outer(effect, effect) for effect in effects),
        )
        bend = float(np.clip(slopes[2].value, *_BEND_RANGE))
    return slopes, fits


def _least_squares(
    columns: list[Array], estimate: Estimate, effects: Array | int
) -> tuple[list[Slope], bool]:
    """The coefficients, and whether the model fits. A misfit inflates the standard errors."""
    # An estimated covariance has some eigenvalues too small, and the fit would lean on those.
    # What all levels share does not bear on a slope, so it is left out of the remedy.
    levels = len(estimate.errors)
    centring = np.eye(levels) - 1 / levels
    ridge = np.diag(centring @ estimate.covariance @ centring) * min(1.0, levels / estimate.dof)
    covariance = estimate.covariance + effects + np.diag(ridge + _MODEL_ERROR**2)
    root = np.linalg.cholesky(covariance)
    design = np.linalg.solve(root, np.column_stack(columns))
    data = np.linalg.solve(root, np.log(estimate.errors))
    weights = np.linalg.pinv(design)
    values = weights @ data
    misfit, spare = float(np.sum((data - design @ values) ** 2)), len(data) - len(columns)
    stderrs = np.sqrt(np.sum(weights**2, axis=1) * max(1.0, misfit / spare))
    slopes = [Slope(float(v), float(s), estimate.dof) for v, s in zip(values, stderrs, strict=True)]
    return slopes, bool(special.chdtrc(spare, misfit) > _MISFIT)
