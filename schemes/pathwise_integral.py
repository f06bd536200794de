"""Monte Carlo for the pathwise filtering equation, with the integrals of Y over each step."""

import sdeverify as sv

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
    against=sv.filters.the_exact_filter_of_the_same_increments,
    gap=1,
)


@sv.filter_scheme(
    **sv.filters.MONTE_CARLO_CLAIMS,
    rates={"extrapolated step": _EXTRAPOLATED, **sv.filters.TWO_POINT_RATES},
)
class pathwise_integral(sv.filters.Pathwise):
    """The pathwise weights, with ∫Y ds and ∫Y Yᵀ ds over each step.

    Choose it when the record is finer than the step. Its bias is smooth in the step, so twice the
    estimate at half the step, less the estimate at the step, has order 2. Milstein and Tretyakov
    (2009), (3.13) applied to (2.13) and (3.42), and (3.16).
    """

    def level(self, y: sv.Observed) -> tuple[sv.Array, sv.Array]:
        mean, scatter = self.integrals(y)
        return self.Y + mean, scatter
