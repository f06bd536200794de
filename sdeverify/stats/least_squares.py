"""Generalised least squares, for every line through log errors.

It is not statsmodels' GLS, which takes longer to load than an SDE step takes to verify.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sdeverify.core.arrays import Array
from sdeverify.stats.estimate import Estimate
from sdeverify.stats.measured import Measured


@dataclass(frozen=True)
class Line:
    """The coefficients of a constant, and then of each column."""

    values: Array
    stderrs: Array  # if the covariance is right
    weights: Array  # values = weights @ y
    misfit: float  # χ²
    spare: int  # its degrees of freedom

    @classmethod
    def through(cls, columns: list[Array], y: Array, covariance: Array) -> Line:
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
