"""`checks={name: function}`: claims for which a filter's author writes the check."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sdeverify.core.claims import ClaimKind, Obligation, Task
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.families.filter.claims.suites import elsewhere
from sdeverify.families.filter.declaration import Filter


def obligations(scheme: Filter, claim: str, given: Sequence[Any]) -> list[Obligation]:
    check = partial(_run, claim)
    task = Task("ladder", partial(elsewhere, check) if given else check)
    return [Obligation("own", "its own check passes", [task])]


def _run(claim: str, scheme: Filter, problem: None, settings: Settings) -> list[Check]:
    return [replace(check, claim=claim) for check in scheme.checks[claim](scheme, settings)]


OWN_CHECKS = ClaimKind("checks", lambda checks: dict.fromkeys(checks, True), obligations)
