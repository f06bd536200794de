"""Two ways to take a density through one step of the Fokker–Planck equation, at any points.

With a = σσᵀ, the equation is ∂u/∂t = ½ a:∇²u + μ·∇u + c u, where μ = div a − b and
c = ½ div div a − div b. Points are (d, records, n), and densities are logarithms, (records, n).
"""

import itertools
import math
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.sparse_box import transform
from sdeverify.families.filter.algorithms.sparse_grid import SparseDensity
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.simulation.interface import Breakdown
from sdeverify.noise.quadrature import normal_rule
from sdeverify.symbolic.fields import Field, compile_entries

_PASSES = 4


@lru_cache(maxsize=16)
def lower_terms(model: DiffusionModel) -> Field:
    """(t, x) -> μ and then c, as (d + 1, ...)."""
    b, sigma = model.formulas["drift"], model.formulas["diffusion"]
    a = sigma * sigma.T

    def div(vector: Any) -> sp.Expr:
        return sp.Add(*(entry.diff(x) for entry, x in zip(vector, model.state, strict=True)))

    div_a = sp.Matrix([div(a.row(i)) for i in range(model.states)])
    entries = [*(div_a - b), div(div_a / 2 - b)]
    return compile_entries(entries, (len(entries),), model.time, model.state)


class SemiLagrangian:
    """u(x) ← E[u(x + μΔ + σ√Δ ξ)]·exp(cΔ), which is positive and needs no mesh.

    The rule for ξ is moved and shrunk to where the integrand would lie if u were Gaussian. So it
    is exact for a Gaussian, far into the tails, and even if σ√Δ is wider than u. Where u falls
    much faster than that, the rule climbs towards the integrand's peak and is applied again.
    """

    def __init__(self, model: DiffusionModel, dt: float, points: int | None) -> None:
        self.model, self.dt, k = model, dt, model.noises
        if points is None and k > 2:  # three moments are enough for order 1
            self.nodes = math.sqrt(k) * np.hstack([np.eye(k), -np.eye(k)])
            weights = np.full(2 * k, 1 / (2 * k))
        else:
            self.nodes, weights = normal_rule(points or 3, k)
        self.log_weights = np.log(weights) + (self.nodes**2).sum(axis=0) / 2

    @staticmethod
    def count(model: DiffusionModel, points: int | None) -> int:
        """Values of the old density for each new one."""
        k = model.noises
        return 2 * k if points is None and k > 2 else (points or 3) ** k

    def __call__(self, t: float, old: SparseDensity, x: Array) -> Array:
        model, root_dt, mean = self.model, math.sqrt(self.dt), old.survey.mean.T[..., None]
        lower = lower_terms(model)(t, x) * self.dt
        foot, sigma = x + lower[:-1], model.diffusion(t, x) * root_dt
        typical = old.whitening @ np.moveaxis(model.diffusion(t, mean[..., 0]), -1, 0) * root_dt
        spread = np.linalg.inv(np.eye(model.noises) + typical.mT @ typical)
        root = np.linalg.cholesky(spread)
        pull = transform(old.whitening.mT @ old.whitening, mean - foot)
        shift = transform(spread, (sigma * pull[:, None]).sum(axis=0))
        offsets = transform(root, self.nodes[:, None])[..., None]
        for _ in range(_PASSES):
            xi = shift[:, :, None] + offsets
            points = foot[:, :, None] + np.einsum("ikrn,krqn->irqn", sigma, xi)
            terms = old.log(points.reshape(*x.shape[:2], -1)).reshape(points.shape[1:])
            terms += self.log_weights[:, None] - (xi * xi).sum(axis=0) / 2
            peak = terms.max(axis=1)
            terms = np.exp(terms - peak[:, None])
            total = terms.sum(axis=1)
            lean = (offsets * terms).sum(axis=2) / total
            astray = (lean * lean).sum(axis=0) > 0.8
            if not astray.any():
                break
            shift = shift + lean * astray
        return peak + np.log(total * np.linalg.det(root)[:, None]) + lower[-1]


class FiniteDifferences:
    """Bao's (4.29): explicit in time, upwind in μ, central in a.

    Stability needs a mesh of about √Δ, so the error is of order √Δ at best.
    """

    def __init__(self, model: DiffusionModel, dt: float, mesh: float | None) -> None:
        self.model, self.dt, self.mesh = model, dt, mesh

    def __call__(self, t: float, old: SparseDensity, x: Array) -> Array:
        d, dt, sigma = len(x), self.dt, self.model.diffusion(t, x)
        lower, a = lower_terms(self.model)(t, x), np.einsum("ikrn,jkrn->ijrn", sigma, sigma)
        mu, c = lower[:-1], lower[-1]
        h = self._stable_mesh(t, np.trace(a), np.abs(mu).sum(axis=0), c)
        unit, stencil = np.eye(d), []
        for sign, i in itertools.product((1, -1), range(d)):
            across = np.abs(a[i]).sum(axis=0) - a[i, i]
            rate = (a[i, i] - across) / (2 * h * h) + np.maximum(sign * mu[i], 0) / h
            stencil.append((sign * unit[i], rate))
            for other, j in itertools.product((1, -1), range(i)):
                rate = np.maximum(sign * other * a[i, j], 0) / (2 * h * h)
                stencil.append((sign * unit[i] + other * unit[j], rate))
        here, ratio = old.log(x), 1 + c * dt
        for offset, rate in stencil:
            if rate.any():
                ratio = ratio + rate * dt * np.expm1(old.log(x + offset[:, None, None] * h) - here)
        if (ratio <= 0).any():
            raise Breakdown(
                f"The finite differences make the density negative at t = {t:g}, as the states' "
                'noises are strongly correlated. Use method="semi-lagrangian".'
            )
        return here + np.log(ratio)

    def _stable_mesh(self, t: float, trace: Array, speed: Array, c: Array) -> Array:
        """The thesis's Remark 2 after (4.30), with c: the centre's weight must be positive."""
        room = 1 / self.dt + np.minimum(c, 0)
        least = (speed + np.sqrt(speed**2 + 4 * room * trace)) / (2 * room)
        least = np.where(room > 0, least, np.inf).max(axis=1, keepdims=True)
        if np.isinf(least).any() or (self.mesh and self.mesh < least.max()):
            raise Breakdown(
                f"The finite differences are unstable at t = {t:g}: a step of {self.dt:g} needs a "
                f"mesh of {least.max():.3g} or more. Raise mesh or substeps, or use "
                'method="semi-lagrangian".'
            )
        return np.full_like(least, self.mesh) if self.mesh else 1.1 * least
