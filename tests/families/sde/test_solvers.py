"""Whole-path solvers, with memory and without, on even and on uneven grids."""

from functools import partial

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core.settings import Settings
from sdeverify.families.sde.checks.probe import probe_checks

LOCAL = "proof,probe"


def milstein(sde, t, x, dt, w, a=1, b=1, half=0.5):
    diffusion = sde.diffusion(t, x)
    second = half * diffusion * sde.diffusion_dx(t, x) * (w.dW**2 - dt)
    return x + a * sde.drift(t, x) * dt + b * diffusion * w.dW + second


def solver(solve, **claim):
    return sv.solver(**{"noise": "1d", "strong": 1, **claim})(solve)


def by_differences(sde, times, x, ws, **slip):
    for t, later, w in zip(times, times[1:], ws, strict=False):
        x = milstein(sde, t, x, later - t, w, **slip)
    return x


def from_time_zero(sde, times, x, ws, **slip):
    dt, states = times[-1] / len(ws), np.empty((len(times), *x.shape))
    states[0] = x
    for n, w in enumerate(ws):
        states[n + 1] = milstein(sde, n * dt, states[n], dt, w, **slip)
    return states


def with_floats(sde, times, x, ws, **slip):
    for n, w in enumerate(ws):
        x = milstein(sde, float(times[n]), x, float(times[1] - times[0]), w, **slip)
    return x


@pytest.mark.parametrize("loop", [by_differences, from_time_zero, with_floats])
def test_a_solver_without_memory_is_a_step(loop):
    assert sv.verify(solver(loop, weak=1), evidence=LOCAL)
    for slip, term in (({"a": 1.001}, "a·h"), ({"half": 0.4995}, "b·b'·I(1,1)")):
        result = sv.verify(solver(lambda *given, s=slip: loop(*given, **s)), evidence=LOCAL)
        assert result.verdict == "fail"
        (defect,) = {defect for check in result.checks for defect in check.defects}
        assert defect.term == term
        assert abs(float(defect.found) - 1) == pytest.approx(0.001, rel=0.01)


@pytest.mark.parametrize("is_euler", [lambda n: n % 50 == 49, lambda n: n >= 512])
def test_a_step_that_changes_late_in_a_run_is_no_pass(is_euler):
    def solve(sde, times, x, ws):
        for n, w in enumerate(ws):
            x = milstein(sde, times[n], x, times[1] - times[0], w, half=0 if is_euler(n) else 0.5)
        return x

    result = sv.verify(solver(solve), evidence=LOCAL)
    assert [each.key for each in result.unmet] == ["strong/late"]


def test_prove_takes_a_solver_without_memory():
    proof = sv.prove(solver(by_differences))
    assert (proof.strong, proof.weak) == (1, 1)


def bdf2(weight=4 / 3, drift=2 / 3, lag=1 / 3, half=0.5, start=1.0):
    """Its first step is Euler's, which costs no order unless `start` spoils it."""

    def solve(sde, times, x, ws):
        dt, past = times[1] - times[0], None
        for t, w in zip(times, ws, strict=False):
            noise = milstein(sde, t, x, dt, w, a=0, half=half) - x
            new = milstein(sde, t, x, dt, w, b=start, half=0)
            if past is not None:
                known = weight * x + (1 - weight) * past[0] + noise - lag * past[1]
                for _ in range(2):
                    new = known + drift * sde.drift(t + dt, new) * dt
            x, past = new, (x, noise)
        return x

    return solve


def test_a_solver_with_memory_passes_with_a_start_of_lower_order():
    result = sv.assert_order(solver(bdf2()))
    assert "with memory" in result.checks[0].summary


@pytest.mark.parametrize(
    ("slip", "order"),
    [
        ({"weight": 1.001 * 4 / 3}, 0),
        ({"drift": 1.001 * 2 / 3}, 0),
        ({"lag": 1.001 / 3}, 0),
        ({"half": 0.5005}, 0.5),
        ({"start": 1.001}, 0.5),
    ],
    ids=str,
)
def test_a_slip_of_a_thousandth_fails_with_memory(slip, order):
    (check,) = probe_checks(solver(bdf2(**slip)), sv.problems.periodic_1d, Settings())
    assert (check.verdict, check.order) == ("fail", order)


@pytest.mark.parametrize(("rate", "verdict"), [(1, "pass"), (1.001, "fail")])
def test_weak_order_two_with_memory(rate, verdict):
    """On additive noise, a(Xₙ) − a(Xₙ₋₁) less its noise has the mean of the drift's rate."""

    def solve(sde, times, x, ws):
        dt, past = times[1] - times[0], None
        for t, w in zip(times, ws, strict=False):
            a, kick = sde.drift(t, x), sde.diffusion(t + dt / 2, x)
            kick = np.einsum("ijp,jp->ip", kick, w.dW)
            pushed = np.einsum("ikp,kp->ip", sde.drift_dx(t, x), kick)
            change = 0 if past is None else rate * (a - past)
            x, past = x + (a + (pushed + change) / 2) * dt + kick, a + pushed
        return x

    scheme = sv.solver(weak=2, noise="additive")(solve)
    (check,) = probe_checks(scheme, sv.problems.periodic_additive_one_state, Settings())
    assert check.verdict == verdict


@pytest.mark.parametrize(
    "slip",
    [
        lambda n, t: (t, {"a": 1.001} if n > 100 else {}),
        lambda n, t: (t, {"b": 1.001} if n > 100 else {}),
        lambda n, t: (t, {"a": 1.01} if n % 5 == 4 else {}),
        lambda n, t: (1.001 * t, {}),
    ],
    ids=["late drift", "late noise", "every fifth step", "clock"],
)
@pytest.mark.long
def test_a_slip_that_the_first_step_does_not_show(slip):
    def solve(sde, times, x, ws):
        dt = times[1] - times[0]
        for n, w in enumerate(ws):
            t, slips = slip(n, n * dt)
            x = milstein(sde, t, x, dt, w, **slips)
        return x

    assert sv.verify(solver(solve), evidence=LOCAL).verdict != "pass"


def test_noise_of_its_own_is_no_pass():
    rng = np.random.default_rng(0)

    @sv.scheme(weak=1, noise="1d")
    def own(sde, t, x, dt, w):
        dW = 1.001 * rng.normal(0, dt**0.5, x.shape)
        return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * dW

    result = sv.verify(own, evidence=LOCAL)
    assert result.verdict == "inconclusive" and "draw all noise from w" in str(result)


@pytest.mark.parametrize(("a", "verdict"), [(1, "pass"), (1.001, "fail")])
@pytest.mark.long
def test_randomness_of_its_own_in_a_higher_term(a, verdict):
    rng = np.random.default_rng(0)

    @sv.scheme(strong=1, noise="1d")
    def randomised(sde, t, x, dt, w):
        drift = sde.drift(t + dt * rng.random(x.shape), x)
        return milstein(sde, t, x, dt, w, a=0) + a * drift * dt

    assert sv.verify(randomised, evidence=LOCAL).verdict == verdict


def euler_with(lengths, noise):
    def solve(sde, times, x, ws):
        steps = np.diff(times)
        for t, dt, length, w in zip(times, steps, lengths(steps), ws, strict=False):
            x = x + sde.drift(t, x) * dt + sde.diffusion(t, x) * noise(w, dt, length)
        return x

    return solve


def rescaled(w, dt, length):
    return w.dW * np.sqrt(length / dt)


def coin(w, dt, length):
    return w.two_point() * np.sqrt(length)


@pytest.mark.parametrize(
    ("lengths", "noise", "claim", "verdict"),
    [
        (lambda steps: steps, rescaled, {"strong": 0.5}, "pass"),
        (lambda steps: steps, coin, {"weak": 1}, "pass"),
        (lambda steps: 0 * steps + steps[0], rescaled, {"strong": 0.5}, "fail"),
        (lambda steps: np.r_[steps[0], steps[:-1]], rescaled, {"strong": 0.5}, "fail"),
        (lambda steps: 0 * steps + steps.mean(), coin, {"weak": 1}, "fail"),
    ],
    ids=["right", "right, weak", "the first dt", "the last dt", "the mean dt, weak"],
)
def test_uneven_grids(lengths, noise, claim, verdict):
    declare = partial(sv.solver, noise="1d", **claim)
    assert sv.verify(declare()(euler_with(lengths, noise)), evidence=LOCAL)
    result = sv.verify(declare(uneven=True)(euler_with(lengths, noise)), evidence=LOCAL)
    assert result.verdict == verdict


def test_uneven_needs_an_order():
    with pytest.raises(sv.InputError, match="Claim one"):
        sv.verify(sv.solver(noise="1d", uneven=True)(by_differences))


@pytest.mark.parametrize(
    ("slips", "verdict"), [((0, 0), "pass"), ((1e-3, 1e-3), "fail"), ((0, 1e-3), "fail")]
)
def test_a_slip_in_the_mean_of_a_solver_with_memory_that_takes_one_path(slips, verdict):
    """The slips are those of its even and its odd steps."""

    @sv.solver(strong=1, noise="1d", path_by_path=True)
    def two_steps(sde, times, x, ws):
        before = sde.drift(times[0], x)
        for t, dt, w, slip in zip(times, np.diff(times), ws, slips * len(ws), strict=False):
            a, b = sde.drift(t, x), sde.diffusion(t, x)
            noise = b * w.dW + b * sde.diffusion_dx(t, x) * (w.dW**2 - dt) / 2
            x, before = x + (3 * a - before) * dt / 2 + noise + slip * w.dW**2 * dt**0.5, a
        return x

    (check,) = probe_checks(two_steps, sv.problems.periodic_1d, Settings())
    assert check.verdict == verdict


def test_a_solver_is_never_called_while_it_runs():
    running = []

    @sv.solver(strong=0.5, noise="1d", uneven=True)
    def solve(sde, times, x, ws):
        assert not running
        running.append(True)
        for t, dt, w in zip(times, np.diff(times), ws, strict=False):
            x = x + sde.drift(t, x) * dt + sde.diffusion(t, x) * w.dW
        running.clear()
        return x

    assert sv.verify(solve, evidence="probe", workers=1)
