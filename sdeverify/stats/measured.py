"""A number with its standard error, and its interval.

statsmodels loads pandas and scipy.stats, which takes about a second: as long as many a whole
`verify`. So it serves the limit laws and Brownian sources, and is loaded when they ask. What a gate
on one ordinary scheme needs is written here and in fit.py, and tests hold it to
statsmodels' answers.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

from scipy import special

from sdeverify.core.arrays import Array

_NORMAL_DOF = 1e6  # from here on, Student's t is the normal law


@dataclass(frozen=True)
class Measured:
    value: float
    stderr: float
    dof: float = math.inf
    # Further independent sources of doubt, each a standard error with its own degrees of freedom.
    doubts: tuple[tuple[float, float], ...] = ()

    @classmethod
    def mean_of(cls, samples: Array) -> Self:
        count = len(samples)
        return cls(float(samples.mean()), float(samples.std(ddof=1)) / math.sqrt(count), count - 1)

    @classmethod
    def combination(cls, weights: Array, values: Array, covariance: Array) -> Self:
        return cls(float(weights @ values), math.sqrt(max(weights @ covariance @ weights, 0)))

    def low(self, risk: float) -> float:
        """The truth is below this with probability `risk`."""
        return self.value - self._width(risk)

    def high(self, risk: float) -> float:
        return self.value + self._width(risk)

    @property
    def interval(self) -> tuple[float, float]:
        """Of 95%."""
        return self.low(0.025), self.high(0.025)

    def _width(self, risk: float) -> float:
        sources = ((self.stderr, self.dof), *self.doubts)
        widths = (stderr * special.stdtrit(min(dof, _NORMAL_DOF), risk) for stderr, dof in sources)
        return math.copysign(math.hypot(*widths), 0.5 - risk)


def described(samples: Array, weights: Array | None = None) -> Any:
    """statsmodels' moments, tests and intervals for one sample."""
    from statsmodels.stats.weightstats import DescrStatsW

    return DescrStatsW(samples, weights)
