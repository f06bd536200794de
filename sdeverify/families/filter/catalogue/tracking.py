"""Models for the filters on a grid: the tracking examples of Bao (2014), and some in the plane."""

import math

import sympy as sp

from sdeverify.core.catalogue import catalogued
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.discrete import DiscreteModel

t, x, x1, x2, x3, x4, w, w1, w2 = sp.symbols("t x x1 x2 x3 x4 w w1 w2")


@catalogued
def drifting_map() -> DiscreteModel:
    """An invertible map that depends on time, and whose Jacobian depends on the shock too."""
    return DiscreteModel(
        x + sp.sin(x) / 2 - t / 4 + (0.5 + t / 5 + sp.cos(x) / 25) * w,
        0.7 * x + t / 5,
        mean=0.5,
        covariance=1,
        T=2,
    )


@catalogued
def plane_map() -> DiscreteModel:
    """An invertible map of the plane whose Jacobian is neither constant nor symmetric."""
    return DiscreteModel(
        [
            0.9 * x1 + 0.3 * x2 + 0.3 * sp.sin(x1) + 0.5 * w1,
            0.8 * x2 - 0.2 * x1 + 0.1 + 0.15 * w1 + 0.45 * w2,
        ],
        0.6 * x1 + 0.3 * x2,
        mean=[0.5, -0.3],
        covariance=[[0.7, 0.1], [0.1, 0.5]],
        T=2,
    )


@catalogued
def plane_linear() -> DiffusionModel:
    """Drift, diffusion and observation all depend on time."""
    return DiffusionModel(
        [-0.8 * x1 + 0.6 * x2 + 0.2, -0.4 * x1 - 0.9 * x2 + t],
        [[0.7 + 0.4 * t, 0.1], [-0.3, 0.8]],
        [0.9 * x1 + 0.3 * x2, 0.7 * x2 - 0.2 * x1 + 0.1 - t],
        mean=[0.4, -0.3],
        covariance=[[0.4, 0.1], [0.1, 0.5]],
    )


@catalogued
def plane_calm() -> DiffusionModel:
    """Slow and wide, so that upwind differences leave an error small enough for a bias to show."""
    return DiffusionModel(
        [0.3 * x2 - 0.2 * x1 + 0.3, -0.2 * x1 - 0.1 * x2 + 0.4 * t],
        [[0.5 + 0.2 * t, 0.1], [-0.2, 0.5]],
        [0.9 * x1 + 0.3 * x2, 0.7 * x2 - t],
        noise=[1.2, 1.4],
        mean=[0.4, -0.3],
        covariance=[[1.4, 0.2], [0.2, 1.5]],
        T=0.5,
    )


@catalogued
def plane_nonlinear() -> DiffusionModel:
    """Drift, diffusion and observation are all nonlinear, and all couple the states."""
    return DiffusionModel(
        [sp.sin(x2) / 2 - 0.6 * x1, sp.cos(x1) / 2 - 0.7 * x2],
        [[0.9 + sp.sin(x1) / 10, 0.1], [sp.cos(x2) / 10 - 0.2, 0.9]],
        x1 + sp.sin(x2) / 2,
        mean=[0.3, -0.2],
        covariance=[[0.5, 0.1], [0.1, 0.6]],
        T=0.5,
        box=[(-5.5, 5.5), (-5.5, 5.5)],
    )


@catalogued
def circling_ship() -> DiscreteModel:
    """(3.36)–(3.38), at steps of 0.05. The thesis gives no prior variance or length of record.

    The map folds within 0.31 of the origin, so the implicit filter needs `folded` raised.
    """
    step = 0.05
    turn, push, shake = 5 * step, 2 * step / (x1**2 + x2**2), 8 * math.sqrt(step)
    return DiscreteModel(
        [x1 - turn * x2 + push * x1 + shake * w1, x2 + turn * x1 + push * x2 + shake * w2],
        sp.atan((x2 + 15) / (x1 + 15)),
        noise=math.sqrt(step),
        mean=[0.5, 0.5],
        covariance=1,
        T=20,
    )


@catalogued
def range_tracking() -> DiffusionModel:
    """(4.31)–(4.32): an accelerating target, of which only the distance is observed."""
    return DiffusionModel(
        [40, 200 * t**2],
        [[0.5, 0], [0, 0.5]],
        sp.sqrt((x1 - 20) ** 2 + x2**2),
        mean=[30, 30],
        covariance=[1, 0.25],
        T=0.4,
    )


@catalogued
def weaving_target() -> DiffusionModel:
    """(4.33)."""
    return DiffusionModel(
        [10, 6 * (sp.sin(x1) + 2)], [[1, 0], [0, 1]], [x1, x2], mean=[2, 0], covariance=0.25, T=0.5
    )


@catalogued
def bearing_tracking() -> DiffusionModel:
    """(4.34)–(4.35): position and velocity, from bearings taken on a ship that leaves the origin.

    The bearing is the thesis's arctangent, continued without a jump where the target is abeam.
    """
    return DiffusionModel(
        [x3, x4, 0, 0],
        sp.diag(0.75, 0.75, 0.05, 0.05),
        sp.atan2(x2, x1 - 8 * t),
        mean=[3, 9, 19.8, 7.9],
        covariance=[0.75**2, 0.75**2, 0.5**2, 0.25**2],
    )


@catalogued
def passing_target() -> DiffusionModel:
    """§5.3.6, Example 2. The bearing is continued without a jump where the target passes x = 0."""
    return DiffusionModel(
        -4 - 2 * sp.sin(x), 1, sp.pi / 2 - sp.atan(x / 20), mean=44, covariance=1, T=12
    )


@catalogued
def winding_sensor() -> DiffusionModel:
    """The sensor's slope varies so much that a term in its square shows beside an error of dt²."""
    return DiffusionModel(
        sp.cos(x) / 4 - x / 3 - t / 4,
        0.8 + sp.sin(x) / 8 - t / 5,
        2 * sp.sin(x + 0.9 + t / 4),
        noise=1.1,
        mean=0.3,
        covariance=0.4,
        box=(-5, 5),
    )
