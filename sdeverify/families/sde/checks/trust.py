"""Whether a numerical reference can be believed on a user's problem.

The ladder compares the reference with itself at twice its step. That misses a reference that
converges to the wrong limit, as a splitting method does when it sticks to a boundary. So it is also
compared with Euler's method, which is in the other calculus and needs no derivatives.
"""

import math
from dataclasses import replace

import numpy as np

from sdeverify.core.records import Check, Health
from sdeverify.families.sde.checks.levels import step_counts
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.pilot import rough_spot
from sdeverify.families.sde.simulation.reference import Splitting, euler_step
from sdeverify.noise.brownian import Source
from sdeverify.noise.streams import stream

UNTRUSTED = "reference not trusted"
_PATHS = 400
_STRIDE = 16
# Two sound methods close in at Euler's order, 1/2. To blame a scheme takes nearly that. To pass it
# takes less, since the scheme's own convergence is a third witness.
_TO_BLAME, _TO_PASS = 0.35, 0.2
_SAME = 1e-7  # a relative gap that finite differences may leave


def unless_unfounded(check: Check, problem: SDE) -> Check:
    """The check, made inconclusive if its verdict rests on a reference that is in doubt."""
    blames = check.verdict == "fail"
    # A blow-up is the scheme's own. With smooth coefficients, the reference converges by theory.
    if problem.solution or (check.order if blames else rough_spot(problem)) is None:
        return check
    steps = step_counts(problem, 16, given=True)[0]
    before, after = (_gap(problem, count) for count in (steps, _STRIDE * steps))
    if after <= max(before / _STRIDE ** (_TO_BLAME if blames else _TO_PASS), _SAME) and after < 1:
        return check
    found = (
        f"still differ by {after:.1%} at {_STRIDE * steps} steps, against {before:.1%} at {steps}"
    )
    health = Health(
        UNTRUSTED,
        f"The reference and an independent method {found if after < math.inf else 'give NaN'}, so "
        "the errors here may be the reference's own.",
        "Give an exact solution, or keep the solution off any boundary where the noise vanishes.",
    )
    return replace(
        check, verdict="inconclusive", summary="the reference cannot be trusted on this problem",
        order=None, interval=None, health=(*check.health, health),
    )  # fmt: skip


def _gap(problem: SDE, steps: int) -> float:
    """The mean distance between the two methods, as a share of the solution's size."""
    source, dt = Source(stream(0, "trust"), problem.noises, _PATHS), problem.T / steps
    reference, x = Splitting(problem, _PATHS), np.tile(problem.x0[:, None], _PATHS)
    gap, size = 0.0, 0.0
    with np.errstate(all="ignore"):
        for n in range(steps):
            path = source.draw(dt, 1)
            x = euler_step(problem, n * dt, x, dt, path.dW[0])
            (solution,) = reference.advance(n * dt, path, 1)
            gap += np.linalg.norm(x - solution, axis=0).mean()
            size += np.linalg.norm(x, axis=0).mean()
        return float(np.nan_to_num(gap / size if gap else 0, nan=np.inf, posinf=np.inf))
