"""Monte Carlo for the pathwise filtering equation, with the integrals of Y over each step."""

import numpy as np

import sdeverify as sv


def _a_dense_grid_on_the_same_path(
    model: sv.DiffusionModel, fine: sv.Array, dt: float, _: object
) -> sv.Posterior:
    """Both take Y as linear between the rows, so the record's spacing is no error of either."""
    return sv.filters.exact(model, fine, dt)


_EXTRAPOLATED = sv.Rate(
    2,
    "step",
    sizes=[2**k for k in range(2, 11)],
    hold=sv.filters.MONTE_CARLO_CLAIMS["step"].hold,
    problems=["nonlinear_sensor"],
    fixed=True,
    extrapolate=True,
    norm=1,
    substeps=16,
    against=_a_dense_grid_on_the_same_path,
    gap=1,
)


@sv.filter_scheme(**sv.filters.MONTE_CARLO_CLAIMS, rates={"extrapolated step": _EXTRAPOLATED})
class pathwise_integral(sv.filters.Pathwise):
    """The pathwise weights, with ∫Y ds and ∫Y Yᵀ ds over each step.

    Choose it when the record is finer than the step. Its bias is smooth in the step, so twice the
    estimate at half the step, less the estimate at the step, has order 2. Milstein and Tretyakov
    (2009), (3.13) applied to (2.13) and (3.42), and (3.16).
    """

    def level(self, y: sv.Observed) -> tuple[sv.Array, sv.Array]:
        # Y is linear between the rows of the record.
        middles = np.cumsum(y.fine, axis=0) - y.fine / 2
        mean = middles.mean(0)
        parts = np.concatenate([middles - mean, y.fine / np.sqrt(12)])
        return self.Y + mean, np.einsum("nip,njp->ijp", parts, parts) * (y.dt / len(y.fine))
