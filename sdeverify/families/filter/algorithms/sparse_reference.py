"""The sparse-grid filter's own time steps with no error in space, for its rate in the level.

Each step is the integral that the semi-Lagrangian rule approximates, summed over a dense uniform
grid. It has no interpolation, logarithm or moving box.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.sparse_steps import lower_terms
from sdeverify.families.filter.catalogue.spaces import Mixed
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.posterior import Posterior
from sdeverify.families.filter.simulation.dense import normal_densities
from sdeverify.noise.quadrature import lattice

_SIDES = {1: 256, 2: 44}


def the_same_steps_on_a_dense_grid(
    model: DiffusionModel, observations: Array, dt: float, keywords: Mapping[str, Any]
) -> Posterior:
    if not isinstance(model, Mixed):
        return _dense(model, observations, keywords["step"])
    found = [
        _dense(part, observations[:, [i]], keywords["step"]) for i, part in enumerate(model.parts)
    ]
    means, variances = zip(*((f.mean[0], f.covariance[0, 0]) for f in found), strict=True)
    M = model.mixing
    return Posterior(M @ means, np.einsum("ik,jk,kp->ijp", M, M, variances))


def _dense(model: DiffusionModel, observations: Array, steps: int) -> Posterior:
    side = _SIDES[model.states]
    x, dt = lattice([np.linspace(low, high, side) for low, high in model.box]), model.T / steps
    u = model.prior.density(x)[:, None]
    for n, dY in enumerate(observations.reshape(steps, -1, *observations.shape[1:]).sum(axis=1)):
        if n == 0 or not model.is_autonomous:
            kernel = _kernel(model, (n + 0.5) * dt, dt, x)
        h = model.observation((n + 1) * dt, x)
        u = (kernel @ u) * np.exp(h.T @ dY - (h * h).sum(axis=0)[:, None] * dt / 2)
        u /= u.sum(axis=0)
    return Posterior.weighted(x[:, None], u.T)


def _kernel(model: DiffusionModel, t: float, dt: float, x: Array) -> Array:
    """(to, from): the normal density about each point's foot, times exp(cΔ)."""
    lower, sigma = lower_terms(model)(t, x) * dt, np.moveaxis(model.diffusion(t, x), -1, 0)
    return normal_densities(x, x + lower[:-1], sigma @ sigma.mT * dt, np.exp(lower[-1])).T
