"""Bao's implicit filter."""

import math

import sdeverify as sv


def cells(nodes: int) -> int:
    return nodes - 1


@sv.filter_scheme(
    models="discrete",
    max_states=2,
    samples=sv.Rate(
        0.5,
        sizes=[2**k for k in range(11)],
        hold={"nodes": [45, 65, 93, 129, 193]},
        problems=["drifting_map"],
        paths=256,
        effort=24,
        window=6,
    ),
    nodes=sv.Rate(
        2,
        sizes=[2**k + 1 for k in range(4, 12)],
        count=cells,
        # With few points the error wobbles with where the solutions fall within their cells.
        hold={"samples": math.inf, "points": [16, 32, 48, 64]},
        problems=["drifting_map"],
        paths=48,
        gap=1,
    ),
    rates={
        # The nodes' error is too dear to hold down here, so it is shared with the reference.
        "samples in two dimensions": sv.Rate(
            0.5,
            "samples",
            sizes=[2**k for k in range(10)],
            hold={"nodes": 13, "points": 5},
            against={"samples": math.inf},
            problems=["plane_map"],
            fixed=True,
            paths=96,
            effort=24,
            window=6,
        ),
        "nodes in two dimensions": sv.Rate(
            2,
            "nodes",
            sizes=[13, 17, 21, 27, 35, 45, 57, 73],
            count=cells,
            hold={"samples": math.inf, "points": [3, 4, 5, 6]},
            problems=["plane_map"],
            fixed=True,
            paths=20,
            gap=1,
        ),
    },
)
class implicit_filter(sv.filters.ImplicitFilter):
    """Bayes's formula at nodes, predicting by running the model backwards from each node.

    Choose it for a density in one or two dimensions, in discrete time, when the transition is
    invertible in the state. `nodes` counts one axis; `samples=math.inf` replaces the draws by a
    Gauss–Hermite rule. Bao (2014), (3.11)–(3.13), with each term divided by |det ∂f/∂x|.
    """
