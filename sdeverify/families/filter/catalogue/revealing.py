"""Models that show what the standard ones hide.

Their sensors are curved and their noise is far from 1. Where there are two sensors, the noise is
correlated and its factor is not symmetric. The last ones make a filter take its rare branches.
"""

from functools import partial

import sympy as sp

from sdeverify.core.catalogue import catalogued
from sdeverify.families.filter.equations.chain import ChainModel
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.discrete import DiscreteModel

t, x, x1, x2, x3, w, w1, w2, w3 = sp.symbols("t x x1 x2 x3 w w1 w2 w3")

_NOISE = [[0.7, 0], [0.9, 1.3]]
_SENSOR = 0.8 * x + 0.4 * sp.cos(x + 0.4) + 0.2 * t
_SENSORS = [_SENSOR, 0.6 * sp.sin(x) - 0.3 * x - 0.3 * t]
_FAR = x + sp.cos(x + 0.4) / 2 - t
_map = partial(
    DiscreteModel,
    0.8 * x + 0.3 * sp.sin(x) + 0.3 * sp.cos(2 * t) + (0.7 + 0.2 * sp.cos(2 * t)) * w,
    mean=0.6,
    covariance=0.7,
    T=3,
)
_flow = partial(DiffusionModel, sp.cos(x) / 2 - x + t, 0.8 + sp.sin(x) / 5 + 0.4 * t)


@catalogued
def curved_sensor() -> DiscreteModel:
    """The map and the sensor are nonlinear and depend on time, and the noise is 0.7."""
    return _map(_SENSOR, noise=0.7)


@catalogued
def curved_sensors() -> DiscreteModel:
    """The same with two sensors, whose noises are correlated."""
    return _map(_SENSORS, noise=_NOISE)


@catalogued
def curved_plane() -> DiscreteModel:
    """The same with two states, which the map and the sensors couple."""
    return DiscreteModel(
        [
            0.8 * x1 + 0.4 * sp.sin(x2) + 0.2 * t + (0.6 + 0.15 * sp.cos(2 * t)) * w1,
            0.7 * x2 + 0.5 * sp.cos(x1 + 0.6 * x2) + 0.2 * w1 + 0.5 * w2,
        ],
        [x1 + 0.4 * sp.cos(x2 + 0.4) - 0.3 * t, 0.8 * x2 - 0.6 * sp.sin(x1 + 0.3 * x2)],
        noise=_NOISE,
        mean=[0.6, -0.9],
        covariance=[[0.6, 0.1], [0.1, 0.5]],
        T=3,
    )


@catalogued
def noisy_sensor() -> DiffusionModel:
    """All is nonlinear and depends on time, and the noise is 0.7."""
    return _flow(_SENSOR, noise=0.7, mean=0.6, covariance=0.3)


@catalogued
def noisy_sensors() -> DiffusionModel:
    """The same with two sensors, whose noises are correlated."""
    return _flow(_SENSORS, noise=_NOISE, mean=0.6, covariance=0.3)


@catalogued
def far_sensor() -> DiffusionModel:
    """`sensor_off_centre` in units in which its noise is 0.7."""
    return _flow(0.7 * _FAR, noise=0.7, mean=3, covariance=0.3)


@catalogued
def far_sensors() -> DiffusionModel:
    """The same with a weak second sensor, whose noise is correlated with the first one's."""
    sensors = sp.Matrix(_NOISE) * sp.Matrix([_FAR, 0.3 * sp.sin(x)])
    return _flow(sensors, noise=_NOISE, mean=3, covariance=0.3)


@catalogued
def noisy_correlation() -> DiffusionModel:
    """One curved sensor with a noise of 0.7, which drives the signal too."""
    return _flow(_SENSOR, noise=0.7, correlation=0.5 - 0.3 * t, mean=3, covariance=0.3)


@catalogued
def noisy_chain() -> ChainModel:
    """Three states, seen through two channels whose noises are correlated."""
    return ChainModel(
        [[-1.3, 1.1, 0.2], [0.4, -1.3, 0.9], [1.2, 0.3, -1.5]],
        [[0.8, 0.1, -0.6], [0.3, 1.2, -0.7]],
        [0.5, 0.3, 0.2],
        noise=_NOISE,
    )


@catalogued
def kalman_swing() -> DiscreteModel:
    """A long linear record on which the state swings to ±200, and its variance falls to 10⁻⁴."""
    loudness = sp.exp(2.3 * sp.cos(t / 5) - 2.3)
    return DiscreteModel(
        0.6 * x + 90 * sp.sin(t / 7) + loudness * w,
        1.2 * x,
        noise=0.9,
        mean=0.5,
        covariance=0.7,
        T=64,
    )


@catalogued
def kalman_3d() -> DiscreteModel:
    """Three coupled states, with covariances of both signs."""
    return DiscreteModel(
        [
            0.8 * x1 - 0.3 * x2 + 0.1 * t + 0.6 * w1,
            0.7 * x2 + 0.4 * x3 - 0.4 * w1 + 0.5 * w2,
            0.6 * x3 - 0.2 * x1 + 0.3 * w1 + 0.2 * w2 + (0.5 + 0.2 * sp.cos(2 * t)) * w3,
        ],
        [x1 + 0.4 * x3 - 0.3 * t, 0.8 * x2 - 0.3 * x1],
        noise=_NOISE,
        mean=[0.4, -0.3, 0.9],
        covariance=[[0.6, -0.2, 0.1], [-0.2, 0.5, 0.15], [0.1, 0.15, 0.7]],
    )


@catalogued
def faint_sensor() -> DiscreteModel:
    """An outlier moves the filter by about one standard deviation, which samples can follow."""
    return DiscreteModel(0.8 * x + 0.6 * w, 0.3 * x, noise=1.6, mean=0, covariance=0.9, T=2)


@catalogued
def spreading_map() -> DiscreteModel:
    """Samples drift apart, so their effective share falls by 7% at each step."""
    return DiscreteModel(1.07 * x + 0.03 * w, x, noise=1.6, mean=0, covariance=0.5, T=120)


@catalogued
def spreading_flow() -> DiffusionModel:
    """The same in continuous time."""
    return DiffusionModel(x, 0.2, x, noise=0.6, mean=0, covariance=0.74, T=8)
