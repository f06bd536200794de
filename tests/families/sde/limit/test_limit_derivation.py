"""Derived laws against closed forms."""

from functools import partial

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.sde.limit.derivation import derive, pruned
from sdeverify.families.sde.limit.law import optimal_law
from sdeverify.families.sde.limit.sources import Sources

PROBLEM = sv.problems.bilinear_scalar
A, (B,) = PROBLEM.matrices.A, PROBLEM.matrices.B
ZERO, AREA = 0 * A, (A @ B - B @ A) / 12**0.5


def assert_sources(law, problem, x, order, drift, driven, fresh):
    """New noises are defined up to a rotation, so their covariance is compared."""
    found = Sources(problem, law.calculus).compiled(law.sources)(0.3, x)
    known = 1 + problem.noises

    def covariance(sources):
        return np.einsum("sip,sjq->ipjq", sources, sources)

    assert law.order == order
    np.testing.assert_allclose(found[:known], [drift, *driven], atol=1e-9)
    np.testing.assert_allclose(covariance(found[known:]), covariance(fresh), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "order", "drift", "driven", "fresh"),
    [
        ("euler", 0.5, ZERO, ZERO, [B @ B / 2**0.5]),
        ("milstein", 1, A @ A / 2, (A @ B + B @ A) / 2, [AREA, B @ B @ B / 6**0.5]),
        ("paradigm", 1, ZERO, ZERO, [AREA]),
        ("clark", 1, ZERO, ZERO, [AREA]),
        ("wong_zakai", 1, (B @ B @ A - 2 * B @ A @ B + A @ B @ B) / 12, ZERO, [AREA]),
        ("perturbed_paradigm", 1, A @ A / 2, A @ B / 2, [AREA]),
    ],
)
def test_bilinear_laws(name, order, drift, driven, fresh):
    law = derive(getattr(sv.schemes, name), PROBLEM)
    assert_sources(law, PROBLEM, np.eye(3), order, drift, [driven], fresh)


def test_the_perturbed_paradigm_has_the_biased_law_of_4_3_26():
    D0, D1, F = np.random.default_rng(0).normal(size=(3, 3, 3))
    table = {(): D0, (0,): D1, (0, 0, 0): F}
    step = partial(sv.schemes.perturbed_paradigm, perturbation=table)
    law = derive(sv.scheme(noise="scalar")(step), PROBLEM)
    assert_sources(law, PROBLEM, np.eye(3), 1, -D0, [-D1], [AREA, 6**0.5 * F])


def test_a_step_with_the_problem_written_into_it():
    @sv.scheme(noise="scalar")
    def euler(sde, t, x, dt, w):
        return x + A @ x * dt + B @ x * w.dW

    assert_sources(derive(euler, PROBLEM), PROBLEM, np.eye(3), 0.5, ZERO, [ZERO], [B @ B / 2**0.5])


def test_the_optimal_law_is_3_5_5():
    problem = sv.problems.two_channel_chain
    m, zero = problem.matrices, np.zeros((4, 4))
    areas = [(m.A @ each - each @ m.A) / 12**0.5 for each in m.B]
    for law in (optimal_law(2, True), derive(sv.schemes.paradigm, problem)):
        assert_sources(law, problem, np.eye(4), 1, zero, [zero, zero], areas)


def test_milstein_on_a_nonlinear_equation():
    @sv.scheme(noise="1d")
    def own(sde, t, x, dt, w):
        a, b = sde.drift(t, x), sde.diffusion(t, x)
        return x + a * dt + b * w.dW + 0.5 * b * sde.diffusion_dx(t, x) * (w.dW**2 - dt)

    t, x = sp.symbols("t x")
    a, b = sp.sin(x) + t, (2 + t) * sp.cos(x)

    def L0(f):
        return f.diff(t) + a * f.diff(x) + b**2 * f.diff(x, 2) / 2

    def L1(f):
        return b * f.diff(x)

    def at(f):
        return np.array([[float(f.subs({t: 0.3, x: 0.8}))]])

    problem, area = sv.SDE(a, b, 0.5), at(L1(a) - L0(b)) / 12**0.5
    point, fresh = np.array([[0.8]]), [area, at(L1(L1(b))) / 6**0.5]
    driven = [at(L1(a) + L0(b)) / 2]
    assert_sources(derive(own, problem), problem, point, 1, at(L0(a)) / 2, driven, fresh)
    least = pruned(optimal_law(1, True), problem)
    assert_sources(least, problem, point, 1, at(0 * x), [at(0 * x)], [area])


def test_the_scale_is_that_of_the_first_term_the_problem_shows():
    additive = sv.SDE(lambda t, x: -np.sin(x), lambda t, x: 1 + 0 * x, 0.5)
    assert derive(sv.schemes.euler, additive).order == 1
    assert derive(sv.schemes.paradigm, sv.problems.gbm).order == 1.5
    assert str(derive(sv.schemes.euler, PROBLEM)) == "b'·b/√2 dV"
