"""Verdicts on tables whose true order is known."""

import numpy as np
import pytest

import sdeverify as sv

N = [16, 32, 64, 128]
HALF, FIRST = [0.290, 0.216, 0.135, 0.088], [0.104, 0.054, 0.025, 0.012]  # Bao (2014), Table 5.3
H = 2.0 ** -np.arange(3, 9)


@pytest.mark.parametrize(
    ("errors", "order", "verdict"), [(HALF, 0.5, "pass"), (HALF, 1, "fail"), (FIRST, 1, "pass")]
)
def test_bao(errors, order, verdict):
    assert sv.fit(N=N, errors=errors, order=order).verdict == verdict


@pytest.mark.parametrize("h", [H, H[:3], np.array([0.01, 0.1, 0.07, 0.03])])
@pytest.mark.parametrize("order", [0.5, 1, 1.5, 4])
def test_power_laws(h, order):
    errors = 3 * h**order
    (check,) = sv.fit(h, errors).checks
    assert check.verdict == "pass"
    assert check.order == pytest.approx(order, abs=1e-9)
    assert check.interval[0] < order < check.interval[1]
    claims = (order / 2, order, order + 0.5)
    assert [sv.fit(h, errors, order=p).verdict for p in claims] == ["pass", "pass", "fail"]


@pytest.mark.parametrize("order", [None, 0.5])
@pytest.mark.parametrize("errors", [FIRST[::-1], [0.1, 0.11, 0.5, 0.52], [0.1] * 4])
def test_errors_that_do_not_fall_fail(errors, order):
    assert sv.fit(N=N, errors=errors, order=order).verdict == "fail"


@pytest.mark.parametrize("order", [None, 1])
def test_noise_is_inconclusive(order):
    assert sv.fit(N=N, errors=[0.1, 0.02, 0.09, 0.015], order=order).verdict == "inconclusive"
    assert sv.fit(N=N, errors=FIRST, stderr=FIRST, order=order).verdict == "inconclusive"


def test_a_floor_does_not_pass():
    for order in (None, 0.5, 1):
        assert sv.fit(H, np.maximum(H, H[-2]), order=order).verdict != "pass"


@pytest.mark.parametrize("bend", [-0.4, 1.0])
def test_a_bent_line_gives_its_limit(bend):
    (check,) = sv.fit(H, H * (1 + bend * H / H[0]), order=1).checks
    assert check.verdict == "pass"
    assert check.order == pytest.approx(1, abs=0.03)


def test_an_unstable_coarse_level_is_left_out_and_reported():
    result = sv.fit(H, [1e6, *H[1:] ** 0.5], order=1)
    assert result.verdict == "fail"
    assert [level.used for level in result.checks[0].levels] == [False] + [True] * 5
    assert "left out" in str(result)


def test_wrong_verdicts_are_rare():
    rng = np.random.default_rng(0)
    tables = H[:4] * np.exp(0.1 * rng.normal(size=(150, 4)))
    true = [sv.fit(H[:4], errors, order=1).checks[0] for errors in tables]
    assert sum(check.verdict == "fail" for check in true) <= 3
    assert sum(check.interval[0] < 1 < check.interval[1] for check in true) >= 135
    assert sum(sv.fit(H[:4], errors, order=1.5).verdict == "pass" for errors in tables) <= 3


def test_shared_paths_cancel_their_noise():
    errors = 1e12 * np.outer(H, np.random.default_rng(0).normal(size=20))
    (check,) = sv.fit(H, errors, order=1).checks
    assert (check.verdict, check.samples) == ("pass", 20)
    assert check.levels[0].error == pytest.approx(np.sqrt(np.mean(errors[0] ** 2)))
    assert np.ptp(check.interval) < 0.15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"errors": FIRST}, "either step sizes"),
        ({"N": N, "errors": FIRST[:3]}, "shapes differ"),
        ({"N": N, "errors": [1, 2, 0, 3]}, "row 3.*zero"),
        ({"N": N, "errors": [1j] * 4}, "real numbers"),
        ({"N": N, "errors": FIRST, "order": -1}, "above 0"),
        ({"N": N, "errors": {"Y": FIRST}, "stderr": FIRST}, "stderr the same"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(**arguments)


def test_slopes_that_sink_below_the_claim_do_not_pass():
    assert sv.fit(H[:5], H[:5] + 0.07 * H[:5] ** 0.5, order=1).verdict != "pass"
