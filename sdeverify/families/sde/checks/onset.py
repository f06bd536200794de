"""Whether a ladder's steps were small enough for a problem's own scales.

A tamed or implicit step on a large or stiff problem is far from its small-step form until h is
tiny. Its errors then lie flat, like those of a scheme that does not converge. The step itself tells
the two apart: only in the first case does it still change as h shrinks further.

A small jump in a coefficient does the reverse: it costs an order only once h is tiny.
"""

from dataclasses import replace

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check, Health
from sdeverify.evidence.ladder_record import NOT_ASYMPTOTIC, power_text
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.in_time import switches_below
from sdeverify.families.sde.simulation.pilot import has_jump
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.quadrature import Axis, realise

_TINY = 2.0**-16  # of the ladder's finest step
# The orders that a jump in the drift leaves to the usual schemes.
_PAST_A_JUMP = {"strong": 0.75, "weak": 1.5}
_FEWEST_STEPS, _ON_THE_GRID = 8, 1e-7  # a ladder has seen what a switch at such a step's end costs


def unless_premature(check: Check, stepper: Stepper) -> Check:
    """The check, made inconclusive if it failed at steps where no order could show yet."""
    if check.verdict != "fail" or check.order is None or not stepper.traits.repeatable:
        return check
    h = min(level.resolution for level in check.levels if level.used)
    now, tiny, limit = (_rates(stepper, h * factor) for factor in (1, 4 * _TINY, _TINY))
    with np.errstate(all="ignore"):
        gap, unrest = (
            np.linalg.norm(rates - limit) / np.linalg.norm(limit) for rates in (now, tiny)
        )
    # A step that is some share off its limit lowers the slope by about that share.
    shortfall = 1 - max(check.order, 0) / (check.claimed or 1)
    if not (gap > shortfall / 2 and unrest < gap / 10):
        return check
    health = Health(
        NOT_ASYMPTOTIC,
        f"At h = {power_text(h)} a step from x0 is still {gap:.0%} from its form at small h.",
        "Raise the budget to reach finer levels, or rescale or shorten the problem.",
    )
    return replace(check, verdict="inconclusive", health=(*check.health, health))


def unless_past_a_jump(check: Check, problem: SDE) -> Check:
    """The check, made inconclusive if it passed an order that finer steps are likely to lose."""
    if check.verdict != "pass" or check.order is None:
        return check
    claim, claimed = str(check.claim), check.claimed or 0
    health = _jump_in_state(problem, claim, claimed) or _switch_in_time(problem, claim, claimed)
    return (
        replace(check, verdict="inconclusive", health=(*check.health, health)) if health else check
    )


def _jump_in_state(problem: SDE, claim: str, claimed: float) -> Health | None:
    if claimed <= (most := _PAST_A_JUMP[claim]) or not has_jump(problem):
        return None
    return Health(
        NOT_ASYMPTOTIC,
        "A coefficient jumps where the solution goes. At fine enough steps that holds the "
        f"{claim} order of the usual schemes to {most:g}, however small the jump.",
        "Smooth the jump, or claim a lower order for this problem.",
    )


def _switch_in_time(problem: SDE, claim: str, claimed: float) -> Health | None:
    for switch in switches_below(problem, claim, claimed):
        steps = _FEWEST_STEPS * switch.t / problem.T
        if abs(steps - round(steps)) > _ON_THE_GRID:
            return Health(
                NOT_ASYMPTOTIC,
                f"The {switch.coefficient} has a {switch.kind} at t = {switch.t:.6g}. The step "
                f"across it holds the {claim} order of the usual schemes to "
                f"{switch.order_left(claim):g}.",
                "Verify the parts before and after it as problems of their own.",
            )
    return None


def _rates(stepper: Stepper, h: float) -> Array:
    """The drift and the diffusion that one step from x0 applies, (2, d)."""
    problem = stepper.problem

    def noise(axis: Axis) -> Array:
        return np.array([0.0, 1.0, -1.0]) * (axis.name == "legendre0")

    path, extra = realise(h, problem.noises, 3, noise, terms=2)
    with np.errstate(all="ignore"):
        still, up, down = stepper.run(0.0, np.tile(problem.x0[:, None], 3), path, extra)[0].T
        return np.array([(still - problem.x0) / h, (up - down) / (2 * np.sqrt(h))])
