"""The series arithmetic, the generic equations and the moments, each against mathematics."""

import math
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.sde.equations.coefficients import Equation
from sdeverify.families.sde.proof.generic import GenericEquation
from sdeverify.families.sde.proof.orders import prove
from sdeverify.families.sde.proof.terms import local_error
from sdeverify.symbolic import integrals
from sdeverify.symbolic.series import Series
from sdeverify.symbolic.series_functions import DERIVATIVES, analytic, power
from sdeverify.symbolic.series_noise import expected, integral


def test_division_lowers_the_precision():
    h = Series.of({2: 1.0})
    quotient = analytic(DERIVATIVES["expm1"], h, 6).times(power(h, -1, 6, 8), 8)
    assert quotient.precision == 4
    assert dict(zip(quotient.orders, quotient.coefficients, strict=True)) == {0: 1, 2: 0.5}


@pytest.mark.parametrize("name", DERIVATIVES)
def test_functions_match_numpy(name):
    series = analytic(DERIVATIVES[name], Series.of({0: 0.7, 1: 1.0, 2: -2.0}), 7)
    value = series.coefficients @ 0.01 ** np.array(series.orders)
    assert value == pytest.approx(getattr(np, name)(0.7 + 0.01 - 2e-4), abs=1e-12)


def test_moments_match_the_exact_algebra():
    words = [(1,), (2,), (1, 0), (1, 2), (2, 1), (1, 1, 0), (1, 2, 2)]
    for chosen in combinations_with_replacement(words, 3):
        product = Series.constant(1.0)
        for word in chosen:
            product = product.times(Series.of(integral(word)), math.inf)
        mean = product.substituted(expected).coefficients.sum()
        assert mean == pytest.approx(float(integrals.moment(*chosen)), abs=1e-13)


def test_commuting_fields_commute_near_the_start_but_their_jacobians_do_not():
    equation = GenericEquation("commutative", 3, 2, 5)
    offset = np.random.default_rng(0).uniform(-0.01, 0.01, (4, 5))
    b, slope = (equation.value("diffusion", offset, 7, 0, dx) for dx in (0, 1))
    along = np.einsum("ijkp,klp->ijlp", slope, b)
    assert np.abs(along - along.swapaxes(1, 2)).max() < 1e-10
    twice = np.einsum("ijkp,klnp->ijlnp", slope, slope)
    assert np.abs(twice - twice.swapaxes(1, 2)).max() > 0.1


def test_the_local_error_evaluates_on_a_concrete_equation():
    # For dX = AX dt + BX dW, Milstein's scheme lacks AB·I(1,0) and the mean ½A²h², among others.
    A, B = np.array([[1, 2], [0, -1]]), np.array([[0, 1], [3, 1]])
    state, x = sp.Matrix(sp.symbols("x1 x2")), np.array([[1.0], [2.0]])
    sde = Equation(sv.SDE(sp.Matrix(A) * state, sp.Matrix(B) * state, x0=[1, 2]))
    derivative = partial(sde.derivative, t=0.0, x=x)
    error = local_error(sv.schemes.milstein)
    for word, matrix in {(1, 0): A @ B, (0, 1): B @ A, (0, 0): A @ A, (1, 1, 1): B @ B @ B}.items():
        terms = [term for term in error if term.noise.word == word]
        total = sum(term.coefficient * term.differential.evaluate(derivative) for term in terms)
        assert total == pytest.approx(matrix @ x)


def test_the_expansion_reaches_weak_order_three():
    """Kloeden and Platen's simplified scheme of section 14.3, with its operators from sympy."""
    s, y, h, W, Z = sp.symbols("s y h W Z")
    a, b = sp.Function("drift")(s, y), sp.Function("diffusion")(s, y)

    def f(word):
        if len(word) == 1:
            return b if word == "1" else a
        g = f(word[1:])
        if word[0] == "1":
            return b * g.diff(y)
        return g.diff(s) + a * g.diff(y) + b**2 * g.diff(y, 2) / 2

    increment = (
        a * h + b * W + f("11") * (W**2 - h) / 2 + f("10") * Z + f("01") * (W * h - Z)
        + f("00") * h**2 / 2 + f("000") * h**3 / 6 + f("111") * (W**2 - 3 * h) * W / 6
        + (f("001") + f("010") + f("100")) * W * h**2 / 6
        + (f("110") + f("101") + f("011")) * (W**2 - h) * h / 6
    )  # fmt: skip
    inputs = {a: ("drift", 0, 0), b: ("diffusion", 0, 0)}
    for each in increment.atoms(sp.Derivative):
        inputs[each] = (each.expr.name, each.variables.count(s), each.variables.count(y))
    names = {each: sp.Dummy() for each in inputs}
    formula = sp.lambdify([h, W, Z, *names.values()], increment.xreplace(names))

    @sv.scheme(weak=3, noise="1d")
    def step(sde, t, x, dt, w):
        values = (sde.derivative(name, t, x, i, k) for name, i, k in inputs.values())
        return x + formula(dt, w.dW, w.dZ, *values)

    proof = prove(step)
    assert (proof.strong, proof.weak, proof.at_least) == (1.5, 3, ())
