"""Monte Carlo over the characteristics of the backward SPDE of filtering."""

import math
from typing import Any

import sdeverify as sv
from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.particles import Particles
from sdeverify.families.filter.checks.monte_carlo import CLAIMS
from sdeverify.families.filter.equations.models import times


@sv.filter_scheme(**CLAIMS)
class spde_monte_carlo(Particles):
    """Euler's scheme for independent samples and for their log weights, ∫h·dY − ½∫|h|² dt.

    Choose it when only the increments of Y over each step are known. It needs no derivative of h.
    Milstein and Tretyakov (2009), (4.4).
    """

    def move(self, t: float, x: Array, xi: Array, y: Any) -> tuple[Array, Array]:
        model, h = self.model, self.model.observation(t, x)
        new = x + model.drift(t, x) * y.dt + times(model.diffusion(t, x), xi * math.sqrt(y.dt))
        return new, (h * (y.dY[..., None] - h * (y.dt / 2))).sum(0)
