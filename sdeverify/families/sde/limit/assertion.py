"""`assert_limit_law`: a limit law as a test, reported like any other result."""

from __future__ import annotations

from dataclasses import replace
from typing import TypedDict, Unpack

from sdeverify.core import ambient
from sdeverify.core.records import Verdict
from sdeverify.core.results import Result
from sdeverify.execution.plan import described
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.limit.examination import Function, LimitLaw, limit_law


class Options(TypedDict, total=False):
    """The keywords of `limit_law`."""

    of: Function | None
    measure: str
    seed: int
    budget: str | float
    steps: int | None
    paths: int | None


def assert_limit_law(
    scheme: Scheme, problem: SDE | str, *, efficient: bool | None = None, **options: Unpack[Options]
) -> LimitLaw:
    """`limit_law`, raising AssertionError unless the errors follow the scheme's law.

    With `efficient=True`, or if the scheme claims to be, it must be efficient too; with False,
    it must not be. In a pytest test, the seed and the budget are by default those of the plugin.
    """
    __tracebackhide__ = True
    options = ambient.with_defaults(options)
    law = ambient.quietly(limit_law, scheme, problem, **options)
    wanted = (scheme.efficient or None) if efficient is None else efficient
    on = f", limit law on {law.problem}"
    result = ambient.reviewed(scheme, _law_result(scheme, law, wanted), on, options, ("measure",))
    headline, _, evidence = str(law).partition("\n")
    if law.verdict == "pass" and wanted is not None and law.efficient != wanted:
        fault = "not efficient" if wanted else "efficient, against expectation,"
        headline = f"FAIL {law.name}: {fault} on {law.problem}"
    elif law.verdict == "pass" and result.is_regression:
        raise AssertionError(str(result))
    elif law.verdict == "pass":
        return law
    replay = f"\n  replay      {result.replay}" if result.replay else ""
    raise AssertionError(f"{headline}\n{evidence}{replay}")


def _law_result(scheme: Scheme, law: LimitLaw, wanted: bool | None) -> Result:
    """What was asserted, as claims."""
    result = replace(described(scheme), claims={"limit law": True})
    result = result.with_needed("the errors follow it", replace(law.checks[0], claim="limit law"))
    verdict: Verdict
    for check in law.checks[1:]:
        if wanted is None:  # efficiency is shown, but nothing rests on it
            verdict = "pass" if law.efficient else "inconclusive"
            shown = replace(check, claim=None, verdict=verdict)
            result = replace(result, checks=(*result.checks, shown))
        else:
            claim = "efficient" if wanted else "not efficient"
            verdict = "pass" if law.efficient == wanted else "fail"
            result = replace(result, claims={**result.claims, claim: True})
            needed = replace(check, claim=claim, verdict=verdict)
            result = result.with_needed("the mean-square error shows it", needed)
    return result.settled()
