"""Clark's efficient correction of the Wong–Zakai approximation."""

from typing import Any

import sdeverify as sv


def _drift(m: sv.Matrices, dt: float) -> Any:
    brackets = sum(B @ B @ m.A - 2 * B @ m.A @ B + m.A @ B @ B for B in m.B)
    return m.stratonovich * dt + brackets * (dt**2 / 12)


@sv.scheme(strong=1, efficient=True, noise="commutative", equation="bilinear")
def clark(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    """Wong–Zakai with (h/12) Σ (B²A − 2BAB + AB²) added to the drift matrix.

    Choose it for the least error on a bilinear equation whose A is too stiff for the paradigm's
    polynomial. Newton (1983), (4.4.13).
    """
    m = sv.Bilinear.of(sde)
    return m.flow(m.offline(_drift, dt), w.dW, x)
