"""Claims that name no order: spectral decay, and mere convergence.

On log-log axes a power law is a line, and spectral decay grows ever steeper. So the slope over the
finer half of the usable levels is set against the slope over the coarser half.
"""

from dataclasses import replace

import numpy as np

from sdeverify.core.claims import MAX_ORDER
from sdeverify.core.records import Check, Health, Verdict
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder_record import record
from sdeverify.evidence.look import Look, Window, take_look
from sdeverify.evidence.refinement import refine
from sdeverify.evidence.study import Study, Target
from sdeverify.stats.fit import MIN_LEVELS, Line
from sdeverify.stats.measured import Measured
from sdeverify.stats.verdict import FOUR_SIGMAS, PLATEAU

# The fine slope over the coarse one: spectral from the first, and a power law up to the second.
_STEEPENS, _STRAIGHT = 1.3, 1.15
_STEEP = 3.0  # a low power can steepen too, on its way to its limit
_FALLS = 0.5  # the least slope at the finest levels that shows convergence: that of sampling
_GAIN = 8  # the factor that convergence must take off the error, so that a large floor would show
_RANGE = 4  # of the sizes, as a factor; over less, spectral decay looks straight too
_MAX_LOOKS = 4


def decay_check(study: Study, target: Target, spectral: bool, settings: Settings) -> Check:
    """All sizes in one look; then finer held resolutions, or more paths, while it is undecided."""
    allowance = study.work_limit * settings.budget * study.cost(study.sizes, 0)
    allowance /= study.cost(study.sizes[: study.window], 0)

    def look(window: Window, earlier: list[Look]) -> Look:
        return take_look(study, [target], window, settings.seed, len(earlier))[0]

    def wishes(looks: list[Look]) -> list[Window]:
        last, window = looks[-1], looks[-1].window
        if _judge(last, spectral)[0] != "inconclusive":
            return []
        if "floor" in last.obstacles and window.refinement < study.max_refinement:
            return [replace(window, refinement=window.refinement + 1)]
        return [replace(window, paths=2 * window.paths)]

    first = Window(tuple(study.sizes), study.paths)
    *_, last = refine(first, look, wishes, lambda w: w.work(study), allowance, _MAX_LOOKS)
    used, (verdict, summary, values) = _usable(last), _judge(last, spectral)
    check = record(study, target, [replace(last, fit=None, reading="decay")], verdict)
    health = check.health
    if verdict == "inconclusive":
        cure = "Give more sizes, over a wider range, or hold the other resolutions finer."
        health += (Health("decay not settled", f"{len(used)} levels are usable.", cure),)
    levels = tuple(replace(level, used=i in used) for i, level in enumerate(check.levels))
    return replace(
        check, summary=summary, claimed=None, levels=levels, health=health, values=values
    )


def _usable(look: Look) -> np.ndarray:
    return np.flatnonzero([obstacle in ("", "bending") for obstacle in look.obstacles])


def _judge(look: Look, spectral: bool) -> tuple[Verdict, str, dict[str, float]]:
    used = _usable(look)
    if look.obstacles[-1] == "non-finite":
        return "fail", "the estimate is not finite at the finest level", {}
    if len(used) < MIN_LEVELS:
        return "inconclusive", "too few usable levels to see how the error decays", {}
    estimate = look.estimate.select(used)
    sizes, logs = np.array(look.window.sizes)[used], np.log(estimate.errors)
    half = len(used) // 2 + 1
    coarse, fine = _slope(sizes, slice(half)), _slope(sizes, slice(-half, None))
    last = _slope(sizes, slice(-2, None))

    def low(weights: np.ndarray) -> float:
        return Measured.combination(weights, logs, estimate.covariance).low(FOUR_SIGMAS)

    def high(weights: np.ndarray) -> float:
        return -low(-weights)

    slopes = {"coarse slope": float(coarse @ logs), "fine slope": float(fine @ logs)}
    text = (
        f"the error goes from {estimate.errors[0]:.1e} to {estimate.errors[-1]:.1e} over sizes "
        f"{sizes[0]}…{sizes[-1]}, with slope {coarse @ logs:.2f} and then {fine @ logs:.2f}"
    )
    # An error that levels off is a fault, however steep it was before.
    if high(last) < PLATEAU and high(_slope(sizes, slice(-3, None))) < _FALLS:
        return "fail", f"stalls: {text}", slopes
    falling = low(last) > _FALLS and logs[0] - logs[-1] > np.log(_GAIN)
    if not spectral:
        return ("pass", f"converges: {text}", slopes) if falling else ("inconclusive", text, slopes)
    keeps_on = high(last - coarse) > 0
    if falling and keeps_on and low(fine - _STEEPENS * coarse) > 0 and fine @ logs > _STEEP:
        return "pass", f"spectral: {text}", slopes
    # At a great slope, spectral decay looks straight too.
    telling = sizes[-1] >= _RANGE * sizes[0] and fine @ logs < MAX_ORDER + 1
    if telling and high(fine - _STRAIGHT * coarse) < 0:
        return "fail", f"a power law at best: {text}", slopes
    return "inconclusive", text, slopes


def _slope(sizes: np.ndarray, part: slice) -> np.ndarray:
    """Weights on the log errors that give the order of a line through these levels.

    The levels count alike: the errors need not be near a line, so the surest must not set it.
    """
    weights, log_h = np.zeros(len(sizes)), -np.log(sizes[part])
    weights[part] = Line.through([log_h], log_h, np.eye(len(log_h))).weights[1]
    return weights
