"""Steps that do something else at large states, large coefficients or on degenerate equations."""

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core.settings import Settings
from sdeverify.families.sde.checks.branches import branch_checks


def move(sde, t, x, dt, w, rule=lambda value: value, half=0.5):
    b = rule(sde.diffusion(t, x))
    second = half * b * rule(sde.diffusion_dx(t, x)) * (w.dW**2 - dt)
    return rule(sde.drift(t, x)) * dt + b * w.dW + second


def branches(step, **claim):
    scheme = sv.scheme(noise="1d", **claim or {"strong": 1, "weak": 1})(step)
    return branch_checks(scheme, sv.problems.periodic_1d, Settings())


def bounded(radius):
    """Four ways to stay within a radius, which may depend on dt."""

    def clip(x, dt):
        return np.clip(x, -radius(dt), radius(dt))

    return {
        "state": lambda s, t, x, dt, w: clip(x, dt) + move(s, t, clip(x, dt), dt, w),
        "argument": lambda s, t, x, dt, w: x + move(s, t, clip(x, dt), dt, w),
        "stopped": lambda s, t, x, dt, w: x + (abs(x) < radius(dt)) * move(s, t, x, dt, w),
        "coefficients": lambda s, t, x, dt, w: x + move(s, t, x, dt, w, lambda v: clip(v, dt)),
    }


@pytest.mark.parametrize("way", list(bounded(None)))
@pytest.mark.parametrize("radius", [4, 50, 1000])
def test_a_fixed_radius_fails(way, radius):
    assert {check.verdict for check in branches(bounded(lambda dt: radius)[way])} == {"fail"}


@pytest.mark.parametrize("way", list(bounded(None)))
@pytest.mark.parametrize(
    "radius",
    [
        lambda dt: dt**-0.25,
        lambda dt: 5 + np.sqrt(abs(np.log(dt))),
        lambda dt: max(20, dt**-0.125),
    ],
    ids=["power", "logarithm", "late"],
)
@pytest.mark.long
def test_a_growing_radius_passes(way, radius):
    assert {check.verdict for check in branches(bounded(radius)[way])} == {"pass"}


def test_a_growing_radius_hides_no_fixed_one():
    def step(sde, t, x, dt, w):
        x = np.clip(x, -(dt**-0.25), dt**-0.25)
        return x + move(sde, t, np.minimum(x, 300), dt, w)

    check, _ = branches(step)
    assert check.verdict == "fail" and "states above 300" in check.summary


@pytest.mark.parametrize(
    "change",
    [
        lambda a, b, slope: (a, b, np.clip(slope, -100, 100)),
        lambda a, b, slope: (a, b, np.clip(b * slope, -10, 10) / np.where(b, b, 1)),
        lambda a, b, slope: (a, b, slope * (abs(slope) > 1e-3)),
        lambda a, b, slope: (a * (abs(a) > 1e-3), b, slope),
        lambda a, b, slope: (a, b * (abs(b) > 1e-3), slope),
    ],
    ids=["large slope", "large product", "small slope", "small drift", "small noise"],
)
def test_one_coefficient_clipped_or_dropped(change):
    def step(sde, t, x, dt, w):
        a, b, slope = change(sde.drift(t, x), sde.diffusion(t, x), sde.diffusion_dx(t, x))
        return x + a * dt + b * w.dW + b * slope * (w.dW**2 - dt) / 2

    assert branches(step, strong=1)[0].verdict == "fail"


@pytest.mark.parametrize(
    ("bound", "verdict"), [(lambda dt: 5, "fail"), (lambda dt: np.sqrt(-2 * np.log(dt)), "pass")]
)
def test_clipped_increments(bound, verdict):
    def step(sde, t, x, dt, w):
        dW = np.clip(w.dW, -bound(dt) * np.sqrt(dt), bound(dt) * np.sqrt(dt))
        return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * dW

    assert branches(step, strong=0.5)[0].verdict == verdict


def test_a_clock_that_stops():
    check, _ = branches(lambda sde, t, x, dt, w: x + move(sde, min(t, 3.0), x, dt, w))
    assert check.verdict == "fail" and "times after 3" in check.summary


def test_a_branch_that_costs_half_an_order():
    def step(sde, t, x, dt, w):
        return x + move(sde, t, x, dt, w, half=np.where(x < -30, 0, 0.5))

    strong, weak = branches(step)
    assert (strong.verdict, strong.order, weak.verdict) == ("fail", 0.5, "pass")


@pytest.mark.parametrize(
    "tame",
    [
        lambda m, x, dt: m / (1 + dt * x**2),
        lambda m, x, dt: m / (1 + abs(m) ** 2),
        lambda m, x, dt: np.clip(m, -1, 1),
    ],
    ids=["by the state", "by the move", "clipped move"],
)
def test_taming_passes(tame):
    def step(sde, t, x, dt, w):
        return x + tame(move(sde, t, x, dt, w), x, dt)

    assert {check.verdict for check in branches(step, strong=0.5, weak=1)} == {"pass"}


@pytest.mark.parametrize("width", [lambda x: 1e-8, lambda x: 1e-5 * (1 + abs(x))])
def test_finite_differences_pass(width):
    def step(sde, t, x, dt, w):
        b = sde.diffusion(t, x)
        slope = (sde.diffusion(t, x + width(x)) - b) / width(x)
        return x + sde.drift(t, x) * dt + b * w.dW + b * slope * (w.dW**2 - dt) / 2

    assert {check.verdict for check in branches(step)} == {"pass"}


def test_an_iteration_that_cannot_reach_its_tolerance_limits_the_reach():
    def step(sde, t, x, dt, w):
        y = known = x + sde.diffusion(t, x) * w.dW
        while np.abs(y - known - sde.drift(t, y) * dt).max() > 1e-12:
            y = known + sde.drift(t, y) * dt
        return y

    (check,) = branches(step, strong=0.5)
    assert check.verdict == "pass" and float(check.summary.split()[-1]) < 1e5


@pytest.mark.parametrize(
    ("case", "is_degenerate"),
    [
        ("no drift", lambda sde, t, x: not np.any(sde.drift(t, x))),
        ("no noise", lambda sde, t, x: not np.any(sde.diffusion(t, x))),
        ("constant drift", lambda sde, t, x: np.all(sde.drift(t, x) == sde.drift(t, x + 1))),
        ("constant noise", lambda sde, t, x: not np.any(sde.diffusion_dx(t, x))),
    ],
)
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_a_shortcut_for_a_degenerate_equation(case, is_degenerate, calculus):
    def verdict(factor):
        def step(sde, t, x, dt, w):
            moved = move(sde, t, x, dt, w)
            if calculus == "stratonovich":
                moved = moved + sde.diffusion(t, x) * sde.diffusion_dx(t, x) * dt / 2
            return x + moved * (factor if is_degenerate(sde, t, x) else 1)

        return branches(step, strong=1, calculus=calculus)[0].verdict

    assert (verdict(1), verdict(1.001)) == ("pass", "fail")


def test_a_traced_step_that_divides_by_a_coefficient_fails():
    @sv.scheme(strong=0.5, noise="1d")
    def exponential(sde, t, x, dt, w):
        slope = sde.drift_dx(t, x)
        return x + sde.drift(t, x) * np.expm1(slope * dt) / slope + sde.diffusion(t, x) * w.dW

    result = sv.verify(exponential, evidence="proof,probe")
    assert result.verdict == "fail" and "with no drift gave NaN" in str(result)


def test_a_solver_with_memory_and_a_bilinear_step_are_tried_far_out():
    @sv.solver(strong=0.5, noise="1d")
    def two_step(sde, times, x, ws):
        dt, before = times[1] - times[0], sde.drift(times[0], x)
        for t, w in zip(times, ws, strict=False):
            now = sde.drift(t, x)
            x = x + (3 * now - before) * dt / 2 + sde.diffusion(t, x) * w.dW
            x, before = np.clip(x, -100, 100), now
        return x

    @sv.scheme(strong=1, noise="scalar", equation="bilinear")
    def bilinear(sde, t, x, dt, w):
        return np.clip(sv.schemes.wong_zakai(sde, t, x, dt, w), -100, 100)

    for scheme in (two_step, bilinear):
        failed = {c.kind for c in sv.verify(scheme, evidence="probe").checks if c.verdict == "fail"}
        assert failed == {"strong-branch-probe"}
