"""A scheme of order 3/2 for BDSDEs."""

import sdeverify as sv

step = sv.TwoSidedStep(
    1.5,
    """The two-sided expansion of order 3/2, one step beyond Bao (2014).

    Choose it for smooth problems with one backward noise, when the time integral of B over each
    step is known as well as its increment. On a plain BSDE it has order 2.
    """,
)

bdsde_1_5 = sv.bdsde_scheme(
    strong_y=1.5, strong_z=1.5, weak_y=2, weak_z=2, noise="scalar", name="bdsde_1_5"
)(step)
