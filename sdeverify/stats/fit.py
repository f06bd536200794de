"""The order of convergence, from errors at correlated levels that do not yet lie on a line.

The model is e² = C·h^(2·order)·(1 + β·u), with u = (h / h_coarsest)^power, fitted in logarithms by
generalised least squares. The terms after the bend are not known, so they enter as random effects
of the size that the bend suggests, and widen the interval.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from sdeverify.core.arrays import Array
from sdeverify.stats.estimate import Estimate
from sdeverify.stats.measured import Measured

MIN_LEVELS = 4  # one more than the model has coefficients
_MODEL_ERROR = 1e-3  # in log error; it keeps errors without noise from claiming an exact order
_MISFIT = 0.01  # below this p-value the coarsest level is dropped
_ITERATIONS = 5
_BEND_RANGE = (-0.5, 1.2)  # further out, the order and the bend cannot be told apart


@dataclass(frozen=True)
class Line:
    """Generalised least squares: the coefficients of a constant, and then of each column.

    It is not statsmodels' GLS, which takes longer to load than an SDE step takes to verify.
    """

    values: Array
    stderrs: Array  # if the covariance is right
    weights: Array  # values = weights @ y
    misfit: float  # χ²
    spare: int  # its degrees of freedom

    @classmethod
    def through(cls, columns: list[Array], y: Array, covariance: Array) -> Self:
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        design, data = whiten @ np.column_stack([np.ones(len(y)), *columns]), whiten @ y
        inverse = np.linalg.pinv(design)
        values = inverse @ data
        misfit, spare = float(np.sum((data - design @ values) ** 2)), len(y) - len(values)
        return cls(values, np.linalg.norm(inverse, axis=1), inverse @ whiten, misfit, spare)

    @property
    def p_value(self) -> float:
        """The chance of so large a misfit, if the model and the covariance are right."""
        return float(special.chdtrc(self.spare, self.misfit))

    @property
    def scatter(self) -> float:
        """The size of the residuals, over what the covariance predicts."""
        return math.sqrt(self.misfit / max(self.spare, 1))

    @property
    def inflation(self) -> float:
        """A misfit widens the standard errors, but a close fit does not narrow them."""
        return max(1.0, self.scatter)

    def coefficient(self, index: int, dof: float = math.inf) -> Measured:
        return Measured(float(self.values[index]), float(self.stderrs[index]) * self.inflation, dof)


def steadied(estimate: Estimate, model_error: float) -> Array:
    """The covariance with a ridge, as an estimated one has eigenvalues that are too small.

    A fit would lean on those. What all levels share does not bear on a slope, so it is left out of
    the remedy. No log error is taken to follow a model more closely than `model_error`.
    """
    levels = len(estimate.errors)
    centring = np.eye(levels) - 1 / levels
    ridge = np.diag(centring @ estimate.covariance @ centring) * min(1.0, levels / estimate.dof)
    return estimate.covariance + np.diag(ridge + model_error**2)


@dataclass(frozen=True)
class Fit:
    order: Measured  # the limit as h → 0; negative if errors grow
    finest: Measured  # a plain line through the finest levels: a ladder's three, a table's two
    # In log error at the coarsest level used; negative if slopes rise as h shrinks.
    bend: Measured | None  # None for a straight line
    dropped: int  # coarse levels that did not follow the model
    # Signs of trouble in a table. A ladder looks again instead.
    growing: bool = False  # every refinement fails to lower the error
    slowing: bool = False  # of three or more local slopes, each is below the one before


def fit_order(h: Array, estimate: Estimate, power: float = 1.0) -> Fit:
    """Fit at least MIN_LEVELS positive errors, given from coarse to fine.

    `power` is how far the next term of the error lies beyond the leading one, as a power of h.
    """
    for dropped in range(len(h) - MIN_LEVELS + 1):
        line = _bent_line(h[dropped:], estimate.select(slice(dropped, None)), power)
        if line.p_value > _MISFIT:
            break
    last, dof = estimate.select(slice(-3, None)), estimate.dof
    finest = Line.through([np.log(h[-3:])], np.log(last.errors), steadied(last, _MODEL_ERROR))
    order, bend = line.coefficient(1, dof), line.coefficient(2, dof)
    return Fit(order, finest.coefficient(1, dof), bend, dropped)


def _bent_line(h: Array, estimate: Estimate, power: float) -> Line:
    """Gauss–Newton in the bend, where β = exp(2·bend) − 1."""
    u = (h / h[0]) ** power
    covariance, bend = steadied(estimate, _MODEL_ERROR), 0.0
    for _ in range(_ITERATIONS):
        growth = 1 + np.expm1(2 * bend) * u
        column = u * np.exp(2 * bend) / growth
        straightened = estimate.errors / np.sqrt(growth) * np.exp(bend * column)
        size = min(abs(bend), 0.5)
        effects = [0.03 * np.sqrt(u), (0.02 + size**2) * u**2, (0.005 + size**3) * u**3]
        unknown = sum(np.outer(effect, effect) for effect in effects)
        line = Line.through([np.log(h), column], np.log(straightened), covariance + unknown)
        bend = float(np.clip(line.values[2], *_BEND_RANGE))
    return line
