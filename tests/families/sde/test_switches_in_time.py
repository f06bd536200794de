"""Equations whose coefficients switch at some time, or have a brief pulse."""

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.sde.simulation.in_time import switches_below

t, x = sp.symbols("t x")


def dose(start=0.6, end=0.61, size=50.0):
    return lambda time: size * (start <= time < end)


def bump(centre=0.6, size=50.0):
    return lambda time: size * np.exp(-(((time - centre) / 0.002) ** 2))


DOSED = sv.SDE(sp.Piecewise((50, (t >= 0.6) & (t < 0.61)), (0, True)) - x, 0.3 * x, 1)
SWITCHED = sv.SDE(sp.Piecewise((1 - x, t < 0.5), (-x, True)), 0.3 * x, 1)
BUMPED = sv.SDE(50 * sp.exp(-(((t - 0.6) / 0.002) ** 2)) - x, 0.3 * x, 1)


def milstein(equation, forcing, lead=0.0, **claims):
    @sv.scheme(equation=equation, **claims)
    def step(sde, t, x, dt, w):
        drift = forcing(t + lead * dt) - x
        return x + drift * dt + 0.3 * x * w.dW + 0.045 * x * (w.dW**2 - dt)

    return step


@pytest.mark.parametrize(
    ("equation", "forcing"),
    [
        (DOSED, dose(size=0)),
        (DOSED, dose(size=50.5)),
        (DOSED, dose(end=0.611)),
        (DOSED, dose(start=0.599)),
        (SWITCHED, dose(0, 0.502, 1)),
        (SWITCHED, dose(0, 0.498, 1)),
        (BUMPED, bump(size=0)),
        (BUMPED, bump(centre=0.6005)),
    ],
)
def test_a_step_that_misses_or_misplaces_an_event_fails(equation, forcing):
    assert sv.verify(milstein(equation, forcing, weak=1), workers=1).verdict == "fail"


@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize(
    ("equation", "forcing"), [(DOSED, dose()), (SWITCHED, dose(0, 0.5, 1)), (BUMPED, bump())]
)
def test_a_step_that_has_the_event_passes(equation, forcing, lead):
    result = sv.verify(milstein(equation, forcing, lead, weak=1), workers=1)
    assert result, result


def test_an_equation_given_as_functions_is_scanned_too():
    equation = sv.SDE(lambda t, x: dose()(t) - x, lambda t, x: 0.3 * x, 1.0)
    assert sv.verify(milstein(equation, dose(size=0), weak=1), workers=1).verdict == "fail"


@pytest.mark.long
def test_one_misplaced_switch_among_hundreds_beside_a_large_dose_fails():
    knots, levels = np.arange(1, 250) / 250, 1 + np.sin(1.3 * np.arange(250)) / 4

    def forcing(knots):
        return lambda t: dose(size=300)(t) + levels[np.searchsorted(knots, t)]

    equation = sv.SDE(lambda t, x: forcing(knots)(t) - x, lambda t, x: 0.3 * x, 1.0)
    for shift, verdict in ((0, "pass"), (1e-3, "fail")):
        scheme = milstein(equation, forcing(knots + shift * (np.arange(249) == 201)), weak=1)
        assert sv.verify(scheme, evidence="probe", workers=1).verdict == verdict


def test_a_solver_with_memory_that_gets_a_dose_wrong_fails():
    @sv.solver(equation=DOSED, strong=0.5)
    def solve(sde, times, x, ws):
        last = -x
        for t, dt, w in zip(times, np.diff(times), ws, strict=False):
            x, last = x + (dose(size=49)(t) - 1.5 * x - 0.5 * last) * dt + 0.3 * x * w.dW, -x
        return x

    assert sv.verify(solve, workers=1).verdict == "fail"


@pytest.mark.parametrize(
    ("heeds_start", "noise", "verdict"),
    [(1, 0.3, "pass"), (0, 0.3, "inconclusive"), (0, 0.31, "fail")],
)
def test_a_solver_that_counts_time_from_0_is_not_failed_for_it(heeds_start, noise, verdict):
    @sv.solver(equation=sv.SDE(sp.cos(3 * t) - x, 0.3, 1), strong=1)
    def solve(sde, times, x, ws):
        dt = times[1] - times[0]
        for n, w in enumerate(ws):
            x = x + (np.cos(3 * (heeds_start * times[0] + n * dt)) - x) * dt + noise * w.dW
        return x

    result = sv.verify(solve, workers=1)
    assert result.verdict == verdict
    assert ("start from times[0]" in str(result)) == (verdict == "inconclusive")


@pytest.mark.long
def test_a_run_that_steps_over_a_dose_does_not_show_weak_order_2():
    """The one step across a jump of size J is off by a share of J·dt."""
    drift = sp.Piecewise((5, (t >= 0.6) & (t < 0.601)), (0, True)) - x

    @sv.scheme(equation=sv.SDE(drift, 0.3, 1), weak=2)
    def heun(sde, t, x, dt, w):
        guess = x + sde.drift(t, x) * dt + 0.3 * w.dW
        return x + (sde.drift(t, x) + sde.drift(t + dt, guess)) * dt / 2 + 0.3 * w.dW

    result = sv.verify(heun, workers=1)
    assert result.verdict == "inconclusive"
    assert "The drift has a jump at t = 0.6" in str(result)


@pytest.mark.parametrize(
    ("drift", "diffusion", "claim", "order", "found"),
    [
        (sp.Heaviside(t - 0.3), 1, "strong", 1, []),
        (sp.Heaviside(t - 0.3), 1, "weak", 2, [(0.3, "drift", "jump")]),
        (0, 1 + sp.Heaviside(t - 0.7), "strong", 1, [(0.7, "diffusion", "jump")]),
        (sp.Abs(t - 0.3), 1, "weak", 2, []),
        (sp.Abs(t - 0.3), 1, "weak", 3, [(0.3, "drift", "kink")]),
        (sp.sin(40 * t), sp.sqrt(t + 1e-3), "weak", 3, []),
        (sp.tanh((t - 0.3) / 1e-3), 1, "weak", 3, []),
    ],
)
def test_switches_are_found_and_told_from_fast_changes(drift, diffusion, claim, order, found):
    switches = switches_below(sv.SDE(drift - x, diffusion, 1), claim, order)
    assert [(round(s.t, 6), s.coefficient, s.kind) for s in switches] == found
