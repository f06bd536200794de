"""Monte Carlo for the pathwise filtering equation, with the integrals of Y over each step."""

from typing import Any

import numpy as np

import sdeverify as sv
from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.pathwise import Pathwise
from sdeverify.families.filter.checks.monte_carlo import CLAIMS, EXTRAPOLATED


@sv.filter_scheme(**CLAIMS, rates={"extrapolated step": EXTRAPOLATED})
class pathwise_integral(Pathwise):
    """The pathwise weights, with ∫Y ds and ∫Y Yᵀ ds over each step.

    Choose it when the record is finer than the step. Its bias is smooth in the step, so twice the
    estimate at half the step, less the estimate at the step, has order 2. Milstein and Tretyakov
    (2009), (3.13) applied to (2.13) and (3.42), and (3.16).
    """

    def level(self, y: Any) -> tuple[Array, Array]:
        # Y is linear between the rows of the record.
        middles = np.cumsum(y.fine, axis=0) - y.fine / 2
        mean = middles.mean(0)
        parts = np.concatenate([middles - mean, y.fine / np.sqrt(12)])
        return self.Y + mean, np.einsum("nip,njp->ijp", parts, parts) * (y.dt / len(y.fine))
