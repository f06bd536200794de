"""`exact_on_linear=True`: on linear Gaussian models in discrete time, it is Kalman's filter.

Round-off varies a millionfold between correct filters, so each one's is measured. When the inputs
are nudged, a fault stays as it was and the round-off is drawn anew.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sdeverify.core import catalogue
from sdeverify.core.arrays import Array
from sdeverify.core.claims import ClaimKind, Obligation
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.families.filter.checks.study import posteriors
from sdeverify.families.filter.claims.suites import on_models
from sdeverify.families.filter.declaration import EXACT, Filter
from sdeverify.families.filter.equations.prior import Prior
from sdeverify.families.filter.simulation.exact import kalman_steps
from sdeverify.families.filter.simulation.interface import Breakdown
from sdeverify.noise.streams import stream

_LEAST_ROUND_OFF = 1e-10  # some thousand roundings, with room for a badly conditioned covariance
_MOST_ROUND_OFF = 3e-5  # whatever is measured, so that an error of 0.01% never passes
# This model is there for clips and floors, which are gross, and it magnifies round-off.
_EXTREME, _MOST_ON_EXTREME = "kalman_swing", 0.05
_MARGIN = 30  # over the measured round-off, which leaves out that of a filter's constants
_PLAINLY_ROUND_OFF = 3  # likewise: such an error may be too large to pass, but is no fault
# Of the inputs: each changes every rounding, in single precision too, but hardly changes a fault.
_NUDGES = (1e-4 / math.sqrt(2), -1e-4 / math.pi)
_RECORDS = 16
_OUTLIERS = (12.0, -30.0)  # times the noise, each once in a record of its own


def obligations(scheme: Filter, claim: str, given: Sequence[Any]) -> list[Obligation]:
    discrete = [model for model in given if model.kind == "discrete"]
    linear = [model for model in discrete if model.is_linear and model.prior.is_gaussian]
    defaults = ["kalman_1d", "kalman_2d", "kalman_3d"][: scheme.max_states]
    return on_models(exactness_checks, [*defaults, _EXTREME], linear, given)


def exactness_checks(scheme: Filter, model: Any, settings: Settings) -> list[Check]:
    rng = stream(settings.seed, "exact", model.name)
    seen = model.standardised(model.simulate(round(model.T), paths=_RECORDS, seed=rng).observations)
    is_extreme = catalogue.name_of(model) == _EXTREME
    if is_extreme:
        seen[1, :, : len(_OUTLIERS)] += _OUTLIERS
    try:
        errors, sizes = _errors(scheme, model, seen, settings.seed)
        round_off = 0.0
        for nudge in _NUDGES:
            nudged = copy.copy(model)
            nudged.prior = Prior(model.prior.mean, model.prior.covariance * (1 + nudge))
            again, _ = _errors(scheme, nudged, seen + nudge * rng.random(seen.shape), settings.seed)
            round_off = max(round_off, *(float(np.abs(errors[k] - again[k]).max()) for k in errors))
    except Breakdown as error:
        return [Check("exactness", model.name, "fail", str(error), claim=EXACT)]
    # Subtracting from a wide prior loses so much, in any filter and in the reference.
    cancelled = np.finfo(float).eps * model.prior.covariance.max() / sizes["covariance"].min()
    gaps, holds = {key: float(np.abs(errors[key]).max()) for key in errors}, True
    for key, size in sizes.items():
        least = _LEAST_ROUND_OFF * (1 + size) / size + cancelled
        allowed = np.maximum(_MARGIN * round_off, least)
        most = _MOST_ON_EXTREME if is_extreme else _MOST_ROUND_OFF
        holds &= bool((np.abs(errors[key]) < np.minimum(allowed, most)).all())
    figures = (
        f"the mean differs by {gaps['mean']:.1e} and the covariance by {gaps['covariance']:.1e}"
    )
    check = Check(
        "exactness", model.name, "pass", "", EXACT, values=gaps | {"round-off": round_off}
    )
    explained = f", which its own round-off of {round_off:.1e} explains"
    if holds:
        explained = explained if max(gaps.values()) > _LEAST_ROUND_OFF else ""
        return [replace(check, summary=f"equals the Kalman filter: {figures}{explained}")]
    is_repeatable = np.array_equal(
        _errors(scheme, model, seen, settings.seed + 1)[0]["mean"], errors["mean"]
    )
    if is_repeatable and max(gaps.values()) < _PLAINLY_ROUND_OFF * max(round_off, cancelled):
        summary = f"{figures}{explained}; that could hide a fault, so use a better scaled model"
        return [replace(check, verdict="inconclusive", summary=summary)]
    return [replace(check, verdict="fail", summary=f"is not the Kalman filter: {figures}")]


def _errors(
    scheme: Filter, model: Any, seen: Array, seed: int
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Relative errors (steps, entries), and the sizes (steps, 1) to which they are relative.

    Every step counts, since a filter soon forgets a fault in its start.
    """
    found = list(posteriors(scheme, model, seen, len(seen), stream(seed, "exact filter"), {}))
    exact = list(kalman_steps(model, seen))[1:]
    errors, sizes = {}, {}
    for key in ("mean", "covariance"):
        got, wanted = (np.array([vars(p)[key].ravel() for p in each]) for each in (found, exact))
        size = np.abs(wanted).max(1, keepdims=True)
        sizes[key] = np.where(size > 0, size, 1)
        errors[key] = (got - wanted) / sizes[key]
    return errors, sizes


EXACT_ON_LINEAR = ClaimKind.flag("exact_on_linear", EXACT, obligations)
