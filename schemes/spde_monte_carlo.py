"""Monte Carlo over the characteristics of the backward SPDE of filtering."""

import math

import numpy as np

import sdeverify as sv


@sv.filter_scheme(**sv.filters.MONTE_CARLO_CLAIMS, rates=sv.filters.TWO_POINT_RATES)
class spde_monte_carlo(sv.filters.MonteCarlo):
    """Euler's scheme for independent samples and for their log weights, ∫h·dY − ½∫|h|² dt.

    Choose it when only the increments of Y over each step are known. It needs no derivative of h.
    Milstein and Tretyakov (2009), (4.4).
    """

    def move(
        self, t: float, x: sv.Array, xi: sv.Array, y: sv.Observed
    ) -> tuple[sv.Array, sv.Array]:
        model, h = self.model, self.model.observation(t, x)
        dW = self.shocks(xi) * math.sqrt(y.dt)
        noise = np.einsum("ik...,k...->i...", model.diffusion(t, x), dW)
        new = x + model.drift(t, x) * y.dt + noise
        return new, (h * (y.dY[..., None] - h * (y.dt / 2))).sum(0)
