"""The BSDE filter of Bao, Cao and Han."""

from functools import partial
from typing import Any

import sdeverify as sv


def _in_step(order: float, coarsest: int, **more: Any) -> sv.Rate:
    # In L1, as in the paper: the mass that divides the estimate can come near zero.
    return sv.Rate(
        order,
        "step",
        sizes=[coarsest * 2**k for k in range(8)],
        hold={"order": order, "fineness": [2, 2.5, 3, 4, 6]},
        problems=["benes_timed"],
        norm=1,
        paths=1024,
        effort=16,
        substeps=round(2 * order),
        **more,
    )


@sv.filter_scheme(
    correlated=True,
    max_states=2,
    step=_in_step(1, 16, applies=sv.filters.needs_no_areas),
    rates={
        "step without the ΔV² term": _in_step(0.5, 64),
        "step in two dimensions": sv.Rate(
            1,
            "step",
            sizes=[2**k for k in range(2, 10)],
            hold={"fineness": [1.5, 1.8, 2.2, 3]},
            problems=["plane_correlated"],
            fixed=True,
            norm=1,
            paths=128,
        ),
    },
    checks={
        f"Theorem {number}": partial(sv.filters.theorem_checks, number)
        for number in ("3.2", "3.5", "3.6")
    },
)
class bsde_filter(sv.filters.BsdeFilter):
    """The density as the solution of a time-reversed backward doubly stochastic equation.

    Choose it for one or two states with additive noise, correlated or not; the coefficients may
    depend on time. `order` is 1 or 0.5, and `fineness` is the grid's nodes in one standard
    deviation of the density. Bao, Cao and Han, (3.46); `backward` solves their (3.9).
    """
