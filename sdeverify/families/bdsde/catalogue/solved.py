"""BDSDEs with exact solutions: Bao's three examples, and manufactured ones that hide no term.

In the manufactured ones f is nonlinear in y and z, and g depends on t, x, B and y. Their data read
B only through B − B_T, so they are adapted to the backward filtration.
"""

from typing import Any

import sympy as sp
from sympy import cos, exp, pi, sin

from sdeverify.core.catalogue import catalogued
from sdeverify.families.bdsde.equations.bdsde import BDSDE

t, x, y, z, B, B_T, S, Q, A = sp.symbols("t x y z B B_T S Q A")
x1, x2, z1, z2, B1, B2, B1_T, B2_T = sp.symbols("x1 x2 z1 z2 B1 B2 B1_T B2_T")
_rise, _rise1, _rise2 = B - B_T, B1 - B1_T, B2 - B2_T

_U = sin(x + t) * cos(_rise + sp.Rational(1, 2)) + cos(x - t / 2) * sin(_rise) / 2
_F = sin(y) / 2 + y * z / 4 + sin(z) / 2
_G = sin(y) / 2 + y * (cos(x + t) + cos(_rise)) / 4
_FORWARD = {"drift": sin(x) / 3, "sigma": (7 + 2 * cos(x)) / 10}

_U_QUIET = sin(x + t) * cos(_rise / 2 + sp.Rational(1, 2))
_F_QUIET = y * z / 4 + (z - y) / 2
_G_QUIET = y * (2 + cos(x + t)) / 8

_U2 = (sin(x1 + t) + cos(x1 - x2) / 2) * cos(_rise + sp.Rational(1, 2))
_F2 = y * z1 / 4 + z2 / 2 - z1 * z2 / 4
_G2 = y * (2 + cos(x2 + t)) / 5
_FORWARD2 = {
    "drift": [sin(x2) / 4, cos(x1) / 5],
    "sigma": [[(7 + cos(x2)) / 10, sp.Rational(3, 10)], [sin(x1) / 10, sp.Rational(3, 5)]],
}


def _periodic(u: sp.Expr, f: sp.Expr, g: Any, **forward: Any) -> BDSDE:
    return BDSDE.manufactured(u, f=f, g=g, period=2 * pi, **forward)


@catalogued
def bao_bounded() -> BDSDE:
    """Bao (2014), (5.47): the example of Table 5.1, on [−1, 1]."""
    return BDSDE(
        f=-(x + sp.Rational(1, 8)) * y - t * z / 2,
        g=exp(x * t) * cos(B_T - B / 2) / 2,
        exact=exp(x * t) * sin(B_T - B / 2),
        domain=(-1, 1),
    )


@catalogued
def bao_periodic() -> BDSDE:
    """Bao (2014), (5.48): the example of Table 5.2."""
    return BDSDE(
        f=-z,
        g=sin(x + t) * (sin(B_T + B) - cos(B_T + B)) + y,
        exact=sin(x + t) * cos(B_T + B),
        period=2 * pi,
    )


@catalogued
def bao_exponential() -> BDSDE:
    """Bao (2014), §5.3.6, Example 1: the example of Table 5.3."""
    u = exp(t + x) * exp(_rise)
    return BDSDE(f=sin(t) * y - z - sin(t) * u, g=-y, exact=u)


@catalogued
def bao_bearing() -> BDSDE:
    """Bao (2014), §5.3.6, Example 2: the Zakai equation of a bearing-only filter.

    With B_t = O_T − O_{T−t}, u(T − s, ·) is the unnormalised density of the target at the time s.
    """
    return BDSDE(
        f=2 * cos(x) * y + (4 + 2 * sin(x)) * z,
        g=(pi / 2 - sp.atan(x / 20)) * y,
        terminal=exp(-((x - 44) ** 2) / 2) / sp.sqrt(2 * pi),
        T=12,
        domain=(-24, 52),
        boundary=0,
    )


@catalogued
def bdsde_1d() -> BDSDE:
    """A drift and a σ that vary with x."""
    return _periodic(_U, _F, _G, **_FORWARD)


@catalogued
def bdsde_1d_brownian() -> BDSDE:
    """The same with X = x + W."""
    return _periodic(_U, _F, _G)


@catalogued
def bdsde_timed() -> BDSDE:
    """A drift and a σ that vary with t as well as x."""
    return _periodic(
        _U, _F, _G, drift=sin(x - 2 * t) / 3, sigma=(7 + 2 * cos(x + 3 * t)) / 10 + t / 4
    )


@catalogued
def bdsde_2d() -> BDSDE:
    """Two dimensions, with a σ that is not symmetric and whose columns do not commute."""
    return _periodic(_U2, _F2, _G2, **_FORWARD2)


@catalogued
def bdsde_2d_brownian() -> BDSDE:
    """The same with X = x + W."""
    return _periodic(_U2, _F2, _G2)


@catalogued
def bdsde_g_of_z() -> BDSDE:
    """g depends on z, with |∂g/∂z| < 1 as the equation requires."""
    return _periodic(_U, _F, _G + sin(z) / 3)


@catalogued
def bdsde_memory() -> BDSDE:
    """The solution holds ∫B ds and ∫B² ds.

    A solution u(t, x, B) has L⁰g = Lᴮf, so dZ cancels from its expansion. Here it does not.
    """
    exponent = sin(x + t) * cos(_rise) / 2
    in_x, in_B = exponent.diff(x), exponent.diff(B)
    curvatures = exponent.diff(B, 2) + in_B**2 - exponent.diff(x, 2) - in_x**2
    rate = _rise - _rise**2 / 4 - exponent.diff(t) + curvatures / 2
    return BDSDE(
        f=rate * y + (z - in_x * y) / 2, g=-in_B * y, exact=exp(exponent + S - Q / 4), period=2 * pi
    )


@catalogued
def bdsde_quiet() -> BDSDE:
    """A solution that moves slowly with B, so that a weak error stands out from its noise."""
    return _periodic(_U_QUIET, _F_QUIET, _G_QUIET, **_FORWARD)


@catalogued
def bdsde_quiet_brownian() -> BDSDE:
    """The same with X = x + W."""
    return _periodic(_U_QUIET, _F_QUIET, _G_QUIET)


@catalogued
def bdsde_noisy() -> BDSDE:
    """Strong noise over a short time, so that the half-order error nears its limit law early."""
    u = sin(x + t) * cos(3 * _rise) + cos(x + t) * sin(3 * _rise)
    return _periodic(u, y + y * z / 2, y * (2 + cos(x)) / 2, T=1 / 8)


@catalogued
def bdsde_two_noises() -> BDSDE:
    """Two backward noises that commute along the solution."""
    u = sin(x + t) * cos(_rise1 + _rise2 / 2) + cos(x - t / 2) * sin(_rise2 - _rise1 / 3) / 2
    return _periodic(u, _F, [sin(y) / 2, y * cos(x + t) / 3])


@catalogued
def bdsde_area() -> BDSDE:
    """Two backward noises that do not commute: the solution holds their Lévy area."""
    first, second = exp((t - 1) / 2) * sin(x + t), exp((t - 1) / 2) * cos(x + t)
    return BDSDE(
        f=-z,
        g=[first * _rise2, -second * _rise2],
        exact=first * (1 + A) + second * (_rise2**2 + t - 1) / 2,
        period=2 * pi,
    )


@catalogued
def bdsde_bounded() -> BDSDE:
    """The equation of bdsde_1d, with X stopped at the ends of [−1, 2]."""
    return BDSDE.manufactured(_U, f=_F, g=_G, domain=(-1, 2), **_FORWARD)


@catalogued
def bsde_1d() -> BDSDE:
    """A plain BSDE: g = 0."""
    return _periodic(_U.subs(B, B_T + t), _F, 0, **_FORWARD)


@catalogued
def bsde_1d_brownian() -> BDSDE:
    """The same with X = x + W."""
    return _periodic(_U.subs(B, B_T + t), _F, 0)


@catalogued
def bsde_2d_brownian() -> BDSDE:
    """A plain BSDE in two dimensions, with X = x + W."""
    return _periodic(_U2.subs(B, B_T + t), _F2, 0)


@catalogued
def bsde_2d() -> BDSDE:
    """The same with the forward process of bdsde_2d."""
    return _periodic(_U2.subs(B, B_T + t), _F2, 0, **_FORWARD2)


@catalogued
def bsde_bounded() -> BDSDE:
    """A plain BSDE on [−1, 2], with X = x + W."""
    return BDSDE.manufactured(_U.subs(B, B_T + t), f=_F, domain=(-1, 2))
