"""Bao's sparse-grid filter for Zakai's equation."""

import sdeverify as sv


@sv.filter_scheme(
    max_states=4,
    step=sv.Rate(
        1,
        sizes=[2**k for k in range(2, 10)],
        hold={"level": [4, 5, 6, 7]},
        problems=["timed_sensor"],
        paths=64,
    ),
    level=sv.Rate(
        "converges",
        sizes=[2, 3, 4, 5, 6],
        hold={"step": 3, "points": [4, 5, 7]},
        against=sv.filters.the_same_steps_on_a_dense_grid,
        problems=["plane_nonlinear"],
        fixed=True,
        paths=12,
    ),
    rates={
        # The logarithm of a Gaussian is exact at level 2.
        "step in two dimensions": sv.Rate(
            1,
            "step",
            sizes=[2**k for k in range(2, 10)],
            hold={"level": 2},
            problems=["plane_linear"],
            fixed=True,
            paths=48,
        ),
        "mesh of the hat functions": sv.Rate(
            2,
            "level",
            sizes=list(range(3, 13)),
            hold={"step": 4, "degree": 1, "points": [7, 9, 13]},
            against=sv.filters.the_same_steps_on_a_dense_grid,
            problems=["nonlinear_sensor"],
            fixed=True,
            paths=24,
            window=7,
            effort=40,
            gap=1,
        ),
    },
)
class sparse_grid_zakai(sv.filters.SparseZakai):
    """Zakai's equation for the log density, on a sparse grid in a box that follows it.

    Choose it for a roughly bell-shaped density in up to four dimensions. Bao (2014), §4.3, with
    a semi-Lagrangian step and cubic pieces; `method="finite-difference", degree=1` is the
    thesis's own (4.29).
    """
