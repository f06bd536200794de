"""A bias that more samples do not remove, which sampling noise can hide from a ladder.

Independent runs on one record share their bias and nothing else. Several are compared on each of a
few records, at more samples than the ladder reached. If they agree, fresh runs ask whether the
error in that direction falls.
"""

import math
from collections.abc import Callable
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

_RECORDS, _REPLICAS = 8, 8  # for given work, fewer records show a smaller bias
_BATCHES = 8
_REACH = 8  # times the samples of the ladder's first look
_FURTHER = 4  # the bias is then measured at so many times fewer, and so many times more
_SUSPICION = 2.75  # standard errors; a false suspicion costs only time
_PRESENT, _FALLS, _ALARM = 1e-2, 1e-3, 1e-4  # risks; a false fail needs a false suspicion too
_HELD_MARGIN = 2  # over the change that a coarser held resolution makes
_ROUND_OFF = 1e-9


def with_bias_test(check: Check, sampler: FilterErrors, settings: Settings) -> Check:
    """The check of a rate in the samples, no longer a pass if a bias stays."""
    if check.verdict == "fail" or check.order is None or check.claimed is None:
        return check
    counts, held = list(sampler.sizes), bool(sampler.held)
    # What a held resolution leaves in is known to be small only beside the ladder's own errors.
    reach = _REACH / 2 if held else _REACH * max(1, settings.budget)
    wanted = max(reach * counts[: sampler.rate.window][-1], check.levels[-1].resolution)
    wanted = min(wanted, counts[-1] / _FURTHER)
    count, fewer = (
        max((n for n in counts if n <= most), default=counts[0])
        for most in (wanted, wanted / _FURTHER)
    )
    more = min((n for n in counts if n >= _FURTHER * count / (1 + held)), default=counts[-1])
    allowed = (fewer / more) ** max(check.claimed - sampler.rate.gap / 2, check.claimed / 2)
    rng, finer = stream(settings.seed, "bias", sampler.model.name), 2 * held
    try:
        errors, floor = sampler.replicated([(count, -1), (count, 0), (more, finer)], _RECORDS, rng)
        if (direction := _shared_error(errors, count, floor, held)) is None:
            return check
        before, after = np.empty((2, _RECORDS, 0))
        for batch in range(_BATCHES):
            before = np.hstack([before, (direction * errors(fewer, 0, 4 * _REPLICAS)).sum(0)])
            after = np.hstack([after, (direction * errors(more, finer, _REPLICAS // 2)).sum(0)])
            early, late = _mean(before), _mean(after)
            doubt = math.hypot(late.stderr, allowed * early.stderr)
            excess = Measured(late.value - allowed * early.value, doubt, late.dof)
            unclear = CLEARANCE * (np.linalg.norm(direction[..., 0], axis=0) * floor).mean()
            if not late.low(_PRESENT) > unclear or excess.high(_FALLS) < 0:
                return check
            bias = late.value
            if held and not batch:
                with np.errstate(all="ignore"):
                    left_in = sampler([count], 2 * _RECORDS, rng, finer)["error"].floor
                if left_in is not None and not bias > CLEARANCE * left_in.mean():
                    return check
            if excess.low(_ALARM) > 0:
                summary = f"a bias of {bias:.2g} does not fall from {fewer} samples to {more}"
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


def _shared_error(
    errors: Callable[[int, int, int], Array], count: int, floor: Array, held: bool
) -> Array | None:
    """The direction in which replicas agree, (components, records, 1), if they do."""
    found = errors(count, 0, _REPLICAS)
    # This divisor makes each figure count alike, however uneven the weights on its record.
    scale = np.sqrt((found**2).mean(-1, keepdims=True)) + CLEARANCE * floor[:, None] + _ROUND_OFF
    products = _products(found / scale)
    # With no bias the products are uncorrelated, and have the mean 0.
    if not products.sum() > _SUSPICION * math.sqrt((products**2).sum()):
        return None
    if held:
        change = _products((errors(count, -1, _REPLICAS) - found) / scale)
        if not products.sum() > _HELD_MARGIN**2 * change.sum():
            return None
    direction = found.mean(-1, keepdims=True) / scale**2
    return direction / math.sqrt((direction**2).sum(0).mean())


def _products(errors: Array) -> Array:
    """Of each pair of replicas, (records, pairs). Their mean is the squared bias."""
    return np.einsum("cri,crj->rij", errors, errors)[:, *np.triu_indices(errors.shape[-1], 1)]


def _mean(values: Array) -> Measured:
    """Of values (records, replicas), in which only the replicas are random."""
    variances, replicas = values.var(1, ddof=1) + np.finfo(float).tiny, values.shape[1]
    dof = (replicas - 1) / ((variances / variances.sum()) ** 2).sum()  # Satterthwaite's
    return Measured(float(values.mean()), math.sqrt(variances.mean() / values.size), float(dof))
