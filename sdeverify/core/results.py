"""The record of a scheme and of a run: all that a report may read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sdeverify.core.display import Displayed, View, renderer
from sdeverify.core.records import BASELINE, Check, Verdict, order_text, worst
from sdeverify.core.verdict import ObligationRecord, decide, unmet

SAME_ORDER = 0.4  # orders come in halves, so a fitted slope this near a claim is shown as the claim


@dataclass(frozen=True)
class Result(Displayed):
    """All the evidence about one scheme."""

    name: str
    claims: Mapping[str, float | bool]  # such as {"strong": 1.0, "weak": 1.0}
    checks: tuple[Check, ...]
    family: str = "sde"
    scope: str = ""  # the problems for which the claims are made, such as "commutative noise"
    description: str = ""
    formula: tuple[str, ...] = ()  # lines of LaTeX
    replay: str = ""
    code: str = ""  # the source of the step
    source: str | None = None  # a built-in's name, or FILE.py::name from the project's root
    test: str | None = None  # the pytest test that asserted it
    obligations: tuple[ObligationRecord, ...] = ()
    scope_key: str = ""  # equal for two results just when their claims are for the same problems
    narrower_scopes: tuple[str, ...] = ()  # keys of scopes that this one takes in
    fix: str = ""  # one change to the step's source that was seen to mend it, with its place
    # Lines of LaTeX for each problem that was run, by its name.
    equations: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    seconds: float = field(default=0.0, compare=False)  # that its checks ran; never saved

    @property
    def is_regression(self) -> bool:
        return any(check.kind == BASELINE and check.verdict == "fail" for check in self.checks)

    @property
    def verdict(self) -> Verdict:
        return decide(self.claims, self.obligations, self.checks)

    def __bool__(self) -> bool:
        return self.verdict == "pass"

    @property
    def unmet(self) -> tuple[ObligationRecord, ...]:
        """The obligations that stand between this result and a pass."""
        return tuple(unmet(self.obligations, self.checks))

    def with_needed(self, text: str, *checks: Check) -> Result:
        """With further checks, each an obligation of its own. `text` says what they must show."""
        obligations, keyed = list(self.obligations), list(self.checks)
        for check in checks:
            key = f"{check.kind}/{len(obligations)}"
            where = f" ({check.problem})" if check.problem else ""
            obligations.append(ObligationRecord(key, check.claim, text + where))
            keyed.append(replace(check, obligations=(key,)))
        return replace(self, obligations=tuple(obligations), checks=tuple(keyed))

    def settled(self) -> Result:
        """With each inconclusive check marked by whether it holds the result up."""
        open_keys = {obligation.key for obligation in self.unmet}
        checks = [
            replace(check, required=not open_keys.isdisjoint(check.obligations))
            if check.verdict == "inconclusive"
            else check
            for check in self.checks
        ]
        return replace(self, checks=tuple(checks))

    def standing(self) -> Iterator[tuple[str, str, list[Check]]]:
        """Of each obligation: "met", "unmet" or "not looked at", its text, and what met it."""
        for obligation in self.obligations:
            checks = obligation.met_by(self.checks)
            status = "met" if checks else "not looked at" if obligation.waived else "unmet"
            yield status, ": ".join(filter(None, (obligation.claim, obligation.text))), checks

    def __str__(self) -> str:
        return "\n".join([self.headline, *self._evidence_lines()])

    __repr__ = __str__

    def _view(self) -> View:
        return View(str(self), [{"scheme": self.name} | check.row() for check in self.checks])

    def plot(self, ax: Any = None) -> Any:
        """Draw each check's errors and figures with matplotlib. Returns their axes."""
        return renderer("axes").draw_checks(self.checks, ax)

    def _repr_html_(self) -> str:
        return renderer("notebook").result(self)

    @property
    def headline(self) -> str:
        """The verdict and the claims in one line."""
        claims = "; ".join(self._claim_text(key) for key in self.claims) or "no order"
        worse = "; falls short of the baseline" if self.is_regression else ""
        return f"{self.verdict.upper()} {self.name}: claims {claims}{worse}"

    def found(self, claim: str) -> float | None:
        """The order that the best evidence gives for a claim: proof, then probe, then ladder."""
        checks = [c for c in self.checks if c.claim == claim]
        failed = [c for c in checks if c.verdict == "fail"]
        deciding = [
            c for c in failed or checks if c.order is not None and c.verdict != "inconclusive"
        ]
        for evidence in ("proof", "probe", ""):
            orders = [c.order for c in deciding if c.kind.endswith(evidence)]
            if orders:
                return min(order for order in orders if order is not None)
        return None

    def _claim_text(self, key: str) -> str:
        claimed = self.claims[key]
        has_failed = any(c.claim == key and c.verdict == "fail" for c in self.checks)
        text = key if isinstance(claimed, bool) else f"{key} order {order_text(claimed)}"
        if isinstance(claimed, bool) or (found := self.found(key)) is None:
            return f"{text}, which fails" if has_failed and len(self.claims) > 1 else text
        if has_failed:
            return f"{text}, has {order_text(found)}"
        return f"{text} (shows {order_text(found)})" if found >= claimed + SAME_ORDER else text

    def _evidence_lines(self) -> list[str]:
        rows = []
        for check in sorted(self.checks, key=lambda c: (c.verdict != "fail", c.verdict == "pass")):
            named = not check.problem or f" on {check.problem} " in check.summary
            where = "" if named else f"  ({check.problem})"
            rows.append((check.title, f"{check.status}: {check.summary}{where}"))
            rows += [("", str(d)) for d in check.defects if str(d) not in check.summary]
            rows += [("", f"{h.name}: {h.message} {h.cure}") for h in check.health]
        if self.fix:  # beside the first fault, where it cannot scroll away
            rows.insert(1, ("fix", self.fix))
        if self.verdict != "fail":  # a fault needs no account of what else was owed
            for status, text, checks in self.standing():
                titles = ", ".join(dict.fromkeys(check.title for check in checks))
                rows.append((status, f"{text}, by the {titles}" if checks else text))
        if self.replay:
            rows.append(("replay", self.replay))
        width = max((len(label) for label, _ in rows), default=0)
        return [f"  {label:<{width}}  {text}" for label, text in rows]


@dataclass(frozen=True)
class Run:
    """The results of one gate, with what is needed to repeat it."""

    schemes: tuple[Result, ...]
    seed: int
    settings: Mapping[str, str | float | bool] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    commit: str | None = None
    interrupted: bool = False

    @property
    def verdict(self) -> Verdict:
        verdict = worst(result.verdict for result in self.schemes)
        return worst([verdict, "inconclusive"]) if self.interrupted else verdict

    def __bool__(self) -> bool:
        return self.verdict == "pass"
