"""Rounded constants and single precision: neither is a fault, and neither excuses one."""

import numpy as np
import pytest

import sdeverify as sv

LOCAL = "proof,probe"


def health(result):
    return {each.name for check in result.checks for each in check.health}


def heun_3(digits, number=lambda value: value):
    """Heun's third-order tableau, in a form that weighs the state too."""
    third, two_thirds = round(1 / 3, digits), round(2 / 3, digits)

    @sv.scheme(strong=1, weak=1, noise="1d", calculus="stratonovich")
    def step(sde, t, x, dt, w):
        def move(y):
            return sde.drift(t, y) * number(dt) + sde.diffusion(t, y) * w.dW

        return x + move(x) / 4 + 3 / 4 * move(x + two_thirds * move(x + third * move(x)))

    return step


def weak_2(digits):
    """Platen's scheme, with its stage at a third of the way."""
    third, weight = round(1 / 3, digits), 1.5

    @sv.scheme(weak=2, noise="1d")
    def step(sde, t, x, dt, w):
        a, b, root = sde.drift(t, x), sde.diffusion(t, x), np.sqrt(float(dt))
        y = x + a * dt
        up, down = (sde.diffusion(t + dt, y + sign * b * root) for sign in (1, -1))
        drift = weight * third * (a + sde.drift(t + dt, y + b * w.dW)) * dt
        noise = weight * third * ((up + down + 2 * b) * w.dW + (up - down) * (w.dW**2 - dt) / root)
        return x + drift + noise / 2

    return step


@pytest.mark.parametrize("tableau", [heun_3, lambda digits: heun_3(digits, float), weak_2])
def test_seven_digits_pass_with_a_note_and_three_fail(tableau):
    assert "rounded constants" in health(sv.assert_order(tableau(7), evidence=LOCAL))
    assert "rounded constants" not in health(sv.assert_order(tableau(17), evidence=LOCAL))
    assert sv.verify(tableau(3), evidence=LOCAL).verdict == "fail"


@pytest.mark.parametrize("number", [lambda value: value, float], ids=["traced", "untraced"])
@pytest.mark.long
def test_rounding_in_a_low_term_hides_no_slip_in_a_high_one(number):
    @sv.scheme(strong=1.5, noise="scalar")
    def step(sde, t, x, dt, w):
        moved = sv.schemes.platen_1_5(sde, t, x, number(dt), w) - x
        return x * (1 + 3e-8) + (1 + 1e-7) * moved + 0.001 * sde.drift_dt(t, x) * dt**2 / 2

    result = sv.verify(step, evidence=LOCAL)
    assert (result.verdict, result.found("strong")) == ("fail", 1)


def milstein(cast, half):
    @sv.scheme(strong=1, weak=1, noise="1d")
    def step(sde, t, x, dt, w):
        inside, outside = cast
        a, b, slope = (inside(f(t, x)) for f in (sde.drift, sde.diffusion, sde.diffusion_dx))
        dW, dt = inside(w.dW), inside(dt)
        return outside(x + (a * dt + b * dW + half * b * slope * (dW**2 - dt)))

    return step


@pytest.mark.parametrize(
    "cast",
    [(np.float32, np.float32), (np.float64, np.float32), (np.float32, np.float64)],
    ids=["all", "the result", "the move"],
)
@pytest.mark.parametrize("seed", range(2))
def test_single_precision_is_found_and_decided(cast, seed):
    result = sv.assert_order(milstein(cast, 0.5), evidence=LOCAL, seed=seed)
    assert "single precision" in health(result)
    assert sv.verify(milstein(cast, 0.505), evidence=LOCAL, seed=seed).verdict == "fail"


@pytest.mark.parametrize(("name", "verdict"), [("taylor_2", "pass"), ("taylor_1_5", "fail")])
@pytest.mark.long
def test_order_two_in_single_precision(name, verdict):
    @sv.scheme(strong=2, noise="1d")
    def step(sde, t, x, dt, w):
        return np.float32(getattr(sv.schemes, name)(sde, t, x, dt, w))

    assert sv.verify(step, budget="quick").verdict == verdict


def test_rounded_constants_pass_a_whole_run():
    assert sv.verify(weak_2(7)) and sv.verify(heun_3(7))


def test_half_precision_is_no_pass():
    result = sv.verify(milstein((np.float64, np.float16), 0.5), evidence=LOCAL)
    assert result.verdict == "inconclusive" and "less than single precision" in str(result)
