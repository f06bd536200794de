"""Results that were saved before they listed their obligations.

Such a result passed if each claim had a passing check and no `required` check was inconclusive.
That is restated here as obligations, so the one rule gives the verdict that was saved.
"""

from dataclasses import replace

from sdeverify.core.records import Check
from sdeverify.core.results import Result
from sdeverify.core.verdict import ObligationRecord


def with_obligations(result: Result) -> Result:
    """Every field that was saved keeps its value."""
    obligations = [ObligationRecord(key, key, "a check supports it") for key in result.claims]
    checks = []
    for number, check in enumerate(result.checks):
        keys: tuple[str, ...] = ()
        if check.verdict == "pass" and check.claim in result.claims:
            keys = (str(check.claim),)
        elif check.verdict == "inconclusive" and check.required:
            keys = (f"{check.kind}/{number}",)
            obligations.append(ObligationRecord(keys[0], check.claim, f"the {check.title} decides"))
        checks.append(replace(check, obligations=keys, stand_in=_stood_in(check, result)))
    # The calculus is how a step is written, not what it is good for.
    scope_key = result.scope.replace(", Stratonovich", "")
    return replace(
        result, checks=tuple(checks), obligations=tuple(obligations), scope_key=scope_key
    )


def _stood_in(check: Check, result: Result) -> bool:
    """These records do not say. Weak ladders stood in for a probe, and sampling for computing."""
    if check.kind == "weak-ladder":
        return bool(check.samples) or all(other.kind != "weak-probe" for other in result.checks)
    return (check.problem or "").endswith("(short time)")
