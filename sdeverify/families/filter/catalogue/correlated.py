"""Nonlinear models with correlated noise, for the filters that evolve a density."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.catalogue import catalogued
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.posterior import Posterior, tilted_gaussian

t, x, x1, x2, x3 = sp.symbols("t x x1 x2 x3")


@dataclass(frozen=True)
class CorrelatedBenes:
    """dX = σ²κ tanh(κX) dt + ρ dW + ρ̃ dV,  dY = (cX + ρ̃κ tanh(κX)) dt + dV,  σ² = ρ² + ρ̃².

    Put p = cosh(κx)·exp(−σ²κ²t/2)·q in Zakai's equation, and q solves that of the linear model
    with κ = 0. The second term of the sensor cancels what ρ̃ ∂/∂x makes of the cosh.

    With `haste` the model's clock runs at the rate 1 + haste·t, so that all of it depends on time.
    """

    kappa: float = 0.8
    rho: float = 0.8
    correlation: float = 0.5
    c: float = 0.7
    centre: float = 0.3  # the prior is cosh(κx) times a Gaussian with this mean and variance
    variance: float = 0.4
    haste: float = 0.0

    @property
    def sigma2(self) -> float:
        return self.rho**2 + self.correlation**2

    def model(self, T: float, name: str = "model") -> DiffusionModel:
        pull, signs = self.kappa * sp.tanh(self.kappa * x), np.array([1, -1])
        rate = 1 + self.haste * t if self.haste else sp.Integer(1)
        model = DiffusionModel(
            self.sigma2 * pull * rate,
            self.rho * sp.sqrt(rate),
            (self.c * x + self.correlation * pull) * sp.sqrt(rate),
            correlation=self.correlation * sp.sqrt(rate),
            mean=self.centre + signs * self.kappa * self.variance,
            covariance=self.variance,
            weights=np.exp(signs * self.kappa * self.centre),
            T=T,
            name=name,
        )
        model.exact = self.posterior
        return model

    def _linear(self, m: Any, P: float, dY: Array, step: float) -> tuple[Array, float, Array]:
        """The linear model's mean, variance and log-likelihood ratio, given dY (steps, paths)."""
        c, s2, log_ratio = self.c, self.sigma2, np.zeros(1)
        for n, increment in enumerate(dY):
            rate = 1 + self.haste * (n + 0.5) * step
            seen, dt = increment * math.sqrt(rate), step * rate
            spread = dt + c * dt**2 * (c * P + self.correlation + c * s2 * dt / 3)
            shared = dt * (c * P + self.correlation + c * s2 * dt / 2)
            surprise = seen - c * dt * m
            gain = seen**2 / dt - surprise**2 / spread - math.log(spread / dt)
            log_ratio = log_ratio + gain / 2
            m, P = m + shared / spread * surprise, P + s2 * dt - shared**2 / spread
        return m, P, log_ratio

    def posterior(self, model: DiffusionModel, observations: Array, dt: float) -> Posterior:
        m, P, _ = self._linear(self.centre, self.variance, observations[:, 0], dt)
        return tilted_gaussian(self.kappa, m, P)

    def transform(
        self, frequencies: Array, observations: Array, dt: float, start: Array | None = None
    ) -> Array:
        """Ẽ[exp(iωX_T) Q_T | observations], (frequencies, starts, paths); or from the prior."""
        m0, P0 = (np.array([self.centre]), self.variance) if start is None else (start, 0.0)
        m, P, log_ratio = self._linear(m0[:, None], P0, observations[:, 0], dt)
        k, z = self.kappa, 1j * frequencies[:, None, None]
        T = dt * len(observations)
        log_ratio = log_ratio - k * k * (self.sigma2 * T * (1 + self.haste * T / 2) + P0) / 2
        up, down = (np.exp(log_ratio + s * m + s * s * P / 2) for s in (z + k, z - k))
        return (up + down) / (2 * np.cosh(k * m0[:, None]))


@catalogued
def benes_correlated() -> DiffusionModel:
    """Drift and sensor are nonlinear, the noises are correlated, and the filter is known."""
    return CorrelatedBenes().model(0.5)


@catalogued
def benes_timed() -> DiffusionModel:
    """The same on a clock that speeds up, so that every coefficient depends on time."""
    return CorrelatedBenes(haste=1.5).model(0.4)


def two_sensors(T: float, name: str = "model") -> DiffusionModel:
    """The commutator of the observations' operators, ρ̃₁h₂′ − ρ̃₂h₁′, varies with the state.

    So the filter depends on the Lévy area of the observations. On a linear model the commutator
    is a constant, and drops out when the density is normalised.
    """
    return DiffusionModel(
        sp.cos(x) / 4 - x / 2,
        0.7,
        [0.3 * x, 0.6 * sp.cos(1.5 * x + 0.4)],
        correlation=[[0.6, -0.1]],
        mean=0.1,
        covariance=0.49,
        T=T,
        box=(-5.9, 6.1),
        name=name,
    )


@catalogued
def two_sensors_brief() -> DiffusionModel:
    """So short a time that the Lévy area outweighs the higher terms of a step."""
    return two_sensors(2**-16)


@catalogued
def plane_correlated() -> DiffusionModel:
    """Two states, whose drift and sensor depend on time, and one correlated observation."""
    return DiffusionModel(
        [-0.8 * x1 + 0.6 * x2 + 0.2, -0.4 * x1 - 0.9 * x2 + t],
        [[0.7, 0.1], [-0.4, 0.8]],
        (0.9 + 0.3 * t) * x1 + 0.4 * x2,
        correlation=[0.4, -0.3],
        noise=1.2,
        mean=[0.4, -0.3],
        covariance=[[0.4, 0.1], [0.1, 0.5]],
        box=[(-3.6, 4.0), (-4.0, 4.0)],
    )


@catalogued
def space_correlated() -> DiffusionModel:
    """Three coupled states and one correlated observation. A small basis holds its density."""
    return DiffusionModel(
        [0.3 * x2 - 0.8 * x1 + 0.1, 0.4 * x3 - 0.3 * x1 - 0.9 * x2, 0.2 * x1 - 0.4 * x2 - 0.7 * x3],
        [[0.8, 0.1, 0], [-0.2, 0.9, 0.1], [0.1, -0.1, 0.8]],
        0.9 * x1 + 0.6 * x2 - 0.7 * x3,
        correlation=[0.3, -0.2, 0.2],
        noise=1.2,
        mean=[0.2, -0.1, 0.1],
        covariance=[[0.45, 0.05, 0], [0.05, 0.5, -0.05], [0, -0.05, 0.5]],
        T=0.5,
        box=[(-4.2, 4.6), (-4.6, 4.4), (-4.4, 4.6)],
    )
