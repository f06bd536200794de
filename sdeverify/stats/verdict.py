"""What one fit says of a claimed order, on a ladder or in a finished table.

Orders come in steps of `gap`: ½ for strong errors, 1 for weak ones. A reading "holds" if it rules
out everything up to halfway from the next lower order and agrees with the claim. It is "short" if
it rules out the claim by a clear margin, both in the limit and at the finest levels.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Literal

from sdeverify.stats.fit import Fit
from sdeverify.stats.measured import Measured

# "noisy" asks for more paths, and "bending" for finer levels. The last two are a table's only.
Reading = Literal["holds", "short", "noisy", "bending", "diverges", "stalls"]

MAX_LOOKS = 8
# Per look. With MAX_LOOKS looks, a run of a thousand checks has a false alarm less than once in
# a thousand; and the bound is fixed, so a verdict does not depend on what else is run.
FALSE_ALARM = 1e-7
# For checks that need no second look, as their margins leave a right scheme far from the bound.
FOUR_SIGMAS = NormalDist().cdf(-4)
PLATEAU = 0.15  # a flatter slope counts as none: halving the error takes 100 times the steps
_AGREEMENT = 0.01  # the risk that a right scheme is not seen to agree, which fails nothing
_LEAST_ORDER = 0.05  # in a table, slower than this is not told from no convergence
_KEEPS_PACE = 1 / 3  # of the order: a last slope below it shows a floor under the errors

# Shares of the gap.
_HALFWAY = 1 / 2  # beyond it, the next lower order is the nearer one
_SHORTFALL = 1 / 5  # the error's next terms can take less than this off a true order
_SAG = 1 / 4  # slopes that sink steadily and have lost this much may be on their way down


@dataclass(frozen=True)
class Rule:
    false_alarm: float  # the risk of finding a true order short
    finest_alarm: float  # the same, for the slope at the finest levels, which must be short too
    # To hold, each order that is `share` of the gap below the claim is ruled out at its `risk`.
    excluded: tuple[tuple[float, float], ...]
    slack: float  # the share of the gap by which an order may miss the claim, and agree with it
    precise: float  # with a standard error below this share, more paths will not bring agreement
    max_bend: float  # in log error at the coarsest level; beyond it the limit is not trusted
    is_final: bool  # there is no further look


BEYOND_DOUBT = Rule(
    false_alarm=FALSE_ALARM,
    finest_alarm=FALSE_ALARM,
    excluded=((_HALFWAY, 1e-4),),  # a false pass; a right scheme that misses it gets more paths
    slack=1 / 50,  # for errors without noise, whose interval is next to nothing
    precise=_SHORTFALL,
    max_bend=0.7,  # the next term changes the coarsest error by a factor of two
    is_final=False,
)
# For each of two independent looks that must agree.
REPEATED = replace(BEYOND_DOUBT, false_alarm=FALSE_ALARM**0.5, finest_alarm=FALSE_ALARM**0.5)
# A table cannot get more paths, so at a ladder's risks few would ever be decided.
TABLE = Rule(
    false_alarm=0.01,
    finest_alarm=NormalDist().cdf(1),  # two levels say little: a standard error in its favour
    excluded=((1, 0.01), (_HALFWAY, 0.025)),  # the lower order, and halfway by the 95% interval
    slack=1 / 10,  # few levels leave some of a bend in the slope
    precise=0,  # its standard error may be mere scatter
    max_bend=math.inf,  # its interval has the doubt about the bend in it
    is_final=True,
)


def read(fit: Fit, claimed: float | None, gap: float, rule: Rule) -> Reading:
    """Without a claimed order, which only a table may lack, the claim is convergence."""
    order, bend = fit.order, fit.bend or Measured(0, 0)
    if rule.is_final and _diverges(fit, claimed, rule):
        return "diverges"
    if claimed is None:
        return _read_convergence(fit)
    if rule.is_final:
        gap = min(gap, claimed)  # a table may claim any order above 0

    shortfall = claimed - _SHORTFALL * gap
    is_low = order.high(rule.false_alarm) < shortfall
    low_bend, high_bend = bend.interval
    still_rising = high_bend < -rule.max_bend / 2
    if is_low and fit.finest.high(rule.finest_alarm) < shortfall and not still_rising:
        return "short"
    if low_bend > rule.max_bend or high_bend < -rule.max_bend or (rule.is_final and is_low):
        return "bending"
    # No finer look will show where a table's slopes are going, so its last one must keep up.
    last, noise = fit.finest.value, fit.finest.stderr
    if rule.is_final and last + noise < claimed - _HALFWAY * gap:
        return "stalls" if last + 2 * noise < order.value - _HALFWAY * gap else "noisy"

    agrees = order.high(_AGREEMENT) >= claimed - rule.slack * gap
    if all(order.low(risk) > claimed - share * gap for share, risk in rule.excluded):
        sags = fit.slowing and last < claimed - _SAG * gap
        return "holds" if agrees and not sags else "bending"
    is_off = not agrees and order.stderr < rule.precise * gap
    return "bending" if is_off or abs(bend.value) > rule.max_bend else "noisy"


def _diverges(fit: Fit, claimed: float | None, rule: Rule) -> bool:
    least = _LEAST_ORDER if claimed is None else min(_LEAST_ORDER, _HALFWAY * claimed)
    highest = max(fit.order.high(rule.false_alarm), fit.finest.high(rule.finest_alarm))
    return fit.growing or highest < least


def _read_convergence(fit: Fit) -> Reading:
    if fit.finest.value + fit.finest.stderr < max(_LEAST_ORDER, _KEEPS_PACE * fit.order.value):
        return "stalls"
    return "holds" if fit.order.interval[0] > _LEAST_ORDER else "noisy"
