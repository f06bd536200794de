"""Schemes and problems on which a verdict easily goes wrong: odd shapes, signs and scales."""

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.sde.simulation.reference import solution_sizes

x = sp.Symbol("x")


@pytest.mark.parametrize("evidence", ["proof", "probe"])
@pytest.mark.parametrize("shape", [(1, 2), (2, 2)])
@pytest.mark.long
def test_dropping_levy_areas_at_one_shape_fails(evidence, shape):
    @sv.scheme(strong=1, noise="general")
    def shortcut(sde, t, x, dt, w):
        b = sde.diffusion(t, x)
        I = (w.I + w.I.swapaxes(0, 1)) / 2 if b.shape[:2] == shape else w.I
        second = np.einsum("iklp,ljp,jkp->ip", sde.diffusion_dx(t, x), b, I)
        return x + sde.drift(t, x) * dt + np.einsum("ijp,jp->ip", b, w.dW) + second

    result = sv.verify(shortcut, evidence=evidence)
    assert (result.verdict, result.found("strong")) == ("fail", 0.5)


def test_a_solver_meets_a_negative_diffusion():
    @sv.solver(strong=0.5, noise="1d")
    def unsigned(sde, times, x, ws):
        for t, later, w in zip(times, times[1:], ws, strict=False):
            x = x + sde.drift(t, x) * (later - t) + abs(sde.diffusion(t, x)) * w.dW
        return x

    assert sv.verify(unsigned, budget=0.05).verdict == "fail"


@pytest.mark.parametrize("rate", [20, 100, 300])
def test_the_size_of_a_stiff_solution(rate):
    # X_1 is normal with variance 1/(2·rate), whose size has median 0.674 standard deviations.
    typical, _ = solution_sizes(sv.SDE(-rate * x, 1, 10))
    assert typical == pytest.approx(0.674 / np.sqrt(2 * rate), rel=0.3)


def test_flat_errors_fail_only_once_the_step_has_settled():
    def with_drift(rule):
        @sv.scheme(strong=0.5, noise="1d")
        def step(sde, t, x, dt, w):
            return x + rule(sde.drift(t, x), dt) * dt + sde.diffusion(t, x) * w.dW

        far = sv.SDE(-x, 1, 1e6)
        checks = sv.verify(step, far, evidence="ladder", budget="quick").checks
        (check,) = (each for each in checks if each.problem == far.name)
        assert check.order < 0.1
        return check

    assert with_drift(lambda a, dt: np.clip(a, -5, 5)).verdict == "fail"
    tamed = with_drift(lambda a, dt: a / (1 + dt * abs(a)))
    assert (tamed.verdict, tamed.health[-1].name) == ("inconclusive", "not yet asymptotic")


@pytest.mark.parametrize(("unit", "start"), [(1, 0.5), (1e-6, 0.5), (1e4, 0.5), (1, 1000)])
def test_finite_differences_follow_the_scale_of_the_coefficients(unit, start):
    problem = sv.SDE(lambda t, x: 0 * x, lambda t, x: unit * np.sin(x / unit), unit * start)
    y = start + np.linspace(-1, 1, 5)
    for order, expected in ((1, np.cos(y)), (2, -np.sin(y) / unit)):
        found = problem.field("diffusion", dx=order)(0.0, unit * y[None]).ravel()
        assert found == pytest.approx(expected, abs=1e-6 * unit ** (1 - order))
