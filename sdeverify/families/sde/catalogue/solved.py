"""SDEs with exact solutions, for each noise class, and some classics.

A solution F(t, W) would make drift and diffusion commute, which hides a swap of ∫∫dW ds with
∫∫ds dW. So the manufactured solutions also contain ∫W ds, ∫W² ds or a Lévy area. Their maps
flatten far out, which keeps the errors' tails light.
"""

import sympy as sp
from sympy import Rational, asinh, sin, sinh, sqrt

from sdeverify.core.catalogue import catalogued
from sdeverify.families.sde.equations.manufactured import change_variables, manufacture
from sdeverify.families.sde.equations.sde import SDE

t, x, x1, x2, x3, x4 = sp.symbols("t x x1:5", real=True)
W, Z, W1, W2, W3, Z1, Z2, Z3, Q1, A12 = sp.symbols("W Z W1:4 Z1:4 Q1 A12")
_HALF = Rational(1, 2)
_RAMP = 1 - t / 3


def _ramped(noise: sp.Symbol, integral: sp.Symbol) -> sp.Expr:
    """∫ ramp dW."""
    return _RAMP * noise + integral / 3


def _driven(diffusion: list[sp.Expr], noise_integral: sp.Expr) -> SDE:
    """x1 is W1; x2 integrates a quadratic of it, and noise of its own."""
    first = [1] + [0] * (len(diffusion) - 1)
    second = Z1 - Q1 / 2 + noise_integral
    return SDE([0, x1 - x1**2 / 2], [first, diffusion], [0, 0], exact=[W1, second])


def _warped(base: SDE, name: str, shear: sp.Expr = _HALF) -> SDE:
    """Nonlinear in each state and in time. A shear makes the diffusion's Jacobian unsymmetric."""
    first = asinh(3 * x1 / 4 + (1 + t) / 3)
    forward = [first, asinh((x2 - _HALF) / 2) + shear * sin(first)]
    inverse = [4 * (sinh(x1) - (1 + t) / 3) / 3, 2 * sinh(x2 - shear * sin(x1)) + _HALF]
    return change_variables(base, forward, inverse, name)


def _three_noises() -> SDE:
    return _driven([_HALF, _RAMP, t / 2], W1 / 2 + _ramped(W2, Z2) + (t * W3 - Z3) / 2)


@catalogued
def manufactured_1d() -> SDE:
    """The diffusion depends on time, so the solution holds ∫W ds."""
    base = SDE(_HALF, _HALF + t, _HALF, exact=(1 + t) / 2 + (_HALF + t) * W - Z)
    return change_variables(base, [asinh(x * _RAMP)], [sinh(x) / _RAMP], "manufactured_1d")


@catalogued
def manufactured_additive() -> SDE:
    """Two states and three noises; the diffusion depends on time."""
    forward = [(x1 + x2 / 2 + 1) / (1 + t / 2), x2 + sin(t)]
    inverse = [x1 * (1 + t / 2) - 1 - (x2 - sin(t)) / 2, x2 - sin(t)]
    return change_variables(_three_noises(), forward, inverse, "manufactured_additive")


@catalogued
def manufactured_scalar() -> SDE:
    """Two states and one noise."""
    return _warped(_driven([_RAMP], _ramped(W1, Z1)), "manufactured_scalar")


@catalogued
def manufactured_diagonal() -> SDE:
    """Two states, coupled through the drift."""
    base = _driven([0, _RAMP], _ramped(W2, Z2))
    return _warped(base, "manufactured_diagonal", shear=sp.S.Zero)


@catalogued
def manufactured_commutative() -> SDE:
    """Two states and three unequal noises."""
    return _warped(_three_noises(), "manufactured_commutative")


@catalogued
def manufactured_general() -> SDE:
    """Two states and three noises, of which the first two do not commute."""
    second = Z1 / 2 + W1 * W2 / 2 + A12 + W2 / 2 + _ramped(W3, Z3) / 2
    diffusion = [[1, 0, 0], [0, x1 + _HALF, _RAMP / 2]]
    return _warped(SDE([0, x1 / 2], diffusion, [0, 0], exact=[W1, second]), "manufactured_general")


@catalogued
def clark_cameron() -> SDE:
    """No drift, and no scheme that sees increments alone beats order ½."""
    exact = [W1, W1 * W2 / 2 + A12]
    return SDE([0, 0], [[1, 0], [0, x1]], [0, 0], exact=exact, name="clark_cameron")


@catalogued
def zero_drift() -> SDE:
    """A martingale, with no exact solution."""
    return SDE(0, 1 + sin(x) / 2, 0.3, name="zero_drift")


@catalogued
def gbm() -> SDE:
    """Geometric Brownian motion: the usual test, and blind to most terms."""
    return SDE(x / 2, 3 * x / 4, 1, exact=sp.exp(7 * t / 32 + 3 * W / 4), name="gbm")


@catalogued
def hyperbolic() -> SDE:
    """X = sinh(t + W + c), whose tails are heavy."""
    exact = sinh(t + W + asinh(Rational(3, 10)))
    return SDE(x / 2 + sqrt(1 + x**2), sqrt(1 + x**2), 0.3, exact=exact, name="hyperbolic")


@catalogued
def four_state_chain() -> SDE:
    """The unnormalised filter of a four-state Markov chain: Newton (1983), (4.4.4)."""
    A = sp.Matrix([[-2, 1, 0, 1], [1, -2, 1, 0], [0, 1, -2, 1], [1, 0, 1, -2]])
    q = sp.Matrix([x1, x2, x3, x4])
    return SDE(A * q, sp.diag(1, 0, -1, 0) * q, [0.25] * 4, T=1.024, name="four_state_chain")


# The hard problems break the assumptions behind the usual orders. None is run by default.


@catalogued
def superlinear() -> SDE:
    """Ginzburg–Landau. Explicit steps blow up unless they are tamed."""
    return SDE(x - x**3, x / 2, 5, name="superlinear")


@catalogued
def square_root() -> SDE:
    """Cox–Ingersoll–Ross. The solution stays positive, but a step may not."""
    return SDE(2 - 4 * x, 3 * sqrt(x) / 4, 0.5, name="square_root")


@catalogued
def stiff() -> SDE:
    """x1 relaxes to sin(t + W) at rate 100, so explicit steps are unstable above h = 1/50."""
    slow = manufacture(sin(t + W))
    drift = slow.drift - sp.Matrix([99 * (x1 - sin(t + x2)), 0])
    return SDE(drift, slow.diffusion, slow.x0, exact=slow.exact, name="stiff")
