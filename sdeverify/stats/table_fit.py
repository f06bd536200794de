"""The order from a finished table: a few levels, perhaps no standard errors, no second look.

Four levels cannot pay for a bend as the ladder's fit does, so the line is straight unless the table
shows one. Without standard errors, the scatter about the line stands for sampling and rounding
alike, and Student's t pays for how little is known of it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from sdeverify.core.arrays import Array
from sdeverify.stats.estimate import Estimate
from sdeverify.stats.fit import Slope

Reading = Literal["holds", "short", "diverges", "stalls", "bending", "noisy"]

MIN_LEVELS = 3
RISK = 0.01  # in the noisiest tables, of a false fail, and of passing a claim ½ too high
_GAP = 0.5
_LEAST_ORDER = 0.05  # slower than this is not told from no convergence
_LEAST_SCATTER = 0.002  # in log error, as are the next two
_UNSEEN_BEND = (0.05, 0.15)
_FAR_OFF = 0.5
_BEND_TEST = 0.01
_BENDS = np.expm1(np.linspace(-1.2, 2.4, 721))  # β, in the factor 1 + β·h/h_coarsest


@dataclass(frozen=True)
class TableFit:
    order: float
    parts: tuple[Slope, ...]  # independent sources of doubt, each with its own dof
    dropped: int  # coarse levels far off the line through the finer ones
    bent: bool
    last: Slope  # between the two finest levels
    growing: bool  # every refinement fails to lower the error
    slowing: bool  # of three or more local slopes, each is below the one before

    def bounds(self, tail: float = 0.025) -> tuple[float, float]:
        width = math.hypot(*(part.bounds(tail)[1] - part.value for part in self.parts))
        return self.order - width, self.order + width


@dataclass(frozen=True)
class _Line:
    """Generalised least squares; the design is a constant, then `columns`."""

    values: Array
    weights: Array  # values = weights @ y
    unit: float  # the first column's standard error, if the covariance is right
    misfit: float
    spare: int

    @classmethod
    def through(cls, columns: list[Array], y: Array, covariance: Array) -> _Line:
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        design = whiten @ np.column_stack([np.ones(len(y)), *columns])
        inverse = np.linalg.pinv(design)
        values = inverse @ whiten @ y
        misfit = float(np.sum((whiten @ y - design @ values) ** 2))
        unit = float(np.linalg.norm(inverse[1]))
        return cls(values, inverse @ whiten, unit, misfit, len(y) - design.shape[1])

    @property
    def inflation(self) -> float:
        return math.sqrt(max(1.0, self.misfit / max(self.spare, 1)))

    @property
    def fits(self) -> bool:
        return bool(special.chdtrc(self.spare, self.misfit) > 0.05)

    @property
    def scatter(self) -> Slope:
        return Slope(0.0, self.unit * math.sqrt(self.misfit / self.spare), self.spare)


def fit_table(h: Array, estimate: Estimate) -> TableFit:
    """Fit positive errors, from coarse to fine. A covariance of zero means that none is known."""
    known = bool(estimate.covariance.any())
    x, y = np.log(h) - np.log(h[0]), np.log(estimate.errors)
    covariance = _steadied(estimate)
    rises = np.diff(y)
    noise = math.sqrt(estimate.covariance[0, 0] + estimate.covariance[-1, -1])
    growing = bool((rises >= 0).all() and y[-1] - y[0] >= 2 * noise)
    dropped = _far_off(x, y, covariance)
    x, y, covariance = x[dropped:] - x[dropped], y[dropped:], covariance[dropped:, dropped:]

    line = _Line.through([x], y, covariance)
    curve = _curve(x, y, covariance, line, known)
    if curve is None:
        best = line
        bias = _unseen_bend(x, y, covariance, line) * float(line.weights[1] @ np.exp(x))
    else:
        best, bias = curve
    parts = [Slope(0.0, abs(bias), np.inf), Slope(0.0, best.unit, estimate.dof)]
    if not (known and best.fits):
        parts.append(best.scatter)

    # A floor under the errors inflates the scatter, so it is also measured without the last level.
    inflation = best.inflation
    if len(x) > MIN_LEVELS:
        inflation = min(inflation, _Line.through([x[:-1]], y[:-1], covariance[:-1, :-1]).inflation)
    step = np.array([1.0, -1.0]) / (x[-2] - x[-1])
    spread = math.sqrt(step @ covariance[-2:, -2:] @ step) * inflation
    last = Slope(float(step @ y[-2:]), spread, np.inf)
    slowing = len(x) > MIN_LEVELS and bool((np.diff(np.diff(y) / np.diff(x)) < 0).all())
    order, bent = float(best.values[1]), curve is not None
    return TableFit(order, tuple(parts), dropped, bent, last, growing, slowing)


def _steadied(estimate: Estimate) -> Array:
    """The covariance with a floor, as one from few paths has eigenvalues that are too small."""
    levels = len(estimate.errors)
    centring = np.eye(levels) - 1 / levels
    ridge = np.diag(centring @ estimate.covariance @ centring) * min(1.0, levels / estimate.dof)
    return estimate.covariance + np.diag(ridge + _LEAST_SCATTER**2)


def _far_off(x: Array, y: Array, covariance: Array) -> int:
    """How many coarse levels to leave out, as where a scheme is not yet stable."""
    for start in range(min(len(x) - MIN_LEVELS, len(x) // 2), 0, -1):
        line = _Line.through([x[start:]], y[start:], covariance[start:, start:])
        miss = np.append(1.0, -np.array([1.0, x[start - 1]]) @ line.weights)
        spread = math.sqrt(miss @ covariance[start - 1 :, start - 1 :] @ miss) * line.inflation
        if abs(miss @ y[start - 1 :]) > max(_FAR_OFF, -special.stdtrit(line.spare, 0.002) * spread):
            return start
    return 0


def _unseen_bend(x: Array, y: Array, covariance: Array, line: _Line) -> float:
    """The size of a bend that noise could hide, and which would tilt the straight line."""
    bent = _Line.through([np.exp(x), x], y, covariance)
    return float(np.clip(math.hypot(bent.values[1], bent.unit * line.inflation), *_UNSEEN_BEND))


def _curve(
    x: Array, y: Array, covariance: Array, line: _Line, known: bool
) -> tuple[_Line, float] | None:
    """The line with a factor 1 + βh in the error or in its square, if that fits clearly better.

    The true bend may have another form, so the fit comes with a doubt: how far the limit lies from
    the curve's slope at the finest levels.
    """
    if len(x) <= MIN_LEVELS:
        return None
    u = np.exp(x)
    growth = np.tile(1 + np.outer(u, _BENDS), 2)
    bends = np.log(growth) * np.repeat([1.0, 0.5], len(_BENDS))
    straightened = y[:, None] - bends
    residuals = straightened - np.column_stack([np.ones(len(x)), x]) @ line.weights @ straightened
    best = np.argmin(np.sum(residuals * np.linalg.solve(covariance, residuals), axis=0))
    curve = _Line.through([x, u / growth[:, best]], straightened[:, best], covariance)
    doubt = float((bends[-2, best] - bends[-1, best]) / (x[-2] - x[-1])) / 2
    gain = max(line.misfit - curve.misfit, 0.0)
    if known and curve.fits:
        chance = special.chdtrc(1, gain)
    else:
        chance = special.fdtrc(1, curve.spare, gain * curve.spare / max(curve.misfit, 1e-6))
    # With one level to spare, only a very smooth table can show a bend at all.
    return (curve, doubt) if chance < _BEND_TEST * (3 if curve.spare == 1 else 1) else None


def read_table(fit: TableFit, claimed: float | None) -> Reading:
    """What the table says of a claimed order, or without one, of convergence."""
    lowest, highest = fit.bounds(RISK)
    last = fit.last.value
    least = _LEAST_ORDER if claimed is None else min(_LEAST_ORDER, claimed / 2)
    if fit.growing or (highest < least and last < least + fit.last.stderr):
        return "diverges"
    if claimed is None:
        if last + fit.last.stderr < max(least, fit.order / 3):
            return "stalls"
        return "holds" if fit.bounds()[0] > least else "noisy"
    gap = min(_GAP, claimed)
    if highest < claimed - gap / 5:
        return "short" if last < claimed - gap / 5 + fit.last.stderr else "bending"
    if last + fit.last.stderr < claimed - gap / 2:
        return "stalls" if last + 2 * fit.last.stderr < fit.order - gap / 2 else "noisy"
    if lowest <= claimed - gap or fit.bounds()[0] <= claimed - gap / 2:
        return "noisy"
    if fit.slowing and last < claimed - gap / 4:
        return "bending"
    return "holds" if highest >= claimed - gap / 10 else "bending"
