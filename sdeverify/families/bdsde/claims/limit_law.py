"""`limit_law=True`: the error of Y has the limit law of the half-order scheme."""

from collections.abc import Sequence

from sdeverify.core.claims import ClaimKind, Obligation, whole_runs
from sdeverify.families.bdsde.checks.limit import CLAIM, limit_law_checks
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE


def obligations(scheme: BDSDEScheme, claim: str, given: Sequence[BDSDE]) -> list[Obligation]:
    """The law is computed along the exact solution, and comes from the backward noise."""
    solved = [problem for problem in given if problem.exact is not None and not problem.is_plain]
    return whole_runs(limit_law_checks, ["bdsde_noisy"], solved)


LIMIT_LAW = ClaimKind.flag("limit_law", CLAIM, obligations)
