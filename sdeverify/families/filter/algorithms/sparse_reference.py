"""The sparse-grid filter's own time steps with no error in space, for its rate in the level.

Each step is the integral that the semi-Lagrangian rule approximates, summed over a dense uniform
grid. It has no interpolation, logarithm or moving box.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.sparse_steps import lower_terms
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.posterior import Posterior

_SIDES = {1: 256, 2: 44}


def the_same_steps_on_a_dense_grid(
    model: DiffusionModel, observations: Array, dt: float, keywords: Mapping[str, Any]
) -> Posterior:
    d, steps = model.states, keywords["step"]
    axes = [np.linspace(low, high, _SIDES[d]) for low, high in model.box]
    x, dt = np.reshape(np.meshgrid(*axes), (d, -1)), model.T / steps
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
    whitening = np.linalg.inv(np.linalg.cholesky(sigma @ sigma.mT * dt))
    exponent = np.zeros((x.shape[1],) * 2)
    for row in whitening.swapaxes(0, 1):
        exponent -= (row @ x - (row * (x + lower[:-1]).T).sum(axis=1)[:, None]) ** 2 / 2
    scale = np.linalg.det(whitening) * np.exp(lower[-1])
    return np.exp(np.maximum(exponent, -200)) * scale[:, None]
