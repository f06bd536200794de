"""`efficient=True`: in the limit, the error is the least that the increments dW allow."""

from collections.abc import Iterator, Sequence
from typing import Any

from sdeverify.core.claims import ClaimKind, Obligation, Task, whole_runs
from sdeverify.families.sde.claims.runs import instances
from sdeverify.families.sde.claims.suites import suite
from sdeverify.families.sde.declaration import Scheme


def obligations(scheme: Scheme, claim: str, given: Sequence[Any]) -> Iterator[Obligation]:
    from sdeverify.families.sde.limit.efficiency import efficiency_proof
    from sdeverify.families.sde.limit.examination import efficiency_checks

    given = instances(scheme, given)
    if scheme.own_equations:
        yield from whole_runs(efficiency_checks, [], given)
        return
    # Where noises commute the least error is of higher order, so that has to be shown apart.
    noises = [scheme.noise, "commutative"] if scheme.noise == "general" else [scheme.noise]
    suites = [suite(scheme.equation, noise) for noise in noises]
    runs = list(dict.fromkeys(problems.strong[0] for problems in suites))
    proofs = [Task("proof", efficiency_proof, problems.generic[0]) for problems in suites]
    simulations = [Task("ladder", efficiency_checks, name) for name in runs]
    yield Obligation("law", "its error has the optimal law", proofs, stand_ins=simulations)
    yield from whole_runs(efficiency_checks, runs, given, waivable=True)


EFFICIENT = ClaimKind.flag("efficient", "efficient", obligations)
