"""What the strong and the weak claim both owe, and show by the same tasks."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

from sdeverify.core import catalogue
from sdeverify.core.claims import Obligation, Task, every_term
from sdeverify.core.settings import Settings
from sdeverify.families.sde.claims.runs import instances
from sdeverify.families.sde.claims.suites import suite
from sdeverify.families.sde.declaration import Scheme


def local_obligations(scheme: Scheme, ladders: Sequence[Task]) -> Iterator[Obligation]:
    """The `ladders` look for a wrong term where neither proof nor probe has decided."""
    return _on_its_own(scheme) if scheme.own_equations else _on_generic_ones(scheme, ladders)


def sensors(scheme: Scheme, claim: str, seed: int) -> Iterator[Any]:
    from sdeverify.families.sde.checks.own_places import Places
    from sdeverify.families.sde.checks.own_probe import own_looks
    from sdeverify.families.sde.checks.probe import errors_in, looks_at
    from sdeverify.families.sde.simulation.stepper import Stepper, posed

    for name in instances(scheme) or suite(scheme.equation, scheme.noise).generic:
        stepper = Stepper(scheme, posed(scheme, catalogue.find(name)))
        if scheme.own_equations:
            looks = own_looks(stepper, Settings(seed), False, Places(stepper, seed))
        else:
            looks = looks_at(stepper, seed, uneven=False, brief=False)
        yield from (partial(errors_in, stepper, claim, look) for look in islice(looks, 1))


def _on_its_own(scheme: Scheme) -> Iterator[Obligation]:
    from sdeverify.families.sde.checks.late_steps import unchanged_checks
    from sdeverify.families.sde.checks.own_probe import own_checks

    # A ladder cannot see a small slip, so only the probe can meet this.
    problems = instances(scheme)
    tasks = [Task("probe", own_checks, each) for each in problems]
    if scheme.whole_path:
        tasks.append(Task("probe", unchanged_checks, problems[0]))
    yield every_term(tasks, waivable=True)


def _on_generic_ones(scheme: Scheme, ladders: Sequence[Task]) -> Iterator[Obligation]:
    from sdeverify.families.sde.checks.branches import branch_checks
    from sdeverify.families.sde.checks.causes import probe_with_causes
    from sdeverify.families.sde.checks.late_steps import late_checks, unchanged_checks
    from sdeverify.families.sde.checks.probe import probe_checks
    from sdeverify.families.sde.proof.orders import proof_checks

    first, *others = suite(scheme.equation, scheme.noise).generic
    # An extrapolation is no step, so it has no expansion of its own.
    tasks = [] if scheme.cancelled else [Task("proof", proof_checks)]
    tasks += [Task("probe", probe_with_causes, first)]
    tasks += [Task("probe", probe_checks, name) for name in others]
    yield every_term(tasks, fault_finders=ladders, waivable=True)

    text = "it is as right at large states and coefficients, and on degenerate equations"
    yield Obligation("branches", text, [Task("probe", branch_checks, first)], waivable=True)
    if scheme.whole_path and scheme.equation == "any":
        text = "its late steps solve the same equation as its first"
        tasks = [Task("probe", late_checks), Task("probe", unchanged_checks, first)]
        yield Obligation("late", text, tasks, waivable=True)
