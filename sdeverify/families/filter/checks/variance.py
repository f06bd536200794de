"""The claims that the Monte Carlo filters share, and the check of their variance reduction."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check, Verdict
from sdeverify.core.settings import Settings
from sdeverify.families.filter.algorithms.variance import METHODS, FinalMean, final_mean
from sdeverify.families.filter.catalogue.standard import nonlinear_sensor
from sdeverify.families.filter.checks.study import final_posterior, own_code
from sdeverify.families.filter.declaration import Filter, Rate
from sdeverify.noise.streams import stream
from sdeverify.stats.measured import Measured
from sdeverify.stats.verdict import FOUR_SIGMAS

_LIMIT = {"samples": math.inf, "quadrature": [0.85, 1, 1.4, 2, 2.8]}
_SIZES = [4, 8, 16, 32, 64, 128, 256, 512, 1024]
_PROBLEMS = ["nonlinear_sensor", "benes", "linear_sensors_2d"]
_RECORDS, _STEPS, _PARTS, _SAMPLES = 64, 32, 4, 256
_LEAST_CUT = 1.1  # a method that does nothing has a cut of 1, and must be able to fail
# Squared errors over squared standard errors have the median 0.45. Above this bound, half of the
# records would be in a tail of 11%, which happens once in 10¹³ runs.
_MAX_MEDIAN = 2.5
_NAMES = {
    ("importance",): "importance sampling",
    ("control",): "control variates",
    ("start",): "the weighted initial density",
    METHODS: "all three",
}


def variance_checks(scheme: Filter, settings: Settings) -> list[Check]:
    """How much each method cuts, and that it leaves the answer alone."""
    model, rng = nonlinear_sensor(), stream(settings.seed, "variance")
    records = math.ceil(_RECORDS * max(1, settings.budget))
    record = model.simulate(_STEPS * _PARTS, paths=records, seed=rng)
    fine = model.standardised(record.observations)
    limit = final_posterior(scheme, model, fine, _STEPS, rng, {"samples": math.inf}).mean

    def estimate(methods: tuple[str, ...]) -> FinalMean:
        with own_code():
            options = {"every": _PARTS, "samples": _SAMPLES, "methods": methods, "seed": rng}
            return final_mean(scheme, model, record.observations, record.dt, **options)  # type: ignore[arg-type]

    plain = estimate(())
    return [judge(name, model.name, plain, estimate(key), limit) for key, name in _NAMES.items()]


def judge(name: str, problem: str, plain: FinalMean, reduced: FinalMean, limit: Array) -> Check:
    """The theorems are about the likelihood's variance; the cut for the mean is reported too."""
    cut, low, high = _typical(plain.weight_variance / reduced.weight_variance)
    mean_cut = _typical((plain.stderr / reduced.stderr)[0] ** 2)[0]
    off = float(np.median(((reduced.mean - limit) / reduced.stderr) ** 2))
    summary = (
        f"{name}: cuts the variance {cut:.3g} times for the likelihood, {mean_cut:.3g} for the mean"
    )
    verdict: Verdict = (
        "fail" if high < _LEAST_CUT else "pass" if low > _LEAST_CUT else "inconclusive"
    )
    if off > _MAX_MEDIAN:
        verdict, summary = "fail", f"{name}: moves the mean by {off**0.5:.1f} standard errors"
    values = {"likelihood cut": cut, "mean cut": mean_cut}
    return Check("variance", problem, verdict, summary, samples=limit.shape[-1], values=values)


def _typical(ratios: Array) -> tuple[float, float, float]:
    """The geometric mean over records, with its bounds."""
    log = replace(Measured.mean_of(np.log(ratios)), dof=math.inf)
    return math.exp(log.value), math.exp(log.low(FOUR_SIGMAS)), math.exp(log.high(FOUR_SIGMAS))


# The bias is that of the limit. The noise is the distance from the limit, at a coarse step.
MONTE_CARLO_CLAIMS: dict[str, Any] = {
    "step": Rate(1, sizes=_SIZES, hold=_LIMIT, problems=_PROBLEMS, norm=1, paths=256),
    "samples": Rate(0.5, hold={"step": 8}, against=_LIMIT, problems=_PROBLEMS[:1], paths=512),
    "checks": {"variance reduction": variance_checks},
}
# For a subclass of `MonteCarlo`.
TWO_POINT_RATES = {
    "step with shocks of ±1": Rate(
        1,
        "step",
        sizes=_SIZES,
        hold=_LIMIT | {"shocks": "two-point"},
        problems=_PROBLEMS[:1],
        norm=1,
    )
}
