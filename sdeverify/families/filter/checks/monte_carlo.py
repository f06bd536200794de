"""The claims that the Monte Carlo filters share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from sdeverify.families.filter.declaration import Filter, Rate

if TYPE_CHECKING:
    from sdeverify.core.records import Check
    from sdeverify.core.settings import Settings

_LIMIT = {"samples": math.inf, "quadrature": [0.85, 1, 1.4, 2, 2.8]}
_STEPS = [4, 8, 16, 32, 64, 128, 256, 512, 1024]
_PROBLEMS = ["nonlinear_sensor", "benes", "linear_sensors_2d"]


def _variance_reduction(scheme: Filter, settings: Settings) -> list[Check]:
    from sdeverify.families.filter.checks.variance import variance_checks

    return variance_checks(scheme, settings)


# The bias is that of the limit. The noise is the distance from the limit, at a coarse step.
MONTE_CARLO_CLAIMS: dict[str, Any] = {
    "step": Rate(1, sizes=_STEPS, hold=_LIMIT, problems=_PROBLEMS, norm=1, paths=256),
    "samples": Rate(0.5, hold={"step": 8}, against=_LIMIT, problems=_PROBLEMS[:1], paths=512),
    "checks": {"variance reduction": _variance_reduction},
}
