"""The Wong–Zakai approximation of a bilinear equation."""

from typing import Any

import sdeverify as sv


def _drift(m: sv.Matrices, dt: float) -> Any:
    return m.stratonovich * dt


@sv.scheme(strong=1, noise="commutative", equation="bilinear")
def wong_zakai(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    """The exact solution for the straight line between the samples of W.

    Choose it to keep a filter positive at any step size. Its error is biased, which `clark`
    repairs at no cost on line. Newton (1983), (4.4.12).
    """
    m = sv.Bilinear.of(sde)
    return m.flow(m.offline(_drift, dt), w.dW, x)
