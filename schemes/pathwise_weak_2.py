"""Monte Carlo for the pathwise filtering equation, of weak order 2."""

import math

import numpy as np

import sdeverify as sv


def _a_dense_grid_on_the_same_path(
    model: sv.DiffusionModel, fine: sv.Array, dt: float, _: object
) -> sv.Posterior:
    """Y is linear between the rows. The grid takes it in jumps, so these are made small."""
    return sv.filters.exact(model, np.repeat(fine, 8, axis=0) / 8, dt / 8)


@sv.filter_scheme(
    step=sv.Rate(
        2,
        sizes=[2**k for k in range(2, 11)],
        hold={"samples": math.inf, "quadrature": [1.2, 1.4, 2, 2.8]},
        problems=["winding_sensor"],
        norm=1,
        substeps=4,
        against=_a_dense_grid_on_the_same_path,
        gap=1,
    ),
    samples=sv.filters.MONTE_CARLO_CLAIMS["samples"],
)
class pathwise_weak_2(sv.filters.SecondOrder):
    """The integral method, with its expansion carried on to weak order 2.

    Choose it when the step has to be long. It reads ∫Y ds and ∫Y Yᵀ ds from a record finer than
    the step, and needs second derivatives of the drift and the diffusion. Milstein and Tretyakov
    (2009), Remark 3.1.
    """
