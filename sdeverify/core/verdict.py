"""The one rule that turns checks into a verdict.

A claim is a list of obligations. A fault anywhere fails, and a pass needs every obligation met.
A check that is inconclusive meets nothing, and leaves its obligation to other kinds of evidence.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sdeverify.core.records import Check, Verdict


@dataclass(frozen=True)
class ObligationRecord:
    """Something that has to be shown before a result is a pass."""

    key: str  # by which checks name it
    claim: str | None  # None if it is owed by the result as a whole
    text: str  # for people
    waived: bool = False  # the user left out the evidence for it, and the claim can stand without

    def met_by(self, checks: Sequence[Check]) -> list[Check]:
        """The checks that meet it. A kind of evidence counts only if all of its checks pass."""
        bearing = [check for check in checks if self.key in check.obligations]
        doubtful = {check.evidence for check in bearing if check.verdict != "pass"}
        return [check for check in bearing if check.evidence not in doubtful]


def unmet(
    obligations: Sequence[ObligationRecord], checks: Sequence[Check]
) -> list[ObligationRecord]:
    return [each for each in obligations if not each.waived and not each.met_by(checks)]


def decide(
    claims: Collection[str], obligations: Sequence[ObligationRecord], checks: Sequence[Check]
) -> Verdict:
    if any(check.verdict == "fail" for check in checks):
        return "fail"
    supported = {each.claim for each in obligations if each.met_by(checks)}
    if claims and supported >= set(claims) and not unmet(obligations, checks):
        return "pass"
    return "inconclusive"
