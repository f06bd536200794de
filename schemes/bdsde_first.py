"""Bao's first-order scheme for BDSDEs."""

import sdeverify as sv

step = sv.TwoSidedStep(
    1,
    """The two-sided expansion of order 1: it adds the double integral of the backward noise.

    Choose it when g does not depend on z and only the increments of B are known. Bao (2014),
    (5.80)–(5.81). Theorem 5.4 there gives Z order 1/2; on smooth problems Z has order 1.
    """,
)

bdsde_first = sv.bdsde_scheme(
    strong_y=1,
    strong_z=1,
    weak_y=1,
    weak_z=1,
    noise="commutative",
    bounded=True,
    name="bdsde_first",
)(step)
