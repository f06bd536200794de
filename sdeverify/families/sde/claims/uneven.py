"""`uneven=True`: the orders hold on uneven time grids too."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from sdeverify.core.claims import ClaimKind, Obligation, Task, every_term
from sdeverify.core.errors import InputError
from sdeverify.families.sde.claims.runs import instances
from sdeverify.families.sde.claims.suites import suite
from sdeverify.families.sde.declaration import UNEVEN, Scheme


def obligations(scheme: Scheme, claim: str, given: Sequence[Any]) -> Iterator[Obligation]:
    from sdeverify.families.sde.checks.late_steps import late_checks
    from sdeverify.families.sde.checks.own_probe import own_checks
    from sdeverify.families.sde.checks.probe import uneven_checks

    if not scheme.orders:
        raise InputError(f"uneven=True is about orders. Claim one for {scheme.name}: strong=0.5.")
    generic = suite(scheme.equation, scheme.noise).generic
    tasks = [Task("probe", uneven_checks, name) for name in generic[:2]]
    tasks += [Task("probe", partial(own_checks, uneven=True), each) for each in instances(scheme)]
    yield every_term(tasks)
    if scheme.equation == "any":
        task = Task("probe", partial(late_checks, uneven=True))
        yield Obligation("late", "it holds on a grid whose steps slowly grow", [task])


UNEVEN_GRIDS = ClaimKind.flag("uneven", UNEVEN, obligations)
