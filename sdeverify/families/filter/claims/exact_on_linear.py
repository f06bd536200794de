"""`exact_on_linear=True`: on linear Gaussian models in discrete time, it is Kalman's filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdeverify.core.claims import ClaimKind, Obligation
from sdeverify.core.records import Check, Verdict
from sdeverify.core.settings import Settings
from sdeverify.families.filter.checks.study import final_posterior
from sdeverify.families.filter.claims.suites import on_models
from sdeverify.families.filter.declaration import EXACT, Filter
from sdeverify.families.filter.simulation.exact import kalman
from sdeverify.families.filter.simulation.interface import Breakdown
from sdeverify.noise.streams import stream

_ROUND_OFF = 1e-10  # some thousand roundings, with room for a badly conditioned covariance


def obligations(scheme: Filter, claim: str, given: Sequence[Any]) -> list[Obligation]:
    discrete = [model for model in given if model.kind == "discrete"]
    linear = [model for model in discrete if model.is_linear and model.prior.is_gaussian]
    defaults = ["kalman_1d", "kalman_2d"][: scheme.max_states]
    return on_models(exactness_checks, defaults, linear, given)


def exactness_checks(scheme: Filter, model: Any, settings: Settings) -> list[Check]:
    rng, steps = stream(settings.seed, "exact", model.name), round(model.T)
    seen = model.standardised(model.simulate(steps, paths=16, seed=rng).observations)
    exact = kalman(model, seen)
    try:
        found = final_posterior(scheme, model, seen, steps, rng, {})
    except Breakdown as error:
        return [Check("exactness", model.name, "fail", str(error), claim=EXACT)]
    gaps = {
        key: float(np.abs(vars(found)[key] - wanted).max() / (1 + np.abs(wanted).max()))
        for key, wanted in (("mean", exact.mean), ("covariance", exact.covariance))
    }
    verdict: Verdict = "pass" if max(gaps.values()) < _ROUND_OFF else "fail"
    summary = (
        f"{'equals' if verdict == 'pass' else 'is not'} the Kalman filter: the mean differs by "
        f"{gaps['mean']:.1e} and the covariance by {gaps['covariance']:.1e}"
    )
    return [Check("exactness", model.name, verdict, summary, claim=EXACT, values=gaps)]


EXACT_ON_LINEAR = ClaimKind.flag("exact_on_linear", EXACT, obligations)
