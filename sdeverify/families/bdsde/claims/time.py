"""`strong_y`, `strong_z`, `weak_y` and `weak_z`: orders in dt."""

from collections.abc import Iterator, Sequence

from sdeverify.core.claims import ClaimKind, Obligation, Task, every_term, whole_runs
from sdeverify.families.bdsde.checks.branches import branch_checks
from sdeverify.families.bdsde.checks.ladders import strong_ladder, weak_ladder
from sdeverify.families.bdsde.checks.probe import probe_checks, sensors
from sdeverify.families.bdsde.checks.roots import root_checks
from sdeverify.families.bdsde.claims.suites import default_problems, problem_with
from sdeverify.families.bdsde.declaration import TIME_CLAIMS, BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.proof.orders import proof_checks


def obligations(scheme: BDSDEScheme, claim: str, given: Sequence[BDSDE]) -> Iterator[Obligation]:
    local = [Task("probe", probe_checks)]
    if TIME_CLAIMS[claim].mode == "strong":
        ladder, problems = strong_ladder, default_problems(scheme)
        local.insert(0, Task("proof", proof_checks))
    else:
        ladder, problems = weak_ladder, [problem_with("for means", scheme)]
    # A ladder cannot see a small slip, so it may find a wrong term but never meets this.
    yield every_term(local, waivable=True)
    plain = problem_with("one dimension", scheme)
    text = "it is as right at large values, at other times, and without f or g"
    yield Obligation("branches", text, [Task("probe", branch_checks, plain)], waivable=True)
    text = "a disturbance does not grow from step to step"
    yield Obligation("roots", text, [Task("probe", root_checks, plain)], waivable=True)
    # Right terms do not make a backward step stable on a grid, so these cannot be waived.
    yield from whole_runs(ladder, problems, given, is_long=ladder is weak_ladder)


STRONG_Y = ClaimKind.order("strong_y", "strong Y", obligations, sensors)
STRONG_Z = ClaimKind.order("strong_z", "strong Z", obligations, sensors)
WEAK_Y = ClaimKind.order("weak_y", "weak Y", obligations, sensors)
WEAK_Z = ClaimKind.order("weak_z", "weak Z", obligations, sensors)
