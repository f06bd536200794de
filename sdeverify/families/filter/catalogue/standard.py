"""Filtering models. No coefficient is 0 or 1 by accident, and no matrix is symmetric.

Where a model depends on time, it does so in its motion, its noise and its sensor.
"""

from functools import partial

import numpy as np
import sympy as sp

from sdeverify.core.catalogue import catalogued
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.discrete import DiscreteModel

t, x, x1, x2, w, w1, w2 = sp.symbols("t x x1 x2 w w1 w2")

_DRIFT = sp.cos(x) / 2 - x
_DIFFUSION = 0.8 + sp.sin(x) / 5
_SENSOR = x + sp.cos(x + 0.4) / 2
_nonlinear = partial(DiffusionModel, mean=0.3, covariance=0.4)
_planar = partial(
    DiffusionModel,
    noise=[[1.1, 0], [0.2, 0.9]],
    mean=[0.4, -0.3],
    covariance=[[0.4, 0.1], [0.1, 0.5]],
)


@catalogued
def kalman_bucy_1d() -> DiffusionModel:
    return DiffusionModel(0.3 - x, 0.9, 1.2 * x + 0.2, mean=0.5, covariance=0.4)


@catalogued
def kalman_bucy_correlated() -> DiffusionModel:
    return DiffusionModel(-x, 0.9, 1.1 * x, correlation=0.5, mean=0.5, covariance=0.5)


@catalogued
def kalman_bucy_timed() -> DiffusionModel:
    """Correlated noise, and every coefficient depends on time."""
    return DiffusionModel(
        t - x,
        0.9 - 0.4 * t,
        (1.1 + 0.5 * t) * x - t,
        correlation=0.5 - 0.3 * t,
        mean=0.5,
        covariance=0.5,
    )


@catalogued
def kalman_bucy_2d() -> DiffusionModel:
    """Two states, two observations, and correlated noise."""
    return _planar(
        [-0.8 * x1 + 0.6 * x2 + 0.2, -0.4 * x1 - 0.9 * x2],
        [[0.7, 0.1], [-0.2, 0.8]],
        [0.9 * x1 + 0.3 * x2, 0.7 * x2 - 0.2 * x1 + 0.1],
        correlation=[[0.3, 0.1], [-0.15, 0.25]],
    )


@catalogued
def kalman_bucy_2d_timed() -> DiffusionModel:
    """The same, and every coefficient depends on time."""
    return _planar(
        [-0.8 * x1 + (0.6 - 0.4 * t) * x2 + 0.2, -0.4 * x1 - 0.9 * x2 + t],
        [[0.7 + 0.4 * t, 0.1], [-0.2, 0.8]],
        [(0.9 + 0.5 * t) * x1 + 0.3 * x2, 0.7 * x2 - 0.2 * x1 + 0.1 - t],
        correlation=[[0.3, 0.1], [-0.15, 0.25 + 0.3 * t]],
    )


@catalogued
def linear_sensors_2d() -> DiffusionModel:
    """Two states, one noise and two observations; it depends on time."""
    return _planar(
        [-0.8 * x1 + 0.6 * x2 + 0.2, -0.4 * x1 - 0.9 * x2 + 0.4 * t],
        [0.7 - 0.3 * t, -0.4],
        [0.9 * x1 + 0.3 * x2, 0.7 * x2 - 0.2 * x1 + 0.5 * t],
        box=[(-3.1, 3.6), (-3.6, 3.1)],
    )


@catalogued
def benes() -> DiffusionModel:
    """Beneš's model, from a density cosh(0.8 x)·N(0.3, 0.4) that its exact filter keeps in form."""
    signs = np.array([1, -1])
    return DiffusionModel(
        0.8 * 0.9**2 * sp.tanh(0.8 * x),
        0.9,
        1.1 * x,
        mean=0.3 + signs * 0.8 * 0.4,
        covariance=0.4,
        weights=np.exp(signs * 0.8 * 0.3),
    )


@catalogued
def nonlinear_sensor() -> DiffusionModel:
    """Drift, diffusion and observation are all nonlinear."""
    return _nonlinear(_DRIFT, _DIFFUSION, _SENSOR)


@catalogued
def timed_sensor() -> DiffusionModel:
    """The same, and all three depend on time."""
    return _nonlinear(_DRIFT - t, _DIFFUSION - 0.4 * t, _SENSOR + t)


@catalogued
def sensor_off_centre() -> DiffusionModel:
    """The same from further out, where the bias of a step stands clear of sampling noise."""
    return DiffusionModel(_DRIFT + t, _DIFFUSION + 0.4 * t, _SENSOR - t, mean=3, covariance=0.3)


@catalogued
def nonlinear_correlated() -> DiffusionModel:
    return _nonlinear(_DRIFT, _DIFFUSION, _SENSOR, correlation=0.4)


@catalogued
def varying_correlation() -> DiffusionModel:
    """The correlation depends on the state, so that a step of order 1/2 shows that order early."""
    return _nonlinear(_DRIFT, 0.7 + sp.sin(x) / 10, _SENSOR, correlation=0.3 + 0.6 * sp.sin(x))


@catalogued
def timed_correlation() -> DiffusionModel:
    """The same, and every coefficient depends on time."""
    diffusion, correlation = 0.7 + sp.sin(x) / 10 + 0.3 * t, 0.3 + 0.6 * sp.sin(x) - 0.3 * t
    return _nonlinear(_DRIFT + t / 2, diffusion, _SENSOR - t, correlation=correlation)


@catalogued
def kalman_1d() -> DiscreteModel:
    """It depends on time."""
    return DiscreteModel(
        0.8 * x + 0.2 - 0.2 * t + (0.6 + 0.2 * sp.cos(2 * t)) * w,
        1.2 * x + 0.3 * t,
        noise=0.9,
        mean=0.5,
        covariance=0.7,
    )


@catalogued
def kalman_2d() -> DiscreteModel:
    """It depends on time."""
    return DiscreteModel(
        [
            0.8 * x1 + 0.3 * x2 + 0.1 + (0.6 + 0.15 * sp.cos(2 * t)) * w1,
            0.7 * x2 - 0.2 * x1 + 0.2 * t + 0.2 * w1 + 0.5 * w2,
        ],
        [x1 + 0.4 * x2 - 0.3 * t, 0.8 * x2 - 0.3 * x1 + 0.2],
        noise=[[1.1, 0], [0.3, 1.2]],
        mean=[0.4, -0.3],
        covariance=[[0.6, 0.1], [0.1, 0.5]],
    )


@catalogued
def sine_map() -> DiscreteModel:
    """An invertible map whose Jacobian varies from 1/2 to 3/2. It depends on time."""
    return DiscreteModel(
        x + sp.sin(x) / 2 + 0.3 * sp.cos(2 * t) + (0.6 + 0.2 * sp.cos(2 * t)) * w,
        x + 0.3 * t,
        mean=0.5,
        covariance=1,
    )
