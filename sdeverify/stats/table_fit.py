"""The order from a finished table: a few levels, perhaps no standard errors, no second look.

Four levels cannot pay for a bend as the ladder's fit does, so the line is straight unless the table
shows one. Without standard errors, the scatter about the line stands for sampling and rounding
alike, and Student's t pays for how little is known of it.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from sdeverify.core.arrays import Array
from sdeverify.stats.estimate import Estimate
from sdeverify.stats.fit import Fit, Line, steadied
from sdeverify.stats.measured import Measured

MIN_LEVELS = 3  # one more than a straight line has coefficients
GAP = 0.5  # a table does not say what kind of error it holds, so orders take the smaller step
_MISFIT = 0.05  # below this p-value, the standard errors do not explain the scatter
_BEND_TEST = 0.01  # the risk of bending a straight table
_OUTLIER_TEST = 0.002  # the risk of leaving out a sound level
_GROWTH = 2  # standard errors from the first error to the last, for a rise to be no accident
_BENDS = np.expm1(np.linspace(-1.2, 2.4, 721))  # β, in the factor 1 + β·h/h_coarsest
# In log error.
_MODEL_ERROR = 0.002  # about what printing three digits does
_UNSEEN_BEND = (0.05, 0.15)  # some is always allowed for; in more noise the scatter covers it
_FAR_OFF = 0.5  # a level nearer the line than this may be a mere bend, and is kept


def fit_table(h: Array, estimate: Estimate) -> Fit:
    """Fit positive errors, from coarse to fine. A covariance of zero means that none is known."""
    known = bool(estimate.covariance.any())
    x, y = np.log(h) - np.log(h[0]), np.log(estimate.errors)
    covariance = steadied(estimate, _MODEL_ERROR)
    rises = np.diff(y)
    noise = math.sqrt(estimate.covariance[0, 0] + estimate.covariance[-1, -1])
    growing = bool((rises >= 0).all() and y[-1] - y[0] >= _GROWTH * noise)
    dropped = _far_off(x, y, covariance)
    x, y, covariance = x[dropped:] - x[dropped], y[dropped:], covariance[dropped:, dropped:]

    line = Line.through([x], y, covariance)
    if curve := _curve(x, y, covariance, line, known):
        line, bend, bias = curve
    else:
        bend, bias = None, _unseen_bend(x, y, covariance, line) * line.weights[1] @ np.exp(x)
    stderr, doubts = float(line.stderrs[1]), [(abs(float(bias)), math.inf)]
    if not (known and line.p_value > _MISFIT):
        doubts.append((stderr * line.scatter, line.spare))
    order = Measured(float(line.values[1]), stderr, estimate.dof, tuple(doubts))
    slowing = len(x) > MIN_LEVELS and bool((np.diff(np.diff(y) / np.diff(x)) < 0).all())
    return Fit(order, _last_slope(x, y, covariance, line), bend, dropped, growing, slowing)


def _last_slope(x: Array, y: Array, covariance: Array, line: Line) -> Measured:
    # A floor under the errors inflates the scatter, so it is also measured without the last level.
    inflation = line.inflation
    if len(x) > MIN_LEVELS:
        inflation = min(inflation, Line.through([x[:-1]], y[:-1], covariance[:-1, :-1]).inflation)
    step = np.array([1.0, -1.0]) / (x[-2] - x[-1])
    return Measured.combination(step, y[-2:], covariance[-2:, -2:] * inflation**2)


def _far_off(x: Array, y: Array, covariance: Array) -> int:
    """How many coarse levels to leave out, as where a scheme is not yet stable."""
    for start in range(min(len(x) - MIN_LEVELS, len(x) // 2), 0, -1):
        line = Line.through([x[start:]], y[start:], covariance[start:, start:])
        weights = np.append(1.0, -np.array([1.0, x[start - 1]]) @ line.weights)
        block = covariance[start - 1 :, start - 1 :] * line.inflation**2
        miss = replace(Measured.combination(weights, y[start - 1 :], block), dof=line.spare)
        is_clear = miss.low(_OUTLIER_TEST) > 0 or miss.high(_OUTLIER_TEST) < 0
        if is_clear and abs(miss.value) > _FAR_OFF:
            return start
    return 0


def _unseen_bend(x: Array, y: Array, covariance: Array, line: Line) -> float:
    """The size of a bend that noise could hide, and which would tilt the straight line."""
    bent = Line.through([np.exp(x), x], y, covariance)
    size = math.hypot(bent.values[1], bent.stderrs[1] * line.inflation)
    return float(np.clip(size, *_UNSEEN_BEND))


def _curve(
    x: Array, y: Array, covariance: Array, line: Line, known: bool
) -> tuple[Line, Measured, float] | None:
    """The line with a factor 1 + βh in the error or in its square, if that fits clearly better.

    The true bend may have another form, so the fit comes with its bend and a doubt: how far the
    limit lies from the curve's slope at the finest levels.
    """
    if len(x) <= MIN_LEVELS:
        return None
    u = np.exp(x)
    growth = np.tile(1 + np.outer(u, _BENDS), 2)
    bends = np.log(growth) * np.repeat([1.0, 0.5], len(_BENDS))
    straightened = y[:, None] - bends
    residuals = straightened - np.column_stack([np.ones(len(x)), x]) @ line.weights @ straightened
    best = np.argmin(np.sum(residuals * np.linalg.solve(covariance, residuals), axis=0))
    curve = Line.through([x, u / growth[:, best]], straightened[:, best], covariance)
    doubt = float((bends[-2, best] - bends[-1, best]) / (x[-2] - x[-1])) / 2
    gain = max(line.misfit - curve.misfit, 0.0)
    if known and curve.p_value > _MISFIT:
        chance = special.chdtrc(1, gain)
    else:
        chance = special.fdtrc(1, curve.spare, gain * curve.spare / max(curve.misfit, 1e-6))
    # With one level to spare, only a very smooth table can show a bend at all.
    if chance < _BEND_TEST * (3 if curve.spare == 1 else 1):
        return curve, Measured(float(bends[0, best]), math.inf), doubt
    return None
