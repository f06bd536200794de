"""`exact_on_linear=True`: on linear Gaussian models in discrete time, it is Kalman's filter.

Round-off varies a millionfold between correct filters, so each one's is measured. When the inputs
are nudged, a fault stays as it was and the round-off is drawn anew.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.claims import ClaimKind, Obligation
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.families.filter.checks.study import posteriors
from sdeverify.families.filter.claims.suites import on_models
from sdeverify.families.filter.declaration import EXACT, Filter
from sdeverify.families.filter.equations.prior import Prior
from sdeverify.families.filter.simulation.exact import kalman
from sdeverify.families.filter.simulation.interface import Breakdown
from sdeverify.noise.streams import stream

_LEAST_ROUND_OFF = 1e-10  # some thousand roundings, with room for a badly conditioned covariance
_MOST_ROUND_OFF = 3e-5  # whatever is measured, so that an error of 0.01% always fails
_MARGIN = 30  # over the measured round-off, which leaves out that of a filter's constants
# Of the inputs: it changes every rounding, in single precision too, but hardly changes a fault.
_NUDGE = 1e-4
_RECORDS = 16


def obligations(scheme: Filter, claim: str, given: Sequence[Any]) -> list[Obligation]:
    discrete = [model for model in given if model.kind == "discrete"]
    linear = [model for model in discrete if model.is_linear and model.prior.is_gaussian]
    defaults = ["kalman_1d", "kalman_2d"][: scheme.max_states]
    return on_models(exactness_checks, defaults, linear, given)


def exactness_checks(scheme: Filter, model: Any, settings: Settings) -> list[Check]:
    rng = stream(settings.seed, "exact", model.name)
    seen = model.standardised(model.simulate(round(model.T), paths=_RECORDS, seed=rng).observations)
    nudged = copy.copy(model)
    nudged.prior = Prior(model.prior.mean, model.prior.covariance * (1 + _NUDGE))
    try:
        errors, sizes = _errors(scheme, model, seen, settings.seed)
        again, _ = _errors(scheme, nudged, seen + _NUDGE * rng.random(seen.shape), settings.seed)
    except Breakdown as error:
        return [Check("exactness", model.name, "fail", str(error), claim=EXACT)]
    round_off = max(float(np.abs(errors[key] - again[key]).max()) for key in errors)
    gaps, holds = {key: float(np.abs(errors[key]).max()) for key in errors}, True
    for key, size in sizes.items():
        allowed = np.maximum(_MARGIN * round_off, _LEAST_ROUND_OFF * (1 + size) / size)
        holds &= bool((np.abs(errors[key]) < np.minimum(allowed, _MOST_ROUND_OFF)).all())
    summary = (
        f"{'equals' if holds else 'is not'} the Kalman filter: the mean differs by "
        f"{gaps['mean']:.1e} and the covariance by {gaps['covariance']:.1e}"
    )
    if holds and max(gaps.values()) > _LEAST_ROUND_OFF:
        summary += f", which its own round-off of {round_off:.1e} explains"
    values = gaps | {"round-off": round_off}
    return [
        Check("exactness", model.name, "pass" if holds else "fail", summary, EXACT, values=values)
    ]


def _errors(
    scheme: Filter, model: Any, seen: Array, seed: int
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Relative errors (steps, entries), and the sizes (steps, 1) to which they are relative.

    Every step counts, since a filter soon forgets a fault in its start.
    """
    found = list(posteriors(scheme, model, seen, len(seen), stream(seed, "exact filter"), {}))
    exact = [kalman(model, seen[: n + 1]) for n in range(len(seen))]
    errors, sizes = {}, {}
    for key in ("mean", "covariance"):
        got, wanted = (np.array([vars(p)[key].ravel() for p in each]) for each in (found, exact))
        size = np.abs(wanted).max(1, keepdims=True)
        sizes[key] = np.where(size > 0, size, 1)
        errors[key] = (got - wanted) / sizes[key]
    return errors, sizes


EXACT_ON_LINEAR = ClaimKind.flag("exact_on_linear", EXACT, obligations)
