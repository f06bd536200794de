"""A claim for one equation, by code that never calls `sde`."""

import math

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.core.settings import Settings
from sdeverify.families.sde.checks.converges import converging_run

t, x, x1, x2, k, s = sp.symbols("t x x1 x2 k s")
CURVED = sv.SDE(sp.cos(t) - k * sp.sin(x), s * sp.sqrt(1 + x**2), 0.7, parameters={k: 1.3, s: 0.4})


def taylor(a=1, b=1, milstein=1, second=0):
    """With `second` = 1 it has weak order 2."""

    def step(sde, t, x, dt, w):
        k, s = sde.parameters["k"], sde.parameters["s"]
        dW, root = np.sqrt(dt) * w.rng.standard_normal(np.shape(x)), np.sqrt(1 + x**2)
        drift, noise = np.cos(t) - k * np.sin(x), s * root
        rate_a = -np.sin(t) - drift * k * np.cos(x) + noise**2 * k * np.sin(x) / 2
        rate_b = drift * s * x / root + noise**2 * s / root**3 / 2 - noise * k * np.cos(x)
        first = a * drift * dt + b * noise * dW + milstein * s * s * x * (dW**2 - dt) / 2
        return x + first + second * (rate_a * dt + rate_b * dW) * dt / 2

    return step


def verify(step, equation=CURVED, evidence="probe", **claim):
    return sv.verify(sv.scheme(equation=equation, **claim)(step), evidence=evidence)


@pytest.mark.parametrize(
    ("slip", "term"), [("a", "a·dt"), ("b", "b·dW"), ("milstein", "b·b'·I(1,1)")]
)
def test_a_slip_of_a_thousandth_is_named(slip, term):
    result = verify(taylor(**{slip: 1.001}), strong=1)
    (defect,) = result.checks[0].defects
    assert (result.verdict, defect.term, defect.found) == ("fail", term, "1.001")
    assert "k = 1.3" in str(result)


@pytest.mark.parametrize(("second", "verdict"), [(1, "pass"), (1.001, "fail"), (0, "fail")])
def test_weak_order_two(second, verdict):
    assert verify(taylor(second=second), weak=2).verdict == verdict


def test_a_small_noise_hides_no_slip():
    quiet = sv.SDE(
        sp.cos(t) - k * sp.sin(x), s * sp.sqrt(1 + x**2), 0.7, parameters={k: 1.3, s: 0.01}
    )
    assert verify(taylor(), quiet, strong=1, weak=1)
    assert verify(taylor(b=1.001), quiet, weak=1).verdict == "fail"


@pytest.mark.parametrize("noise", [1e-2, 1e-5])
def test_a_faint_noise_is_judged_in_its_own_units(noise):
    def euler(factor):
        return lambda sde, t, x, dt, w: x - x * dt + factor * noise * w.dW

    cooling = sv.SDE(-x, noise, 10)
    assert verify(euler(1), cooling, strong=1, weak=1)
    assert {check.verdict for check in verify(euler(1.001), cooling, strong=1, weak=1).checks} == {
        "fail"
    }


@pytest.mark.parametrize(("kind", "volatility"), [(np.float64, 1e-4), (np.float32, 1e-2)])
def test_a_low_volatility_does_not_give_euler_order_one(kind, volatility):
    def euler(sde, t, x, dt, w):
        return kind(x) * kind(1 + 0.03 * dt + volatility * w.dW)

    assert not verify(euler, sv.SDE(0.03 * x, volatility * x, 1e4), strong=1)


@pytest.mark.parametrize("inside", [x, sp.Max(x, 0)])
@pytest.mark.parametrize(("volatility", "is_reached"), [(0.3, False), (0.45, True)])
def test_an_edge_that_is_reached_needs_the_whole_ladder(inside, volatility, is_reached):
    def euler(sde, t, x, dt, w):
        return x + 2 * (0.04 - x) * dt + volatility * np.sqrt(np.maximum(x, 0)) * w.dW

    root = sv.SDE(2 * (0.04 - x), volatility * sp.sqrt(inside), 0.04)
    checks = converging_run(sv.scheme(equation=root, weak=1)(euler), root, Settings())
    assert [check.verdict for check in checks] == ([] if is_reached else ["pass"])


def test_a_clipped_increment_fails():
    def clipped(sde, t, x, dt, w):
        return x - x * dt + w.dW.clip(-5 * dt**0.5, 5 * dt**0.5)

    assert verify(clipped, sv.SDE(-x, 1, 1), strong=1).verdict == "fail"


def test_a_wrong_correlation_is_named():
    def euler(sde, t, x, dt, w):
        return x - x * dt + np.array([w.dW[0], 0.8 * w.dW[0] + 0.6 * w.dW[1]])

    pair = sv.SDE([-x1, -x2], [[1, 0], [0.6, 0.8]], [1, 0])
    assert "between two states" in str(verify(euler, pair, weak=1))


def test_a_step_that_is_right_for_one_value_of_a_parameter_fails_on_a_range():
    def euler(sde, t, x, dt, w):
        return x - x * dt + sde.parameters["k"] * w.dW

    fixed, ranged = (sv.SDE(-(k**2) * x, k, 1, parameters={k: each}) for each in (1, (0, 2)))
    assert verify(euler, fixed, strong=1)
    assert verify(euler, ranged, strong=1).verdict == "fail"
    assert len({each.parameters["k"] for each in ranged.instances} - {0, 0.5, 1, 2}) == 3


def test_an_equation_on_which_euler_is_as_good_is_called_too_special():
    result = verify(lambda sde, t, x, dt, w: x - x * dt + w.dW, sv.SDE(-x, 1, 1), strong=1)
    assert result and "too special to tell strong order 1 from 1/2" in str(result)


def test_a_clip_that_the_solution_reaches_fails():
    def clipped(*arguments):
        return np.minimum(taylor()(*arguments), 1.5)

    assert verify(clipped, strong=1).verdict == "fail"


def test_the_other_calculus_is_named():
    def step(sde, t, x, dt, w):
        return taylor()(sde, t, x, dt, w) + 0.4**2 * x * dt / 2

    assert "other calculus" in str(verify(step, weak=1))


def test_a_whole_run_that_goes_astray_is_no_pass():
    def late(sde, times, x, ws):
        for n, w in enumerate(ws):
            x = taylor(a=1 if n < 20 else 0)(sde, times[n], x, times[1] - times[0], w)
        return x

    assert not sv.verify(sv.solver(equation=CURVED, strong=1)(late), budget="quick")


def test_a_slow_step_is_called_few_times():
    calls = []

    def step(sde, t, x, dt, w):
        calls.append(np.shape(x))
        return taylor()(sde, t, x, dt, w)

    assert verify(step, strong=1, weak=1, path_by_path=True, evidence="probe,ladder")
    assert set(calls) == {()} and len(calls) < 25_000


@pytest.mark.parametrize(("factor", "verdict"), [(1, "pass"), (1.001, "fail")])
def test_a_system_path_by_path(factor, verdict):
    system = sv.SDE([x2, -sp.sin(x1)], [[0.3, 0], [x1 / 4, sp.cos(x2) / 2]], [0.5, 0.2])

    def euler(sde, t, x, dt, w):
        first, second = w.rng.normal(0, math.sqrt(dt), 2)
        noise = [0.3 * first, factor * x[0] / 4 * first + math.cos(x[1]) / 2 * second]
        return x + np.array([x[1], -math.sin(x[0])]) * dt + noise

    assert verify(euler, system, weak=1, path_by_path=True).verdict == verdict


def test_path_by_path_for_a_whole_class_names_the_term():
    @sv.scheme(strong=1, noise="1d", path_by_path=True)
    def milstein(sde, t, x, dt, w):
        b, z = float(sde.diffusion(t, x)), w.rng.standard_normal()
        second = 0.45 * b * sde.diffusion_dx(t, x) * dt * (z * z - 1)
        return x + sde.drift(t, x) * dt + b * math.sqrt(dt) * z + second

    assert "b·b'·I(1,1) has coefficient 0.9" in str(sv.verify(milstein, evidence="probe"))


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: sv.scheme(strong=1)(taylor()), "Say for which equations"),
        (lambda: sv.scheme(strong=1, equation=[])(taylor()), "must be an sv.SDE"),
        (lambda: sv.scheme(equation=CURVED, noise="additive")(taylor()), "declared for additive"),
        (lambda: sv.SDE(k * x, 1, 1, parameters={k: (2, 1)}), "a range"),
        (lambda: sv.SDE(k * x, s, 1, parameters={k: 1}), "unknown symbols"),
        (lambda: sv.verify(sv.scheme(equation=CURVED, weak=1)(taylor()), "gbm"), "own equation"),
        (lambda: verify(lambda *_: np.random.default_rng().normal(size=37), weak=1), "w.rng"),
    ],
)
def test_bad_input_is_explained(declare, message):
    with pytest.raises(sv.InputError, match=message):
        declare()
