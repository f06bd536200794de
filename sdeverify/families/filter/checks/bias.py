"""A bias that more samples do not remove, which sampling noise can hide from a ladder.

Two independent runs on one record share their bias and nothing else. Their errors are compared at
more samples than the ladder reached. If they agree, a fresh look asks whether the bias falls.
"""

import math
from dataclasses import replace

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check, Health
from sdeverify.core.settings import Settings
from sdeverify.evidence.look import CLEARANCE
from sdeverify.families.filter.checks.study import FilterErrors
from sdeverify.families.filter.simulation.interface import Unresolved
from sdeverify.noise.streams import stream
from sdeverify.stats.measured import Measured

_RECORDS, _BATCHES = 64, 3
_REACH = 8  # times the samples of the ladder's first look
_FURTHER = 4  # times that again, to see the bias fall
_SUSPICION, _ALARM = 1e-3, 1e-4  # the risks of the two looks; a false fail needs both


def with_bias_test(check: Check, sampler: FilterErrors, settings: Settings) -> Check:
    """The check of a rate in the samples, no longer a pass if a bias stays."""
    if check.verdict == "fail" or check.order is None or check.claimed is None:
        return check
    counts = list(sampler.sizes)
    # What a held resolution leaves in is known to be small only beside the ladder's own errors.
    reach = _REACH / 2 if sampler.held else _REACH * max(1, settings.budget)
    wanted = max(reach * counts[: sampler.rate.window][-1], check.levels[-1].resolution)
    wanted = min(wanted, counts[-1] / _FURTHER)
    count = max((n for n in counts if n <= wanted), default=counts[0])
    more = min((n for n in counts if n >= _FURTHER * count), default=counts[-1])
    rng = stream(settings.seed, "bias", sampler.model.name)
    runs = [(count, 0), *[(more, 2 * bool(sampler.held))] * 2]
    allowed = (count / more) ** max(check.claimed - sampler.rate.gap / 2, check.claimed / 2)
    batches = []
    try:
        twins, floor = sampler.twin_errors(runs[:1] * 2, _RECORDS, rng)
        if not _share_a_bias(twins[0], twins[1], floor):
            return check
        for _ in range(_BATCHES):
            errors, floor = sampler.twin_errors(runs, _RECORDS, rng)
            batches.append(errors)
            before, first, second = np.concatenate(batches, axis=-1)
            # Without noise this has the sign of |bias| − allowed·|bias before|.
            excess = (first * second - allowed * before * (first + second) / 2).sum(0)
            excess /= _squares(first, second, allowed * before / 2)
            if not _share_a_bias(first, second, floor) or _is_positive(-excess, _SUSPICION):
                return check
            bias = math.sqrt((first * second).sum(0).mean())
            if len(batches) == 1 and sampler.held:
                with np.errstate(all="ignore"):
                    left_in = sampler([count], _RECORDS, rng, runs[-1][1])["error"].floor
                if left_in is not None and not bias > CLEARANCE * left_in.mean():
                    return check
            if _is_positive(excess, _ALARM):
                summary = f"a bias of {bias:.2g} does not fall from {count} samples to {more}"
                failed = replace(check, verdict="fail", summary=summary, health=())
                return replace(failed, order=None, interval=None)
    except Unresolved as error:
        note = Health("bias", f"It could not be measured. {error}", "Use a milder model.")
    else:
        note = Health(
            "bias",
            f"Independent runs share an error of {bias:.2g} at {more} samples, which may not fall.",
            "Raise the budget, or look for a slip in the weights or the moments.",
        )
    return replace(check, verdict="inconclusive", health=(*check.health, note))


def _share_a_bias(first: Array, second: Array, floor: Array) -> bool:
    """Errors are (components, records)."""
    products = (first * second).sum(0)
    clear = products.mean() > CLEARANCE**2 * (floor**2).mean()
    return bool(clear) and _is_positive(products / _squares(first, second), _SUSPICION)


def _squares(*errors: Array) -> Array:
    """A divisor that makes each record count alike, however uneven its weights."""
    return (np.array(errors) ** 2).sum((0, 1)) + np.finfo(float).tiny


def _is_positive(values: Array, risk: float) -> bool:
    return Measured.mean_of(values).low(risk) > 0
