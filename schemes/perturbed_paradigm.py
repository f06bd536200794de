"""The paradigm for bilinear equations, with its terms of order 3/2 perturbed."""

import math
from typing import Any

import sdeverify as sv


def _tables(m: sv.Matrices, dt: float) -> tuple[Any, list[Any]]:
    squares = sum(B @ B for B in m.B)
    constant = m.identity + m.stratonovich * dt + m.A @ m.A * (dt**2 / 2)
    return constant, [(m.A @ B + B @ m.A - squares @ B) * (dt / 2) for B in m.B]


def _two_terms_dropped(m: sv.Matrices, dt: float) -> dict[tuple[int, ...], Any]:
    """The example that follows Newton's Theorem 4.1."""
    return {(): -m.A @ m.A / 2, (0,): -m.A @ m.B[0] / 2}


def _weight(noises: tuple[int, ...], dt: float, dW: sv.Array) -> Any:
    if len(noises) == 3:
        i, j, k = noises
        pairs = (i == j) * dW[k] + (i == k) * dW[j] + (j == k) * dW[i]
        return math.prod(dW[n] for n in noises) - dt * pairs
    if len(noises) > 1:
        raise sv.InputError(f"A perturbation's key is (), (i,) or (i, j, k); got {noises}.")
    return dt * dW[noises[0]] if noises else dt**2


@sv.scheme(strong=1, noise="commutative", equation="bilinear")
def perturbed_paradigm(
    sde: sv.Equation,
    t: float,
    x: sv.Array,
    dt: float,
    w: sv.Increment,
    perturbation: Any = _two_terms_dropped,
) -> sv.Array:
    """A family of schemes of order 1, to study what each term of the paradigm buys.

    `perturbation` maps () to D₀, (i,) to Dᵢ and (i, j, k) to an F of Newton (1983), (4.3.9), with
    noises counted from 0; or it is a function of (matrices, dt) that returns such a table. With {}
    this is the paradigm, in the form (4.4.3). The default leaves out ½A²h² and ½AB₁hΔW₁.
    """
    m = sv.Bilinear.of(sde)
    constant, linear = m.offline(_tables, dt)
    new = constant @ x + m.driven(w.dW, x + m.driven(w.dW, x / 2 + m.driven(w.dW, x / 6)))
    for j, matrix in enumerate(linear):
        new = new + w.dW[j] * (matrix @ x)
    table = m.offline(perturbation, dt) if callable(perturbation) else perturbation
    for noises, matrix in table.items():
        new = new + _weight(noises, dt, w.dW) * (matrix @ x)
    return new
