"""Models of three and four states whose filter is known, for the sparse grid."""

import numpy as np
import sympy as sp

from sdeverify.core.catalogue import catalogued
from sdeverify.families.filter.equations.diffusion import DiffusionModel

t, x = sp.symbols("t x")
_STATE = sp.symbols("x1:5")
_MIXING = np.array(
    [[1, 0.5, -0.3, 0.2], [-0.4, 0.9, 0.4, -0.3], [0.3, -0.5, 1.1, 0.4], [-0.2, 0.3, -0.5, 0.8]]
)


def _linear(d: int) -> DiffusionModel:
    state, M = sp.Matrix(_STATE[:d]), _MIXING[:d, :d]
    return DiffusionModel(
        sp.Matrix(d, 1, [2 * t, -1, 1 - 3 * t, t][:d]) - sp.Matrix(M.T) * state,
        sp.Matrix(M) * (0.7 + 0.4 * t),
        sp.Matrix(M[-2:] * 0.5) * state + sp.Matrix([t, -0.2]),
        noise=[1.1, 0.9],
        mean=[2.0, -1.5, 1.0, -2.5][:d],
        covariance=0.3 * M.T @ M + 0.1 * np.eye(d),
    )


@catalogued
def linear_3d() -> DiffusionModel:
    """Three coupled states; drift, diffusion and observation all depend on time."""
    return _linear(3)


@catalogued
def linear_4d() -> DiffusionModel:
    """The same with four."""
    return _linear(4)


class Mixed(DiffusionModel):
    """X = mixing·Z, where each entry of Z is a model of one state, independent of the others.

    So its filter follows from theirs, although its density is no product along the axes of X.
    """

    def __init__(self, parts: list[DiffusionModel], mixing: np.ndarray) -> None:
        self.parts, self.mixing, M = parts, mixing, sp.Matrix(mixing)
        z = sp.Matrix(np.linalg.inv(mixing)) * sp.Matrix(_STATE[: len(parts)])
        drift, diffusion, observation = (
            [part.formulas[key][0].subs(part.state[0], z[i]) for i, part in enumerate(parts)]
            for key in ("drift", "diffusion", "observation")
        )
        variances = [part.prior.covariance[0, 0] for part in parts]
        super().__init__(
            M * sp.Matrix(drift),
            M * sp.diag(*diffusion),
            observation,
            mean=mixing @ [part.prior.mean[0] for part in parts],
            covariance=mixing * variances @ mixing.T,
            T=parts[0].T,
        )


def _curved(d: int) -> Mixed:
    """A short time and strong sensors: the grid's error then outweighs that of the step's rule.

    The curves are gentle, as a sparse grid shows its order only once it resolves each state.
    """
    parts = [
        DiffusionModel(
            3 * sp.cos(0.15 * x + i) - 2 * x,
            0.8 + 0.1 * i,
            8 * (x + 3 * sp.cos(0.15 * x + 0.2 * i)),
            mean=0.3 - 0.2 * i,
            covariance=0.4 + 0.1 * i,
            T=0.01,
            box=(-6, 6),
        )
        for i in range(d)
    ]
    return Mixed(parts, _MIXING[:d, :d])


@catalogued
def curved_3d() -> DiffusionModel:
    """Three nonlinear states, each with a curved sensor, in axes that mix them."""
    return _curved(3)


@catalogued
def curved_4d() -> DiffusionModel:
    """The same with four."""
    return _curved(4)
