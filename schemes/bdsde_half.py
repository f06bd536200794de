"""Bao's half-order scheme for BDSDEs."""

import sdeverify as sv

step = sv.TwoSidedStep(
    0.5,
    """The two-sided expansion of order 1/2: both integrals by their right end point.

    Choose it when g depends on z, or the backward noises do not commute. It needs no derivative
    of f or g. Bao (2014), (5.18)–(5.19).
    """,
)

bdsde_half = sv.bdsde_scheme(
    strong_y=0.5,
    strong_z=0.5,
    weak_y=1,
    weak_z=1,
    limit_law=True,
    noise="general",
    g="yz",
    bounded=True,
    name="bdsde_half",
)(step)
