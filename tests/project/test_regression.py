from dataclasses import replace

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core.migration import with_obligations
from sdeverify.core.records import Check, Level
from sdeverify.core.results import Result
from sdeverify.project.regression import compare, error_ratio
from sdeverify.report import plots


def measured(size=1.0, first=4, noise=0.025, order=1.0, shocks=6 * (0.0,), **fields):
    """Errors size·h^order, with a relative standard error `noise`."""
    errors = {2.0**-k: size * 2.0 ** (-order * k) for k in range(first, first + 6)}
    levels = tuple(
        Level(h, error * np.exp(noise * shock), noise * error)
        for (h, error), shock in zip(errors.items(), shocks, strict=True)
    )
    interval = (order - 0.04, order + 0.04)
    check = Check("strong-ladder", "p", "pass", "", "strong", 1.0, order, interval, levels=levels)
    return replace(check, **fields)


def result(*checks, **fields):
    return with_obligations(
        replace(Result("s", {"strong": 1.0}, checks, scope="1d noise"), **fields)
    )


@pytest.mark.parametrize("first", [4, 6, 10, 12])
@pytest.mark.parametrize(("size", "verdict"), [(0.3, "pass"), (1, "pass"), (1.5, "fail")])
def test_the_constant_is_compared_whatever_levels_the_ladder_used(first, size, verdict):
    new, old = measured(size, first), measured()
    assert error_ratio(new, old).log == pytest.approx(np.log(size))
    assert compare(result(new), result(old)).verdict == verdict


def test_counts_are_bridged_the_other_way():
    def counted(check):
        levels = tuple(replace(v, resolution=1 / v.resolution) for v in check.levels)
        return replace(check, levels=levels, is_count=True)

    ratio = error_ratio(counted(measured(2, 12)), counted(measured()))
    assert ratio.log == pytest.approx(np.log(2))


@pytest.mark.parametrize(("size", "verdict"), [(1.1, "pass"), (1.3, "fail")])
def test_exact_errors_have_a_margin(size, verdict):
    assert compare(result(measured(size, noise=0)), result(measured(noise=0))).verdict == verdict


@pytest.mark.parametrize("noise", [0.025, 0.1, 0.25])
def test_noise_that_all_levels_share_raises_no_alarm(noise):
    shocks = np.random.default_rng(0).standard_t(30, size=(1000, 2))
    pairs = ([measured(noise=noise, shocks=6 * [shock]) for shock in two] for two in shocks)
    assert not any(error_ratio(*pair).is_worse for pair in pairs)


PROOF = Check("strong-proof", None, "pass", "", "strong")


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (result(PROOF, measured(), claims={"strong": 0.5}), "strong order 1 was lowered to 1/2"),
        (result(PROOF, measured(), claims={"strong": True}), "lowered to no stated order"),
        (result(claims={"weak": 1.0}), "the claim of strong order 1 has gone"),
        (result(PROOF), "the strong ladder on p has gone"),
        (result(PROOF, measured(), scope="additive noise"), "are now for additive noise"),
    ],
)
def test_what_is_lost_fails_and_is_named_once(new, message):
    compared = compare(new, result(PROOF, measured()))
    (fault,) = (check for check in compared.checks if check.kind == "baseline")
    assert (compared.verdict, message in fault.summary) == ("fail", True)


def test_more_claims_and_checks_that_come_and_go_are_no_loss():
    passing = (replace(PROOF, required=False), Check("limit-law", "p", "pass", ""))
    new = result(measured(), claims={"strong": 1.5}, scope="1d noise, Stratonovich")
    assert compare(new, result(measured(), *passing)).verdict == "pass"


def test_errors_of_different_things_are_not_compared_and_not_green():
    old = result(measured(quantity="X (L2)"))
    assert compare(result(measured(0.1, quantity="X (L4)")), old).verdict == "inconclusive"


def test_the_baseline_is_plotted():
    check = compare(result(measured(2)), result(measured())).checks[0]
    saved, now, _ = plots.errors(check).traces
    assert saved.label == "baseline"
    assert all(
        a[0] == b[0] and a[1] > b[1] for a, b in zip(saved.markers, now.markers, strict=True)
    )


def test_real_schemes_on_other_seeds():
    """A term of mean zero and size h^(3/2) leaves the order at 1, and adds to the constant."""

    def verified(extra, seed):
        @sv.scheme(strong=1, noise="1d")
        def step(sde, t, x, dt, w):
            a, b = sde.drift(t, x), sde.diffusion(t, x)
            second = 0.5 * b * sde.diffusion_dx(t, x) * (w.dW**2 - dt)
            return x + (a + extra * w.dW) * dt + b * w.dW + second

        return sv.verify(step, "manufactured_1d", seed=seed, evidence="ladder")

    old, worse = verified(0, 0), verified(0.4, 2)
    assert compare(verified(0, 1), old).verdict == worse.verdict == "pass"
    assert "times the baseline's" in str(compare(worse, old))
    assert compare(worse, old).verdict == "fail"
