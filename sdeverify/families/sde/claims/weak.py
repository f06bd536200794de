"""`weak=p`: the error in expectations is O(hᵖ)."""

from collections.abc import Iterator, Sequence
from typing import Any

from sdeverify.core.claims import ClaimKind, Obligation, Task, whole_runs
from sdeverify.families.sde.claims.suites import suite
from sdeverify.families.sde.claims.terms import local_obligations
from sdeverify.families.sde.declaration import Scheme


def obligations(scheme: Scheme, claim: str, given: Sequence[Any]) -> Iterator[Obligation]:
    from sdeverify.families.sde.checks.weak import weak_ladder, weak_on_given

    problems = suite(scheme.equation, scheme.noise)
    # A whole path has to be sampled, and that goes best beside an exact solution.
    runs = problems.strong[:1] if scheme.whole_path else problems.weak
    timed = runs if scheme.whole_path else problems.timed
    stand_ins = [Task("ladder", weak_ladder, name) for name in (*runs, *timed)]
    yield from local_obligations(scheme, stand_ins)
    yield from whole_runs(weak_ladder, runs, given, check_given=weak_on_given, waivable=True)


WEAK = ClaimKind.order("weak", "weak", obligations)
