"""One rate of a filter on one model, with the sizes and held values that its author left open."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sdeverify.core.errors import InputError
from sdeverify.core.records import Check, Health
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Target, climb
from sdeverify.families.filter.checks.bias import with_bias_test
from sdeverify.families.filter.checks.decay import decay_check
from sdeverify.families.filter.checks.limit import with_limit_test
from sdeverify.families.filter.checks.study import FilterErrors
from sdeverify.families.filter.declaration import Filter, Rate
from sdeverify.families.filter.equations.chain import as_model
from sdeverify.families.filter.simulation import projection

_QUANTITIES = {"moments": "final mean and covariance", "mean": "final mean", "density": "density"}
_GRID_CURE = "Give the model a box= that fits its density, or more noise, or make it linear."
_SIZES = {
    "step": [2**k for k in range(3, 12)],
    "samples": [2**k for k in range(5, 20)],
    "level": list(range(2, 8)),
}
_COUNTS = [16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512]
_BASIS_SIZES = [4, 6, 8, 12, 16, 24, 32]
_SAMPLES_FOR_BIAS = 8192
_STEPS_FOR_BIAS = [2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96]  # the bias soon sinks into the noise
_BRIEF = 4  # first looks, for a dear ladder that another check follows up
_USUAL_SPAN = 2.5  # T in relaxation times, for which the counts of steps are chosen
_MAX_PACE = 64


def rate_checks(
    claim: str, scheme: Filter, model: Any, settings: Settings, is_given: bool = False
) -> list[Check]:
    model = as_model(model)
    rate = completed(scheme, scheme.rates[claim], model, settings.seed)
    if is_given and model not in scheme.rates[claim].problems:
        rate = paced(rate, model)
    can_meet_itself = _can_meet_itself(scheme, rate, model)
    sampler = FilterErrors(scheme, replace(rate, effort=_BRIEF) if can_meet_itself else rate, model)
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
        elif rate.resolution == "step" and not scheme.rates[claim].sizes:
            check = with_limit_test(check, sampler, settings)
        elif can_meet_itself and check.verdict == "inconclusive":
            sampler = FilterErrors(scheme, _against_itself(rate), model)
            label = f"{_QUANTITIES[rate.quantity]} against {sampler.reference_name}"
            target = replace(target, claimed=rate.order, label=label)
            (check,) = climb(sampler.study(), [target], settings)
    if sampler.unresolved and check.verdict == "inconclusive":
        cause = Health("reference too coarse", sampler.unresolved, _GRID_CURE)
        others = () if check.order is None else check.health  # with no fit, this is the one cause
        check = replace(check, health=(cause, *others))
    if sampler.breakdown:
        check = replace(check, health=(*check.health, Health("breakdown", sampler.breakdown, "")))
        if check.order is None and rate.hold.get("samples") == math.inf:
            check = replace(check, verdict="inconclusive")  # the grid gave way, not the samples
    return [check]


def _can_meet_itself(scheme: Filter, rate: Rate, model: Any) -> bool:
    """The held step can hide a grid's error. But a claim in the step ties the filter to the exact
    one, so the grid need only converge to its own limit. In one state a far finer one is cheap.
    """
    return (
        rate.sizes is _COUNTS
        and rate.against is None
        and list(rate.hold) == ["step"]
        and model.states == 1
        and any(each.resolution == "step" and not each.against for each in scheme.rates.values())
    )


def _against_itself(rate: Rate) -> Rate:
    finest = {rate.resolution: [_COUNTS[-1] // 2, _COUNTS[-1]]}
    steps = rate.hold["step"]
    hold = {"step": steps[1] if isinstance(steps, list) else steps}
    return replace(rate, sizes=_COUNTS[1:-4], window=6, hold=hold, against=finest, substeps=1)


def default_problems(scheme: Filter, rate: Rate) -> list[str]:
    """Names from the catalogue: for each kind of model, those that see every term, and time.

    A filter for one state is often written for one sensor, so only the others are given two.
    """
    several = scheme.max_states != 1
    sampled = rate.resolution == "step" and "samples" in scheme.options
    independent = "sensor_off_centre" if sampled else "timed_sensor"
    sensors = "sensors" if several else "sensor"
    curved, noisy = f"curved_{sensors}", f"far_{sensors}" if sampled else f"noisy_{sensors}"
    names = {
        "discrete": ["sine_map", *["kalman_2d"] * several, curved],
        "diffusion": [independent, noisy],
        "chain": ["two_channel_chain", "noisy_chain"],
    }
    if scheme.correlated:
        names["diffusion"] = ["timed_correlation", "noisy_correlation", *[noisy] * several]
    if sampled and any(each.resolution == "samples" for each in scheme.rates.values()):
        del names["diffusion"][1:]  # these are dear, and the rate in the samples is checked there
    kinds = [kind for kind in scheme.models if rate.resolution != "step" or kind != "discrete"]
    if not kinds:
        raise InputError(f"{scheme.name} is for discrete time, so it has no rate in the step.")
    return [name for kind in kinds for name in names[kind]]


def completed(scheme: Filter, rate: Rate, model: Any, seed: int) -> Rate:
    """The rate with a choice for whatever its author left open."""
    limits = [rate.hold, rate.against if isinstance(rate.against, Mapping) else {}]
    if any(given.get("samples") == math.inf for given in limits) and not projection.suits(model):
        rate = Rate(rate.order, rate.resolution)  # no grid can stand for infinitely many samples
    name, hold, numeric = rate.resolution, dict(rate.hold), not isinstance(rate.order, str)
    if name != "step" and model.kind != "discrete":
        hold.setdefault("step", [32, 64, 128, 256, 512])
    for other in sorted({r.resolution for r in scheme.rates.values()} - {name, "step", *hold}):
        usual = scheme.options.get(other)
        if other == "samples" and numeric and rate.replicas is not False:
            hold[other] = _SAMPLES_FOR_BIAS
        elif isinstance(usual, int) and other == "level":
            hold[other] = [usual - 1, usual, usual + 1, usual + 2]
        elif isinstance(usual, int):
            hold[other] = [math.ceil(usual * factor) for factor in (0.7, 1, 1.5, 2, 3, 4)]
    sizes = rate.sizes or _SIZES.get(name, _BASIS_SIZES if rate.order == "spectral" else _COUNTS)
    count = rate.count or (partial(pow, 2) if name == "level" else None)
    full = replace(rate, sizes=sizes, hold=hold, count=count)
    if name == "samples" and not rate.sizes:
        # The levels share no noise, so the slope needs a long range.
        full = replace(full, window=max(rate.window, 7), paths=max(rate.paths, 256))
        if model.kind != "discrete":  # a run is dear, and the step's bias must stay below the noise
            full = replace(
                full, sizes=[size // 4 for size in sizes], effort=min(rate.effort, _BRIEF)
            )
    elif model.kind == "chain" and not rate.sizes:
        # A record with a late jump has a far larger error than most, and records are cheap.
        full = replace(full, paths=max(rate.paths, 1024))
    elif sizes is _COUNTS and model.states == 1 and not hold:
        full = replace(full, window=max(rate.window, 8))  # a fine grid is cheap, and shows a slip
    if rate.replicas is None and numeric and name != "samples":
        full = replace(full, replicas=FilterErrors(scheme, full, model).is_random(seed))
    if not (full.replicas and name == "step" and not rate.sizes):
        return full
    if "samples" in scheme.options and "samples" not in rate.hold:
        hold = hold | {"samples": _samples_below_bias}
    return replace(full, sizes=_STEPS_FOR_BIAS, hold=hold, window=8, paths=1024, effort=4.5)


def _samples_below_bias(steps: int) -> int:
    """The noise then falls as fast as a bias of order 1. Records are worth more than samples."""
    return max(256, steps**2)


def paced(rate: Rate, model: Any) -> Rate:
    """The rate with more steps, for a model that is longer or faster than the catalogue's."""
    if model.kind == "discrete":
        return rate
    if model.kind == "chain":
        speed = np.abs(model.generator).max()
    else:
        slopes = model.field("drift", 1)(0.0, model.prior.mean[:, None])[..., 0]
        speed = np.abs(np.linalg.eigvals(np.nan_to_num(slopes))).max()
    pace = 2 ** math.ceil(math.log2(np.clip(model.T * speed / _USUAL_SPAN, 1, _MAX_PACE)))
    if rate.resolution == "step":
        hold = {
            key: partial(_at_pace, value, pace) if callable(value) else value
            for key, value in rate.hold.items()
        }
        return replace(rate, sizes=[pace * size for size in rate.sizes], hold=hold)
    steps = rate.hold["step"]
    if any(map(callable, np.ravel(steps))):
        return rate
    return replace(rate, hold={**rate.hold, "step": np.multiply(steps, pace).tolist()})


def _at_pace(held: Any, pace: int, steps: int) -> Any:
    return held(steps // pace)
