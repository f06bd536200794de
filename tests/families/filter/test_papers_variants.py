"""Milstein and Tretyakov's ±1 shocks and weak order 2, and Newton's filter without division."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import sdeverify as sv
from sdeverify.noise.quadrature import normal_rule

x, x1, x2 = sp.symbols("x x1 x2")
weak_2, wonham = sv.schemes.pathwise_weak_2, sv.schemes.wonham


def verdict(scheme, function, claim):
    rate = scheme.rates[claim]
    rate = rate if function is scheme.function else replace(rate, effort=4)
    declare = sv.filter_scheme(models=scheme.models, rates={claim: rate})
    return sv.verify(declare(function), workers=1).verdict


@pytest.mark.parametrize("name", ["spde_monte_carlo", "pathwise_euler", "pathwise_integral"])
def test_two_point_shocks_make_a_random_walk(name):
    model = sv.DiffusionModel(0, 2, 0, mean=0, covariance=0)
    track = getattr(sv.schemes, name).run(model, [0], 0.25, shocks="two-point", check=False)
    assert track.expect(abs(x - 1) * abs(x + 1)) == 0
    assert track.mean[-1] == pytest.approx(0, abs=4 / 1000**0.5)


def test_two_point_shocks_keep_the_order_only_with_variance_one():
    scheme, claim = sv.schemes.spde_monte_carlo, "step with shocks of ±1"

    class Small(scheme.function):
        def shocks(self, xi):
            return np.sign(xi) * math.sqrt(2 / math.pi)  # the mean size of a normal

    assert verdict(scheme, scheme.function, claim) == "pass"
    assert verdict(scheme, Small, claim) == "fail"


def test_order_two_refuses_two_point_shocks():
    with pytest.raises(sv.InputError, match="shocks must be"):
        weak_2.start(sv.problems.benes, 0.1, shocks="two-point")


class NoScatter(weak_2.function):
    def integrals(self, y):
        level, scatter = super().integrals(y)
        return level, 0 * scatter


class EndpointsOnly(weak_2.function):
    def integrals(self, y):
        return super().integrals(sv.Observed(y.dt, y.dY[None]))


class NoAreas(weak_2.function):
    def areas(self, xi):
        return 0


@pytest.mark.long
def test_order_two_needs_both_integrals_of_the_observations():
    found = [verdict(weak_2, each, "step") for each in (weak_2.function, NoScatter, EndpointsOnly)]
    assert found == ["pass", "fail", "fail"]


@pytest.mark.parametrize(("function", "order"), [(weak_2.function, 3), (NoAreas, 2)])
def test_the_local_order_with_noises_that_do_not_commute(function, order):
    """E X⊗X of a bilinear equation solves a linear one."""
    A, B, C = np.random.default_rng(0).uniform(-1, 1, (3, 2, 2))
    state, start, I = sp.Matrix([x1, x2]), np.array([0.7, -0.4]), np.eye(2)
    model = sv.DiffusionModel(
        A @ state, sp.Matrix.hstack(B @ state, C @ state), 0, mean=start, covariance=0
    )
    rate = np.kron(A, I) + np.kron(I, A) + np.kron(B, B) + np.kron(C, C)
    kernel, (xi, weights) = function(model, 1, 1, np.random.default_rng(0)), normal_rule(5, 2)

    def error(dt):
        new = kernel.signal_step(0, start[:, None, None], xi[:, None], dt)[:, 0]
        return np.abs(
            (new * weights @ new.T).ravel() - expm(rate * dt) @ np.kron(start, start)
        ).max()

    assert np.log2(error(0.002) / error(0.001)) == pytest.approx(order, abs=0.05)


def test_without_division_the_sum_is_one_less_a_square():
    chain = sv.ChainModel([[-1, 1], [2, -2]], [-1, 1], [0.9, 0.1], values=[3, 5])
    ratio = np.exp(wonham.start(chain, 0.01).update(0.2).log_mass)
    found = wonham.start(chain, 0.01, divide=False).update(0.2)
    assert found.probabilities.sum() == pytest.approx(1 - (ratio - 1) ** 2)
    assert found.mean == pytest.approx(found.probabilities @ [3, 5])
    assert np.exp(found.log_mass) == pytest.approx(ratio)
    with pytest.raises(sv.InputError, match="too far from 1"):
        wonham.run(chain, [-1.5], 0.1, divide=False)


@pytest.mark.long
def test_without_division_the_order_needs_the_right_series():
    class Halfway(wonham.function):
        def reciprocal(self, total):
            return 1.5 - total / 2  # the series of total^-½

    assert verdict(wonham, wonham.function, "step without division") == "pass"
    assert verdict(wonham, Halfway, "step without division") == "fail"
