"""Smooth problems such as users bring, on which every correct scheme must pass."""

from typing import Any

import numpy as np
import sympy as sp

import sdeverify as sv

t, x, x1, x2, x3 = sp.symbols("t x x1:4")


def _neuron(t: float, x: Any) -> Any:
    return np.array([x[0] - x[0] ** 3 / 3 - x[1] + 0.5, 0.3 * (x[0] + 0.7 - 0.8 * x[1])])


PROBLEMS = [
    sv.SDE(x - x**3, 0.7, 0.5, name="double_well"),
    sv.SDE(x * (1 - x), 0.3 * x, 0.2, T=2, name="logistic"),
    sv.SDE(0.05 * x * (1 - x / 5000), 0.04 * x, 800, T=60, name="population"),
    sv.SDE(sp.cos(2 * t) - sp.tanh(x), (1 + t / 2) * sp.sqrt(1 + x**2) / 3, 1, name="forced"),
    sv.SDE(
        0.03 * x, 0.2 * x * (1 + 20 / sp.sqrt(x**2 + 2500)), 100, T=0.5, name="local_volatility"
    ),
    sv.SDE(lambda t, x: -x / (1 + x**2), lambda t, x: 0.5 + 0.2 * np.cos(x), 1.0, name="soft_well"),
    sv.SDE(lambda t, x: np.sin(3 * t) - x**3, lambda t, x: 0.4 + 0 * x, 0.0, name="driven_spring"),
    sv.SDE([x2, -sp.sin(x1) - 0.3 * x2], [0, 0.5], [1, 0], T=2, name="pendulum"),
    sv.SDE(
        [x2, x1 * (1 - x1**2) - x2 * (1 + x1**2)], [0, x1 / 2], [1.5, 0], name="duffing_van_der_pol"
    ),
    sv.SDE(
        [x1 * (1 - x2), x2 * (x1 - 1)], sp.diag(x1 / 5, x2 / 7), [1.5, 0.7], name="predator_prey"
    ),
    sv.SDE(_neuron, lambda t, x: np.array([[0.3], [0.0]]), [-1.0, 0.5], name="fitzhugh_nagumo"),
    sv.SDE(
        [-1.5 * x1 * x3, 1.5 * x1 * x3 - x2, x2 - x3 / 2],
        [-0.3 * x1 * x3, 0.3 * x1 * x3, 0],
        [0.8, 0.1, 0.1],
        T=2,
        name="epidemic",
    ),
    sv.SDE([-x2 - x3, x1 + x2 / 5, 0.2 + x3 * (x1 - 2)], [0.3, 0, 0], [1, 1, 0.5], name="roessler"),
]


def problems_for(scheme: Any) -> list[Any]:
    """Those in the scheme's class."""
    if scheme.equation != "any":
        return []
    return [problem for problem in PROBLEMS if scheme.noise in problem.classes]
