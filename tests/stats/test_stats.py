import numpy as np
import pytest

from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Errors, Study, Target, climb
from sdeverify.noise.streams import stream
from sdeverify.stats.estimate import Estimate, Sums
from sdeverify.stats.fit import fit_order
from sdeverify.stats.powers import leading_power

H = 2.0 ** -np.arange(3, 25)


def synthetic(size_at, claimed=1.0, floor=None, tail=0.5, **settings):
    """The ladder on errors of a known size, correlated between levels and heavy-tailed."""

    def sample(sizes, paths, rng, refinement):
        shared = np.exp(tail * rng.standard_normal(paths))
        noise = rng.standard_normal((len(sizes), paths)) + rng.standard_normal(paths)
        values = size_at(1 / np.array(sizes))[:, None] * shared * noise
        bound = None if floor is None else np.full((1, paths), floor(refinement))
        return {"X": Errors(values, bound)}

    study = Study("synthetic", sample, [2**k for k in range(3, 17)], lambda s, r: sum(s), 4e7)
    return climb(study, [Target("ladder", "strong", claimed, "X")], Settings(**settings))[0]


def health(check):
    return [entry.name for entry in check.health]


def test_intervals_cover_despite_correlation_tails_and_bending():
    checks = [synthetic(lambda h: h * np.sqrt(1 + 12 * h), seed=seed) for seed in range(150)]
    assert {check.verdict for check in checks} == {"pass"}
    assert np.mean([low <= 1 <= high for low, high in (c.interval for c in checks)]) >= 0.9
    assert np.median([c.interval[1] - c.interval[0] for c in checks]) < 0.25


@pytest.mark.parametrize("order", [-0.5, 0.0, 0.5, 0.75])
def test_lower_orders_fail_with_their_signed_slope(order):
    check = synthetic(lambda h: h**order)
    assert check.verdict == "fail"
    assert check.order == pytest.approx(order, abs=0.1)


def test_a_plateau_at_coarse_levels_is_climbed_past():
    assert synthetic(lambda h: h / np.sqrt(1 + (300 * h) ** 2)).verdict == "pass"


def test_a_fault_that_is_only_emerging_does_not_pass():
    assert synthetic(lambda h: np.sqrt(h**2 + 0.01 * h)).verdict == "fail"


def test_a_small_budget_is_inconclusive_and_says_why():
    noisy = synthetic(lambda h: h, tail=1.0, budget=1e-6)
    assert (noisy.verdict, health(noisy)) == ("inconclusive", ["noise floor"])
    flat = synthetic(lambda h: h / np.sqrt(1 + (300 * h) ** 2), budget=0.015)
    assert (flat.verdict, health(flat)) == ("inconclusive", ["not yet asymptotic"])


def test_the_reference_is_refined_or_named():
    assert synthetic(lambda h: h, floor=lambda more: 0.02 / 4**more).verdict == "pass"
    stuck = synthetic(lambda h: h, floor=lambda more: 0.02)
    assert (stuck.verdict, health(stuck)) == ("inconclusive", ["reference too coarse"])


def test_round_off_is_not_a_fault():
    check = synthetic(lambda h: 1e-11 * h**2 + 1e-15)
    assert (check.verdict, health(check)) == ("inconclusive", ["round-off"])


def test_exact_errors_give_a_tight_interval():
    h = H[:5]
    low, high = fit_order(h, Estimate.exact(h**2 * (1 + 2 * h - 3 * h**2))).order.interval
    assert 1.97 < low <= 2 <= high < 2.03


def test_sums_of_chunks_add_up():
    errors = stream(0).standard_normal((3, 100))
    parts = Sums.of(errors[:, :30], 3.0) + Sums.of(errors[:, 30:], 3.0)
    assert np.allclose(parts.estimate(3.0).errors, np.mean(np.abs(errors) ** 3, 1) ** (1 / 3))


@pytest.mark.parametrize(
    ("errors", "power", "status"),
    [
        (1e-4 * H**1.5 + H**2 - 3 * H**2.5, 1.5, "exact"),
        (H**2 - 3 * H**2.5, 2.0, "exact"),
        (H**1.25 + H**2, 1.25, "exact"),
        (1 / np.sqrt(H), -0.5, "exact"),
        (H**3, 2.5, "at least"),
        (H**2 + 1e-9, 2.0, "exact"),
        (np.where(H > 2**-9, H, H**2), 2.0, "exact"),
        (np.where(H > 2**-9, H**2, H), 1.0, "exact"),
    ],
)
def test_leading_power(errors, power, status):
    noise = 1e-16 * stream(0).standard_normal((len(H), 8))
    found = leading_power(H, errors[:, None] + noise, 2.0)
    assert (found.power, found.status) == (power, status)
