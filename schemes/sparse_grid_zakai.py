"""Bao's sparse-grid filter for Zakai's equation."""

import sdeverify as sv


def _in_step(problem: str, paths: int) -> sv.Rate:
    """The logarithm of a Gaussian is exact at level 2."""
    sizes = [2**k for k in range(2, 10)]
    return sv.Rate(1, "step", sizes, {"level": 2}, [problem], fixed=True, paths=paths)


def _in_level(problem: str, paths: int) -> sv.Rate:
    """Cubic pieces have order 4 in the mesh 2^-level, less a factor level^(d − 1).

    That is for one step. A later one may read the density beyond its box, where it is not smooth.
    """
    return sv.Rate(
        3,
        "level",
        sizes=[2, 3, 4, 5, 6],
        hold={"step": 1},
        against=sv.filters.the_same_steps_on_a_dense_grid,
        problems=[problem],
        fixed=True,
        paths=paths,
        gap=1,
    )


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
        "step in two dimensions": _in_step("plane_linear", 48),
        "step in three dimensions": _in_step("linear_3d", 16),
        "step in four dimensions": _in_step("linear_4d", 8),
        "mesh in three dimensions": _in_level("curved_3d", 24),
        "mesh in four dimensions": _in_level("curved_4d", 8),
        "step of the finite differences": sv.Rate(
            0.5,
            "step",
            sizes=[2**k for k in range(3, 13)],
            hold={"level": 4, "method": "finite-difference"},
            problems=["plane_calm"],
            fixed=True,
            paths=32,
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
