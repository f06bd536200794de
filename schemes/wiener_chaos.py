"""Lototsky's Wiener chaos filter."""

from typing import Any

import sdeverify as sv


def _in_step(
    order: float, chaos: int, coarsest: int, basis: list[int] | None = None, **more: Any
) -> sv.Rate:
    # The paper bounds mean squares under the reference measure, which is L1 under the true one.
    usual: Any = {"problems": ["benes_correlated"], "norm": 1, "paths": 1024, "substeps": 2}
    return sv.Rate(
        order,
        "step",
        sizes=[coarsest * 2**k for k in range(8)],
        hold={"chaos": chaos, "modes": 1, "basis": basis or [20, 26, 32, 40, 48]},
        effort=16,
        applies=sv.filters.needs_no_areas if order == 1 else None,
        **usual | more,
    )


@sv.filter_scheme(
    correlated=True,
    max_states=3,
    rates={
        "step at N = 1": _in_step(0.5, 1, 64, substeps=1),
        "step at N = 2": _in_step(1, 2, 16),
        "step in two dimensions": _in_step(
            1, 2, 8, [11, 13, 16], problems=["kalman_bucy_2d"], fixed=True, substeps=7, paths=512
        ),
        "step in three dimensions": _in_step(
            1, 2, 4, [9, 10, 12], problems=["space_correlated"], fixed=True, substeps=7, paths=512
        ),
    },
    modes=sv.Rate(
        0.5,
        sizes=[2, 3, 4, 6, 8, 12, 16],
        hold={"step": 1, "chaos": 2, "basis": [13, 16, 20], "scale": 0.7},
        against=sv.filters.the_exact_filter_of_the_same_increments,
        problems=["two_sensors_brief"],
        fixed=True,
        norm=1,
        paths=2048,
        window=7,
        substeps=128,
    ),
    basis=sv.Rate(
        "spectral",
        sizes=[4, 6, 8, 11, 14, 17],
        hold={"step": 128, "chaos": [6, 7, 8], "modes": 1},
        against=sv.filters.the_exact_filter_of_the_same_increments,
        quantity="density",
        problems=["benes_correlated"],
        fixed=True,
        norm=1,
        paths=512,
        substeps=1,
    ),
)
class wiener_chaos(sv.filters.ChaosFilter):
    """Hermite–Galerkin in space, and Wiener chaos in the observations over each step.

    Choose it when the model does not change with time and a step has to be cheap: all equations
    are solved off line. `basis` is the Hermite functions along each state, placed by `centre` and
    `scale`; `chaos` is N, the highest degree in the observations; `modes` is n, the cosines that
    resolve a step. Lototsky (2003), (5.8).
    """
