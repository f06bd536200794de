"""The check of one rate of a filter, on one model."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from sdeverify.core.records import Check, Health
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Target, climb
from sdeverify.families.filter.checks.bias import with_bias_test
from sdeverify.families.filter.checks.decay import decay_check
from sdeverify.families.filter.checks.defaults import completed, paced
from sdeverify.families.filter.checks.study import FilterErrors
from sdeverify.families.filter.declaration import Filter
from sdeverify.families.filter.equations.chain import as_model

_QUANTITIES = {"moments": "final mean and covariance", "mean": "final mean", "density": "density"}
_GRID_CURE = "Give the model a box= that fits its density, or more noise, or make it linear."


def rate_checks(
    claim: str, scheme: Filter, model: Any, settings: Settings, is_given: bool = False
) -> list[Check]:
    model = as_model(model)
    rate = completed(scheme, scheme.rates[claim], model, settings.seed)
    if is_given and model not in scheme.rates[claim].problems:
        rate = paced(rate, model)
    sampler = FilterErrors(scheme, rate, model)
    label = f"{_QUANTITIES[rate.quantity]} against {sampler.reference_name}"
    norm = rate.norm or (1 if rate.resolution == "samples" else 2)
    norm = norm if settings.norm == Settings.norm else settings.norm
    target = Target(f"{rate.resolution}-ladder", claim, 1, "error", norm, rate.gap)
    target = replace(target, bend=rate.bend, label=label)
    if isinstance(rate.order, str):
        check = decay_check(sampler.study(), target, rate.order == "spectral", settings)
    elif rate.replicas:
        (check,) = climb(
            sampler.study(), [replace(target, claimed=rate.order, norm=None)], settings
        )
        summary = f"bias, apart from sampling noise: {check.summary}"
        check = replace(check, summary=summary, quantity=f"bias of the {label} (L2)")
    else:
        (check,) = climb(sampler.study(), [replace(target, claimed=rate.order)], settings)
        if rate.resolution == "samples":
            check = with_bias_test(check, sampler, settings)
    if sampler.unresolved and check.verdict == "inconclusive":
        cause = Health("reference too coarse", sampler.unresolved, _GRID_CURE)
        others = () if check.order is None else check.health  # with no fit, this is the one cause
        check = replace(check, health=(cause, *others))
    if sampler.breakdown:
        check = replace(check, health=(*check.health, Health("breakdown", sampler.breakdown, "")))
        if check.order is None and rate.hold.get("samples") == math.inf:
            check = replace(check, verdict="inconclusive")  # the grid gave way, not the samples
    return [check]
