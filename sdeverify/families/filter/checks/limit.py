"""A filter that converges, but not quite to the exact one, which a ladder sees only at great cost.

If it converges to the exact filter, its error at a fine step is about as large as the change from
twice that step. A few records show an error that is many times that change.
"""

from dataclasses import replace

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check, Health
from sdeverify.core.settings import Settings
from sdeverify.evidence.look import CLEARANCE
from sdeverify.families.filter.checks.study import FilterErrors
from sdeverify.families.filter.simulation.interface import Unresolved
from sdeverify.noise.streams import stream

_RECORDS, _SUBSTEPS = 16, 2
_FURTHER = 16  # times the steps of the ladder's first look
_MOST_STEPS = 4096  # at the default budget; a fast model may need more
_ROUND_OFF = 1e-5  # in single precision, over so many steps


def with_limit_test(check: Check, ladder: FilterErrors, settings: Settings) -> Check:
    """The check of a rate in the step, failed if the error has levelled off further on."""
    steps = _FURTHER * ladder.rate.sizes[: ladder.rate.window][-1]
    affordable = ladder.has_cheap_reference and steps <= _MOST_STEPS * settings.budget
    # A held resolution leaves in more than this could show.
    if check.verdict == "fail" or check.claimed is None or ladder.held or not affordable:
        return check
    rate = replace(ladder.rate, substeps=_SUBSTEPS, sizes=[steps // k for k in (8, 4, 2, 1)])
    sampler = FilterErrors(ladder.scheme, rate, ladder.model)
    rng = stream(settings.seed, "limit", ladder.model.name)
    try:
        errors, floor = sampler.replicated([(steps, 0)], _RECORDS, rng)
    except Unresolved:
        return check  # the ladder has met the same grid, and says so
    fine = errors(steps, 0, 1)
    explained = _size(errors(steps // 2, 0, 1) - fine) / min(2**check.claimed - 1, 1)
    explained += floor.mean() + _ROUND_OFF
    if not _size(fine) > CLEARANCE * explained:
        return check
    summary = (
        f"it converges to something else: at {steps} steps the error is {_size(fine):.2g}, of "
        f"which the step and the reference explain {explained:.2g}"
    )
    cure = "Look for a slip. If it has a grid of fixed size, refine that or claim a rate in it."
    note = Health("another limit", "A finer step does not remove the error.", cure)
    return replace(
        check, verdict="fail", summary=summary, health=(note,), order=None, interval=None
    )


def _size(errors: Array) -> float:
    return float(np.linalg.norm(errors, axis=0).mean())
