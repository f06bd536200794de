"""Monte Carlo for the pathwise filtering equation, by Euler's scheme."""

import sdeverify as sv


@sv.filter_scheme(**sv.filters.MONTE_CARLO_CLAIMS, rates=sv.filters.TWO_POINT_RATES)
class pathwise_euler(sv.filters.Pathwise):
    """The pathwise weights, with Y frozen at the start of each step.

    It has order 1 although Y is rough. Prefer `pathwise_integral` if the record is finer than the
    step. Milstein and Tretyakov (2009), (3.18) applied to (2.13) and (3.42).
    """

    def level(self, y: sv.Observed) -> tuple[sv.Array, None]:
        return self.Y, None
