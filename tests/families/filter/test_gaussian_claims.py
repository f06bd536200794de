"""`exact_on_linear` beside round-off, the orders in small noise, and the user's own units."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.filter.claims import small_noise

verify = partial(sv.verify, workers=1)
unscented, extended = sv.schemes.unscented_kalman, sv.schemes.extended_kalman
EXACT = "exact on linear models"
x, w = sp.symbols("x w")


def rounding(alpha, change=lambda posterior: posterior):
    class Unscented(unscented.function):
        def __init__(self, model, dt, paths, rng):
            super().__init__(model, dt, paths, rng, alpha=alpha)

        def posterior(self):
            return change(super().posterior())

    return Unscented


@pytest.mark.parametrize("alpha", [1, 1e-3, 1e-4])
def test_round_off_is_allowed_for_but_a_covariance_that_is_slightly_off_is_not(alpha):
    assert verify(unscented.variant(rounding(alpha), EXACT))
    off = rounding(alpha, lambda found: replace(found, covariance=found.covariance * 1.0001))
    checks = verify(unscented.variant(off, EXACT)).checks
    assert {check.verdict for check in checks if check.problem != "kalman_swing"} == {"fail"}


@pytest.mark.parametrize(
    "change",
    [
        lambda found: replace(found, mean=found.mean.clip(-100, 100)),
        lambda found: replace(found, covariance=np.abs(found.covariance)),
        lambda found: replace(
            found, covariance=found.covariance + 1e-3 * (abs(found.covariance) < 1e-3)
        ),
    ],
    ids=["clip", "no negative covariance", "floor"],
)
def test_a_rare_branch_is_not_exact(change):
    assert verify(unscented.variant(rounding(1, change), EXACT)).verdict == "fail"


def test_a_gate_on_outliers_is_not_exact():
    class Gated(extended.function):
        def update(self, t, y):
            expected = self.model.observation(
                t + 1,
                self.model.transition(t, self.posterior().mean, np.zeros((self.model.noises, 1))),
            )
            y.fine[0] = expected + (y.value - expected).clip(-8, 8)
            super().update(t, y)

    result = verify(extended.variant(Gated, EXACT))
    assert [check.problem for check in result.checks if check.verdict == "fail"] == ["kalman_swing"]


def test_round_off_that_could_hide_a_fault_is_inconclusive():
    far = sv.DiscreteModel(x + w / 10, x, noise=0.1, mean=6.4e6, covariance=1)
    assert verify(unscented.variant(rounding(1e-4), EXACT), far).verdict == "inconclusive"


def test_the_allowance_is_the_filters_own():
    single = rounding(1, lambda found: replace(found, mean=np.float32(found.mean)))
    assert verify(unscented.variant(single, EXACT))
    off = rounding(1, lambda found: replace(found, mean=found.mean * (1 + 1e-7)))
    assert verify(unscented.variant(off, EXACT)).verdict == "fail"


def test_noise_does_not_pass_for_round_off():
    rng = np.random.default_rng(0)
    noisy = rounding(1, lambda found: replace(found, mean=found.mean + 1e-3 * rng.normal()))
    assert verify(unscented.variant(noisy, EXACT)).verdict == "fail"


def test_a_wrong_start_fails_though_it_is_soon_forgotten():
    class Vague(extended.function):
        def __init__(self, model, dt, paths, rng):
            super().__init__(model, dt, paths, rng)
            self.P = 2 * self.P

    long = sv.DiscreteModel(x / 2 + w, x, mean=0, covariance=1, T=40)
    assert verify(extended.variant(Vague, EXACT), long).verdict == "fail"


@pytest.mark.parametrize(
    ("covariance", "verdict"),
    [
        (lambda model: model.noise_covariance, "pass"),
        (lambda model: model.noise_covariance @ model.noise_covariance, "fail"),
        (lambda model: model.noise.T @ model.noise, "fail"),
        (lambda model: np.diag(np.diag(model.noise_covariance)), "fail"),
    ],
)
def test_a_filter_may_work_in_the_users_units(covariance, verdict):
    class InUnits(extended.function):
        def _correct(self, t, seen, dt):
            H = np.moveaxis(self.model.field("sensor", dx=1)(t, self.mean), -1, 0)
            gain = self.P @ H.mT @ np.linalg.inv(H @ self.P @ H.mT + covariance(self.model))
            surprise = self.model.as_given(seen) - self.model.sensor(t, self.mean)
            self.mean = self.mean + np.einsum("pim,mp->ip", gain, surprise)
            self.P = self.P - gain @ H @ self.P

    for claim, model in ((EXACT, "kalman_2d"), ("small noise", "curved_sensors")):
        assert verify(extended.variant(InUnits, claim), model).verdict == verdict


def test_only_the_unscented_filter_has_a_bias_of_order_four():
    assert verify(unscented).found("small noise bias") == pytest.approx(4, abs=0.1)
    result = verify(unscented.variant(extended.function, "small noise bias"), "curved_sensor")
    assert result.verdict == "fail"
    assert result.found("small noise bias") == pytest.approx(2, abs=0.05)


def test_slopes_that_are_taken_once_cost_an_order_which_no_linear_model_shows():
    class Frozen(extended.function):
        def _predict(self, mean, F, G):
            self.F = getattr(self, "F", F)
            super()._predict(mean, self.F, G)

    result = verify(extended.variant(Frozen, EXACT, "small noise"))
    assert {check.claim for check in result.checks if check.verdict == "fail"} == {"small noise"}
    assert result.found("small noise") == pytest.approx(1, abs=0.05)


def test_the_reference_for_small_noise_agrees_with_a_dense_grid():
    model, size = sv.problems.curved_sensors, 16
    quiet = model.quieter(1 / size, 2)
    seen = quiet.standardised(quiet.simulate(2, paths=4).observations)
    exact = sv.filters.exact(quiet, seen, 1.0)
    mean, variance = small_noise._bayes(model, size, seen, 4)
    assert mean == pytest.approx(exact.mean[0], abs=0.001 / size**2)
    assert variance / size == pytest.approx(exact.covariance[0, 0], rel=size**-3)  # its order


def test_the_unscented_filter_has_kalmans_likelihood_from_a_known_start():
    model = sv.DiscreteModel(x / 2 + w, 2 * x, noise=3, mean=4, covariance=0)
    track = unscented.run(model, [5.0])  # Y is N(4, 2² + 3²)
    assert track.log_likelihood == pytest.approx(-(1 / 13 + np.log(2 * np.pi * 13)) / 2)
    assert track.expect(x) == pytest.approx(2 + 2 / 13)


def test_bad_input_is_refused():
    with pytest.raises(sv.InputError, match="alpha must be"):
        unscented.start(sv.problems.kalman_1d, alpha=0)
    with pytest.raises(sv.InputError, match='small_noise is a claim about models="discrete"'):
        sv.filter_scheme(small_noise=2)(unscented.function)
