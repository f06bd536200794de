"""On which models a filter's claim is checked.

A filter cannot declare a class as narrow as "linear" or "constant coefficients". Its user does so
by naming models. These then take the defaults' place, and the result says what was not looked at.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sdeverify.core.claims import Checker, Obligation, whole_runs
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.families.filter.declaration import Filter


def on_models(
    check: Checker, defaults: Sequence[Any], covered: Sequence[Any], given: Sequence[Any]
) -> list[Obligation]:
    """`covered` are those of the `given` models for which the claim is made."""
    if not covered:
        return whole_runs(partial(elsewhere, check) if given else check, defaults, given=[])
    return [
        each if each.tasks[0].problem in covered else replace(each, tasks=(), waivable=True)
        for each in whole_runs(check, defaults, covered)
    ]


def elsewhere(check: Checker, scheme: Filter, model: Any, settings: Settings) -> list[Check]:
    """A claim that cannot be checked on the given models must not seem to have been."""
    return [
        replace(each, summary=f"{each.summary}; checked on a default model only")
        for each in check(scheme, model, settings)
    ]
