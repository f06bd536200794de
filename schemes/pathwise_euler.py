"""Monte Carlo for the pathwise filtering equation, by Euler's scheme."""

from typing import Any

import sdeverify as sv
from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.pathwise import Pathwise
from sdeverify.families.filter.checks.monte_carlo import CLAIMS


@sv.filter_scheme(**CLAIMS)
class pathwise_euler(Pathwise):
    """The pathwise weights, with Y frozen at the start of each step.

    It has order 1 although Y is rough. Prefer `pathwise_integral` if the record is finer than the
    step. Milstein and Tretyakov (2009), (3.18) applied to (2.13) and (3.42).
    """

    def level(self, y: Any) -> tuple[Array, None]:
        return self.Y, None
