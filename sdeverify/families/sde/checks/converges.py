"""A whole run that has only to converge, for a slow step or on a scheme's own equation.

With smooth coefficients, right local errors give the order (Milstein 1987), and the probe has
shown those. So a small look will do, or else a larger one. Any doubt is left to the full ladder.
"""

import math
from dataclasses import replace

import numpy as np

from sdeverify.core.records import Check, Health
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Errors, Study, Target, climb
from sdeverify.evidence.ladder_record import NON_FINITE, power_text
from sdeverify.families.sde.checks.levels import own_length, step_counts
from sdeverify.families.sde.checks.own_probe import require_our_noise
from sdeverify.families.sde.checks.probe import needed
from sdeverify.families.sde.checks.strong import path_study
from sdeverify.families.sde.checks.weak_sampled import WINDOW, coupled_study, weak_target
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.forward import Outcome
from sdeverify.families.sde.simulation.in_time import switches_below
from sdeverify.families.sde.simulation.pilot import only_nears_an_edge, rough_spot, visited
from sdeverify.families.sde.simulation.stepper import Stepper, posed

_PATHS = {False: 256, True: 24}  # by whether the step is slow
_MORE_PATHS = (1, 4)  # so few paths leave a doubt by chance about once in a thousand looks
_LONGEST = {False: 8, True: 1}  # likewise: units of the problem's own time
# At the finest step the error must be below this share of the solution's spread, and have fallen
# at half the rate claimed, unless it is lost in noise or is next to nothing.
_SMALL, _NOTHING, _SIGMAS = 0.25, 1e-4, 4
_EDGE = Health(
    "near an edge",
    "The solution nears an edge but never reaches it, so what the step does beyond is not judged.",
    "To judge that, add parameters at which it is reached.",
)


def converging_run(scheme: Scheme, problem: SDE, settings: Settings) -> list[Check]:
    """No check, unless it passes. Strong convergence is weak convergence too."""
    name, problem = problem.name, posed(scheme, problem)
    require_our_noise(Stepper(scheme, problem))
    claims = [claim for claim, order in scheme.orders.items() if needed(scheme, claim) >= order]
    notes: tuple[Health, ...] = ()
    if rough_spot(problem) is not None:
        # Near an edge derivatives grow, and that can cost any higher order.
        is_safe = scheme.weak is not None and scheme.weak <= 1 and only_nears_an_edge(problem)
        claims, notes = ["weak"] if is_safe else [], (_EDGE,)
    claims = [c for c in claims if not switches_below(problem, c, scheme.orders[c])]
    if "probe" not in settings.evidence or not claims:
        return []
    if (excess := own_length(problem) / _LONGEST[scheme.slow]) > 1:
        problem = problem.until(problem.T / excess, name)
    study, target = _study(scheme, problem, settings)
    paths = round(_PATHS[scheme.slow] * max(settings.budget, 1))
    paths = paths if scheme.strong else paths // 2
    for more in _MORE_PATHS:
        check = _look(replace(study, paths=more * paths), target, settings)
        if check.verdict != "inconclusive" or any(n.name == NON_FINITE for n in check.health):
            break
    if check.verdict != "pass":
        return []
    if excess > 1:
        check = replace(check, summary=f"{check.summary}, up to t = {problem.T:.3g}")
    implied = Check(
        "weak-ladder", name, "pass", "it converges, as its paths do", "weak", scheme.weak
    )
    checks = {"weak": implied, target.claim: check}
    return [replace(checks[claim], health=checks[claim].health + notes) for claim in claims]


def _look(study: Study, target: Target, settings: Settings) -> Check:
    study = replace(study, window=WINDOW)
    one_look = study.paths * study.cost(study.sizes[:WINDOW], 0)
    (check,) = climb(replace(study, work_limit=one_look), [target], replace(settings, budget=1))
    is_lost = any(note.name == NON_FINITE for note in check.health)
    if check.verdict != "inconclusive" or is_lost or not _converges(check, target):
        return check
    last = check.levels[-1]
    bound = (last.error or 0) + _SIGMAS * last.stderr
    summary = f"it converges: the error is below {bound:.1e} at h = {power_text(last.resolution)}"
    return replace(check, verdict="pass", summary=summary, order=None, interval=None, health=())


def _study(scheme: Scheme, problem: SDE, settings: Settings) -> tuple[Study, Target]:
    sizes = step_counts(problem, 4, given=True)
    spread = np.subtract(*np.percentile(visited(problem), [90, 10], axis=(1, 2)))
    if not scheme.strong:
        label = "E φ(X) for sines and cosines, by Monte Carlo"
        return coupled_study(scheme, problem, sizes, spread), weak_target(scheme, label)
    scale = float(np.linalg.norm(spread) + 1e-6 * np.linalg.norm(problem.x0)) or 1.0

    def measure(outcome: Outcome) -> Errors:
        floor = None if outcome.rough_distance is None else outcome.rough_distance / scale
        return Errors(outcome.distance / scale, floor, 1 + np.linalg.norm(problem.x0) / scale)

    stepper = Stepper(scheme, problem, specialise=True)
    study = path_study(stepper, scheme.strong, measure, sizes, settings.uniform)
    label = f"the error in X, over its spread {scale:.2g}"
    # On so few paths, one of them would carry a higher norm.
    return study, Target("strong-ladder", "strong", scheme.strong, "X", 1.0, label=label)


def _converges(check: Check, target: Target) -> bool:
    first, last = check.levels[0], check.levels[-1]
    if first.error is None or last.error is None:
        return False
    unseen = _NOTHING + (_SIGMAS * last.stderr if target.norm is None else 0)
    if last.error <= unseen:
        return True
    order = math.log(first.error / last.error) / math.log(first.resolution / last.resolution)
    is_short = check.interval is not None and check.interval[1] < target.claimed - target.gap / 2
    return last.error < _SMALL and order > min(target.claimed, 1) / 2 and not is_short
