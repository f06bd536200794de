"""Whether whitened errors tend to standard normals that are independent of the driving path.

Each test is the average over paths of a score that has mean 0 and variance 1 under the law. At a
finite resolution no score has mean exactly 0, so a plain test would reject any scheme, given enough
paths. Here a score is off only if it is beyond a margin, and wrong only if it stays there when
extrapolated to the limit. The law holds only if every score is shown to be within a tolerance.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.stats.measured import described

MAX_DIRECTIONS = 4
_FAINT = 0.03  # a direction with this share of a path's squared error has weight ½
_BIAS_FLOOR = 0.1  # of the squared mean, added to the scatter, which is 0 if the variance is
# In standard deviations of a score. For a variance they are 4% and 16%.
MARGIN, TOLERANCE = 0.03, 0.11
FALSE_ALARM = 1e-4  # for all the scores of one judgement together
_SURE = 2.33  # standard errors: 99%, one-sided
_TRANSIENT = 0.2  # a score that has lost this much since the coarsest level is still on its way
_NO_ACCIDENT = 3  # standard errors beyond the margin, from which more paths will not clear a score
_LEAST_SPREAD = 0.3  # keeps a score that happens to be nearly constant from looking certain
_CUTS = (-2.0, -1.2, -0.5, 0.0, 0.5, 1.2, 2.0)  # where the distribution function is compared
_NORMAL = NormalDist()

# "noisy" asks for more paths and "unsettled" for a finer resolution.
Reading = Literal["holds", "wrong", "noisy", "unsettled"]


@dataclass(frozen=True)
class Whitened:
    z: Array  # (directions, paths), independent standard normals under the law
    weight: Array  # of each, from 0 to 1; fixed by the law, not by the errors
    # Two summaries over all directions, of mean 0 and variance at most 1 under the law, (paths,).
    excess: Array  # the squared residual less its expectation
    along_mean: Array  # the residual along the predicted mean


def whiten(errors: Array, mean: Array, covariance: Array) -> Whitened:
    """Errors (d, paths) as standard normals, by each path's mean and covariance (d, d, paths).

    Directions are the principal axes of the average covariance, taken in turn, each given the
    earlier ones. A direction counts on a path only as far as its variance stands out from the whole
    error: in the others the next term of the error dominates at any affordable resolution. So a
    covariance may be singular, or zero. All must be finite.
    """
    residual = errors - mean
    spread, bias = np.einsum("iip->p", covariance), (mean**2).sum(0)
    size = np.maximum(spread + bias, np.finfo(float).tiny)
    axes = np.linalg.eigh((covariance / size).mean(-1))[1][:, ::-1][:, :MAX_DIRECTIONS]
    axes = axes * np.sign(axes[np.abs(axes).argmax(0), range(axes.shape[1])])
    rest = np.einsum("ia,ip->ap", axes, residual)
    left = np.einsum("ia,ibp->abp", axes, np.einsum("jb,ijp->ibp", axes, covariance))
    z, weights = [], []
    for k in range(len(rest)):
        pivot = np.maximum(left[k, k], 1e-12 * size)
        weight = pivot / (pivot + _FAINT * size)
        if weight.mean() < 0.5:
            continue
        z.append(rest[k] / np.sqrt(pivot))
        weights.append(weight)
        slope = left[:, k] / pivot
        rest, left = rest - slope * rest[k], left - slope[:, None] * left[k]
    floor = _BIAS_FLOOR * (bias + np.median(bias)) + np.finfo(float).tiny
    scatter = np.sqrt(2 * ((covariance / size) ** 2).sum((0, 1))) * size
    shape = (len(z), errors.shape[-1])
    return Whitened(
        np.reshape(z, shape),
        np.reshape(weights, shape),
        ((residual**2).sum(0) - spread) / (scatter + floor),
        (residual * mean).sum(0) / size,
    )


@dataclass(frozen=True)
class Score:
    group: str  # "mean", "covariance", "shape" or "independence"
    name: str
    value: float
    stderr: float

    def __str__(self) -> str:
        return f"{self.group}: {self.name} is off by {self.value:+.2f} ± {self.stderr:.2f}"


@dataclass(frozen=True)
class Judgement:
    reading: Reading
    scores: tuple[Score, ...]  # at the finest resolution
    worst: Score  # the one that decides
    mean: float  # of the whitened errors at the finest resolution; 0 if there is no direction
    variance: float  # likewise; 1 if there is no direction

    @property
    def values(self) -> dict[str, float]:
        """For a check's record: the largest score of each group."""
        largest = {"whitened mean": self.mean, "whitened variance": self.variance}
        for score in self.scores:
            key = f"largest {score.group} score"
            largest[key] = max(largest.get(key, 0.0), abs(score.value))
        return largest

    def __str__(self) -> str:
        return {
            "holds": f"whitened errors have mean {self.mean:.2f} and variance {self.variance:.2f}",
            "wrong": f"{self.worst} standard deviations, and stays off as the steps shrink",
            "noisy": f"{self.worst} standard deviations; more paths would settle it",
            "unsettled": f"{self.worst} standard deviations; finer steps would settle it",
        }[self.reading]


def judge(levels: Mapping[int, Whitened], drivers: Mapping[str, Array]) -> Judgement:
    """Judge whitened errors at two or more step counts, best a factor of 16 apart.

    `drivers` are named functions of the driving path, (paths,), that the errors must not depend on.
    About 4,000 paths decide. To be safe from a slow approach, confirm "wrong" at finer steps.
    """
    from statsmodels.stats.multitest import multipletests

    ranks = {name: _ranked(values) for name, values in drivers.items() if np.ptp(values) > 0}
    finest = max(levels)
    fine = _scores(levels[finest], ranks)
    # By name, since a direction that is faint at one level may count at another.
    coarser = {n: {s.name: s for s in _scores(levels[n], ranks)} for n in levels if n < finest}
    beyond = [(abs(s.value) - MARGIN) / s.stderr for s in fine]
    p_values = [min(1.0, math.erfc(t / math.sqrt(2))) for t in beyond]
    off = np.flatnonzero(multipletests(p_values, FALSE_ALARM, "holm")[0])
    wrong = [fine[i] for i in off if _stays(fine[i], finest, coarser)]
    # Shares saturate, so under a large transient in the mean or variance they only seem to stay.
    first = coarser[min(levels)]
    moments = [s for s in fine if s.group != "shape"]
    if any(abs(first.get(s.name, s).value) > abs(s.value) + _TRANSIENT for s in moments):
        wrong = [score for score in wrong if score.group != "shape"]
    worst = max(wrong or fine, key=lambda s: abs(s.value) + (-_SURE if wrong else _SURE) * s.stderr)
    reading: Reading
    if wrong:
        reading = "wrong"
    elif abs(worst.value) + _SURE * worst.stderr < TOLERANCE:
        reading = "holds"
    else:
        reading = "unsettled" if max(beyond) > _NO_ACCIDENT else "noisy"
    z, weight = levels[finest].z, levels[finest].weight
    if not z.size:
        return Judgement(reading, tuple(fine), worst, 0.0, 1.0)
    pooled = described(z.ravel(), weight.ravel())
    return Judgement(reading, tuple(fine), worst, float(pooled.mean), float(pooled.var))


def _stays(fine: Score, finest: int, coarser: Mapping[int, Mapping[str, Score]]) -> bool:
    """Whether the score is beyond the margin in the limit, if it moves as slowly as 1/√N.

    The coarsest level must show it clearly. The others, which a transient's next power disturbs
    less, must agree.
    """
    for steps, scores in coarser.items():
        if (coarse := scores.get(fine.name)) is None:
            return False
        gain = math.sqrt(finest / steps)
        limit = (gain * fine.value - coarse.value) / (gain - 1)
        stderr = math.hypot(gain * fine.stderr, coarse.stderr) / (gain - 1)
        needed = MARGIN + (_SURE * stderr if steps == min(coarser) else 0)
        if math.copysign(1, fine.value) * limit <= needed:
            return False
    return True


def _ranked(values: Array) -> Array:
    """Uniform, with mean 0 and variance 1: a driver's tails cannot then carry a test."""
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[position]
    return (ranks - ranks.mean()) / ranks.std()


def _scores(whitened: Whitened, drivers: Mapping[str, Array]) -> list[Score]:
    return [
        Score(group, name, float(y.mean()), max(float(y.std()), _LEAST_SPREAD) / math.sqrt(len(y)))
        for group, name, y in _samples(whitened, drivers)
    ]


def _samples(whitened: Whitened, drivers: Mapping[str, Array]) -> Iterator[tuple[str, str, Array]]:
    yield "mean", "the error along the predicted mean", whitened.along_mean
    yield "covariance", "the total variance", whitened.excess
    z = whitened.z
    weight = whitened.weight / np.sqrt((whitened.weight**2).mean(-1, keepdims=True))
    for k in range(len(z)):
        name, square = f"component {k + 1}", (z[k] ** 2 - 1) / math.sqrt(2)
        yield "mean", f"the mean of {name}", weight[k] * z[k]
        yield "covariance", f"the variance of {name}", weight[k] * square
        for cut in _CUTS:
            share = _NORMAL.cdf(cut)
            below = ((z[k] < cut) - share) / math.sqrt(share * (1 - share))
            yield "shape", f"the share of {name} below {cut:g}", weight[k] * below
        for driver, ranks in drivers.items():
            yield "independence", f"{name} against {driver}", weight[k] * z[k] * ranks
            yield "independence", f"{name} squared against {driver}", weight[k] * square * ranks
    for j, k in itertools.combinations(range(len(z)), 2):
        product = np.sqrt(weight[j] * weight[k]) * z[j] * z[k]
        yield "covariance", f"the covariance of components {j + 1} and {k + 1}", product


@dataclass(frozen=True)
class Ratio:
    value: float
    low: float  # 95%
    high: float


def ratio_of_means(top: Array, bottom: Array) -> Ratio:
    """Of two positive quantities on the same paths, with an interval by the delta method."""
    if not top.any():
        return Ratio(0.0, 0.0, 0.0)
    value = float(top.mean() / bottom.mean())
    relative = top / top.mean() - bottom / bottom.mean()
    low, high = described(relative).zconfint_mean()
    width = math.exp((high - low) / 2)  # their centre is 0 only to round-off
    return Ratio(value, value / width, value * width)
