"""The tests of whitened errors, on samples whose law is known by construction."""

import numpy as np
import pytest

from sdeverify.stats.distribution import judge, ratio_of_means, whiten
from sdeverify.stats.distribution_figures import normality_figures


def judged(distort, paths=8192, rank=2):
    """Errors in three dimensions with a random covariance of this rank, and a random mean."""
    rng = np.random.default_rng(0)
    driver = rng.normal(size=paths)
    root = (np.eye(3, rank)[..., None] + 0.2 * rng.normal(size=(3, rank, paths))) * np.exp(driver)
    mean, covariance = np.tile(np.sin(driver), (3, 1)), np.einsum("ikp,jkp->ijp", root, root)
    mean *= 0.5 * np.exp(driver)
    levels = {}
    for n in (16, 64, 256):
        z = distort(rng.normal(size=(rank, paths)), driver, n)
        levels[n] = whiten(mean + np.einsum("ikp,kp->ip", root, z), mean, covariance)
    return judge(levels, {"W": driver}), levels[256]


@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_the_true_law_holds_at_any_rank(rank):
    judgement, whitened = judged(lambda z, w, n: z, rank=rank)
    assert judgement.reading == "holds"
    assert len(whitened.z) == rank


@pytest.mark.parametrize(
    ("group", "distort"),
    [
        ("mean", lambda z, w, n: z + 0.2),
        ("covariance", lambda z, w, n: z * 1.2**0.5),
        ("covariance", lambda z, w, n: z * 0.8**0.5),
        ("shape", lambda z, w, n: np.sign(z)),
        ("independence", lambda z, w, n: 0.96 * z + 0.28 * np.sign(w)),
    ],
)
def test_each_kind_of_fault_is_named(group, distort):
    judgement, _ = judged(distort, rank=1)
    assert (judgement.reading, judgement.worst.group) == ("wrong", group)


def test_a_wrong_correlation_is_found():
    judgement, _ = judged(lambda z, w, n: np.array([z[0], 0.95 * z[1] + 0.31 * z[0]]))
    assert judgement.reading == "wrong"


def test_a_transient_is_no_fault_however_many_paths_show_it():
    assert judged(lambda z, w, n: z * (1 + 3 / n) ** 0.5, 100_000, 1)[0].reading == "holds"
    for size in (3, 30):
        slow = judged(lambda z, w, n, size=size: z + size / n**0.5, 30_000, 1)[0]
        assert slow.reading == "unsettled"


def test_few_paths_are_not_a_pass():
    assert judged(lambda z, w, n: z, paths=300)[0].reading == "noisy"


def test_the_interval_of_a_ratio_covers():
    rng = np.random.default_rng(0)
    bottoms = rng.exponential(size=(400, 1000))
    ratios = [ratio_of_means(2 * b * rng.normal(size=1000) ** 2, b) for b in bottoms]
    assert 0.91 < np.mean([r.low < 2 < r.high for r in ratios]) < 0.98


def test_figures_show_a_density_and_the_quantiles():
    histogram, quantiles = normality_figures(judged(lambda z, w, n: z)[1], 256)
    bars = histogram.series[0]
    assert sum(bars.y) * (bars.x[1] - bars.x[0]) == pytest.approx(1, abs=0.01)
    assert quantiles.series[0].y == pytest.approx(quantiles.series[0].x, abs=0.2)
