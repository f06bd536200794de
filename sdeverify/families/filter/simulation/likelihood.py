"""The likelihood of a record, for a filter that does not give its own.

It is a product over the steps, and each factor is a mean over the posterior before that step.
A `log_mass` is as in `Posterior`: it leaves out a term that no filter need know, `log_base`.
"""

import math
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.posterior import Posterior, placed, scattered_normals
from sdeverify.families.filter.simulation.interface import Observed

_IMAGES = 4096  # of a posterior's points under a random transition; a power of two


def log_base(model: Any, fine: Array, dt: float) -> Array:
    """What a step of standard rows (rows, m, paths), `dt` apart, adds to its `log_mass`."""
    constant = np.linalg.slogdet(model.noise)[1] + model.channels * math.log(2 * math.pi * dt) / 2
    squares = (fine * fine).sum((0, 1)) * (model.kind != "discrete")
    return -len(fine) * constant - squares / (2 * dt)


def predicted_log_mass(model: Any, t: float, before: Posterior, y: Observed) -> Array | None:
    """The gain in one step, (paths,). In continuous time the sum has an error of order 1."""
    if model.kind == "chain":
        if before.probabilities is None:
            return None
        return _log_mean(_gain(model.levels[:, None], y), before.probabilities.T)
    if before.is_gaussian:
        return _gaussian(model, t, before, y)
    if before.rule is None:
        return None
    x, weights = before.rule()
    if model.kind == "diffusion":
        h = model.observation(t, x)
        return _log_mean(_gain(h, y) + _correlated_gain(model, t, x, h, y), weights)
    # Each point takes a whole block of Sobol's sequence, as each such block is spread evenly.
    copies = 2 ** max((_IMAGES // x.shape[-1]).bit_length() - 1, 0)
    x, weights = np.repeat(x, copies, axis=-1), np.repeat(weights, copies, axis=-1)
    shocks = scattered_normals(model.noises, x.shape[-1])[:, None]
    return _log_mean(model.log_likelihood(t + 1, model.transition(t, x, shocks), y.value), weights)


def _gain(h: Array, y: Observed) -> Array:
    return (h * (y.dY[..., None] - h * (y.dt / 2))).sum(0)


def _correlated_gain(model: Any, t: float, x: Array, h: Array, y: Observed) -> Array | float:
    """Within the step the observations' noise moves h. Without this term the order is ½."""
    if not model.correlated:
        return 0.0
    slopes = np.einsum(
        "li...,ik...->lk...", model.field("observation", 1)(t, x), model.correlation(t, x)
    )
    noise = y.dY[..., None] - h * y.dt
    return ((slopes * noise[:, None] * noise).sum((0, 1)) - np.trace(slopes) * y.dt) / 2


def _gaussian(model: Any, t: float, before: Posterior, y: Observed) -> Array:
    """The observation is taken as Gaussian too, with its moments from two points on each axis."""
    d, discrete = model.states, model.kind == "discrete"
    n = d + model.noises * discrete
    z = math.sqrt(n) * np.hstack([np.eye(n), -np.eye(n)])
    x = placed(z[:d], before.mean, before.covariance)
    if discrete:
        h = model.observation(t + 1, model.transition(t, x, z[d:, None]))
        rest = np.zeros(())
    else:
        h = model.observation(t, x)
        rest = (y.dY**2).sum(0) / (2 * y.dt)
        if model.correlated:
            rest = rest + np.mean(_correlated_gain(model, t, x, h, y), axis=-1)
    mean = h.mean(-1)
    centred, surprise = (h - mean[..., None]).swapaxes(0, 1), (y.dY - mean * y.dt).T
    spread = np.eye(len(h)) + centred @ centred.mT * (y.dt / (2 * n))
    misfit = np.vecdot(surprise, np.linalg.solve(spread, surprise[..., None])[..., 0]) / y.dt
    return rest - (misfit + np.linalg.slogdet(spread)[1]) / 2


def _log_mean(logs: Array, weights: Array) -> Array:
    logs = np.where(weights != 0, logs, -np.inf)
    peak = logs.max(-1, keepdims=True)
    return peak[:, 0] + np.log(np.vecdot(np.exp(logs - peak), weights) / weights.sum(-1))
