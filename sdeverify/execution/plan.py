"""One scheme's way from its claims to its result: which tasks are due, and what they have shown.

Tasks have a fixed order, the cheapest evidence first. One counts unless earlier ones have failed
all of its claims. Workers may run ahead, but what no longer counts is dropped, so that a result
does not depend on which task finished first.
"""

import inspect
import re
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

from sdeverify.core import catalogue
from sdeverify.core.claims import Obligation, Task
from sdeverify.core.declaration import Verifiable, is_ours
from sdeverify.core.errors import InputError
from sdeverify.core.records import BROKEN_OFF, Check
from sdeverify.core.results import Result
from sdeverify.core.settings import EVIDENCE, Settings
from sdeverify.core.verdict import ObligationRecord

MAX_CODE_LINES = 80


class Plan:
    """With `pictures`, a claim that has failed still gets a short ladder, for a report."""

    def __init__(
        self,
        scheme: Verifiable,
        problems: Sequence[Any],
        settings: Settings,
        pictures: bool = False,
    ) -> None:
        self.scheme, self.settings, self._pictures = scheme, settings, pictures
        self.repair: Task | None = None  # the search for a fix, once a fault is known
        self._is_repair_sought = False
        self.finished: dict[Task, list[Check]] = {}
        self.overdue: Check | None = None  # says that its time is up, once it is
        given = [scheme.accept(problem) for problem in problems]
        self._obligations: list[tuple[ObligationRecord, Obligation]] = []
        for keyword, value in scheme.stated.items():
            kind = scheme.family.kind(keyword)
            for claim in kind.read(value):
                for obligation in kind.obligations(scheme, claim, given):
                    record = obligation.record(claim, settings.evidence)
                    self._obligations.append((record, obligation))
        tasks = [task for _, obligation in self._obligations for task in obligation.tasks]
        self._require_used(given, tasks)
        self._standing = self._chosen(tasks)
        self._given = [*given, *(catalogue.name_of(problem) for problem in given)] if given else []
        self._due = sorted(self._standing, key=self._turn)
        self._claims: defaultdict[Task, set[str | None]] = defaultdict(set)
        for record, each in self._obligations:
            for task in (*each.tasks, *each.stand_ins, *each.fault_finders):
                self._claims[task].add(record.claim)
        self._handed_on: list[Obligation] = []  # to their stand-ins

    def _require_used(self, given: list[Any], tasks: list[Task]) -> None:
        used = [task.problem for task in tasks]
        unused = [
            p.name for p in given if p not in used and (catalogue.name_of(p) or p) not in used
        ]
        if unused and self.scheme.claims:
            raise InputError(
                f"No claim of {self.scheme.name} applies to {', '.join(unused)}, so there is "
                f"nothing to verify there. Its claims are: {'; '.join(self.scheme.claims)}. Give a "
                "problem for which one is made, or none for the defaults."
            )

    def _chosen(self, tasks: Sequence[Task]) -> list[Task]:
        return [task for task in dict.fromkeys(tasks) if task.evidence in self.settings.evidence]

    def _is_given(self, task: Task) -> bool:
        return task.problem is not None and task.problem in self._given

    def _turn(self, task: Task) -> tuple[int, bool, bool]:
        return EVIDENCE.index(task.evidence), not self._is_given(task), not task.is_long

    def counting(self) -> list[Task]:
        """The tasks that bear on the result, as far as those that have finished show."""
        tasks: list[Task] = []
        failed: set[str | None] = set()
        disproved: set[str | None] = set()  # these are owed one task of other evidence
        drawn: set[str | None] = set()
        for task in self._due:
            claims = self._claims[task]
            if claims <= failed:
                is_wanted = self._is_given(task) or (self._pictures and not claims <= drawn)
                if task.evidence != "ladder" or not is_wanted:
                    continue
                task = replace(task, is_picture=True)
            tasks.append(task)
            faults = {
                claim
                for check in self.finished.get(task, ())
                if check.verdict == "fail"
                for claim in (claims if check.kind in BROKEN_OFF else [check.claim])
            }
            if task.evidence == "proof":
                disproved |= faults
            else:
                failed |= faults | (disproved & claims)
            if task.evidence == "ladder":
                drawn |= claims
        return tasks

    def unfinished(self) -> list[Task]:
        return [task for task in self.counting() if task not in self.finished]

    def next_tasks(self) -> list[Task]:
        """The obligations' tasks, with the search for a fix; then stand-ins for the unmet."""
        if self.overdue:
            return []
        if not self._is_repair_sought and (fault := self._first_local_fault()):
            self._is_repair_sought, self.repair = True, self.scheme.repair(fault)
        repair = [self.repair] if self.repair and self.repair not in self.finished else []
        if due := [*repair, *self.unfinished()]:
            return due
        result = self._gathered()
        if result.verdict != "fail" and not self._handed_on:
            for record, obligation in self._obligations:
                if not record.met_by(result.checks):
                    self._handed_on.append(obligation)
                    self._due += [*obligation.stand_ins, *obligation.fault_finders]
            self._due = self._chosen(self._due)
        return self.unfinished()

    def _first_local_fault(self) -> Check | None:
        for task in takewhile(self.finished.__contains__, self.counting()):
            for check in self.finished[task] if task.evidence != "ladder" else ():
                if check.verdict == "fail" and check.kind not in BROKEN_OFF:
                    return check
        return None

    def claims_upheld(self) -> list[str]:
        """Those on which the chosen evidence bears; none if it has left an obligation unmet."""
        unmet = self._gathered().unmet
        looked_at = [record for record, each in self._obligations if self._chosen(each.tasks)]
        if any(record in unmet for record in looked_at):
            return []
        return [claim for claim in self.scheme.claims if claim in {r.claim for r in looked_at}]

    def result(self) -> Result:
        result = self._gathered()
        if not self.scheme.claims:
            summary = "the scheme claims nothing; declare an order, such as strong=0.5"
            return result.with_needed(
                "a claim is made", Check("claim", None, "inconclusive", summary)
            )
        if self.overdue:
            result = result.with_needed("every check finishes", self.overdue)
        elif unfinished := self.unfinished():
            summary = "stopped before this check finished"
            names = dict.fromkeys(task.problem_name for task in unfinished)
            stopped = [Check("interrupted", name, "inconclusive", summary) for name in names]
            result = result.with_needed("every check finishes", *stopped)
        elif result.verdict != "fail":
            result = replace(result, checks=(*result.checks, *self._without_evidence(result)))
        fix = "".join(c.summary for c in self.finished.get(self.repair, [])) if self.repair else ""
        problems = [catalogue.find(t.problem) for t in self.counting() if t in self.finished]
        return replace(result.settled(), fix=fix, equations=equations_of(problems))

    def _gathered(self) -> Result:
        checks: list[Check] = []
        places = {task: place for place, task in enumerate(self._standing)}
        for task in sorted(self.counting(), key=lambda t: places.get(_in_full(t), len(places))):
            for check in self.finished.get(task, ()):
                # Several tasks may meet the same breakdown.
                if not any(_is_same_error(check, other) for other in checks):
                    checks.append(self._labelled(check, task))
        records = dict.fromkeys(record for record, _ in self._obligations)
        return replace(described(self.scheme), checks=tuple(checks), obligations=tuple(records))

    def _labelled(self, check: Check, task: Task) -> Check:
        if task.is_picture and check.verdict == "inconclusive":  # it was stopped, and needs no cure
            return replace(check, evidence=task.evidence, health=())
        task = _in_full(task)
        keys = [
            record.key
            for record, obligation in self._obligations
            if task in self._serving(obligation)
            and (check.claim == record.claim or check.kind in BROKEN_OFF)
        ]
        return replace(
            check,
            evidence=task.evidence,
            obligations=tuple(dict.fromkeys(keys)),
            stand_in=task not in self._standing,
        )

    def _serving(self, obligation: Obligation) -> Sequence[Task]:
        if obligation in self._handed_on:
            return [*obligation.tasks, *obligation.stand_ins]
        return obligation.tasks

    def _without_evidence(self, result: Result) -> list[Check]:
        """Says so, of each unmet obligation on which no check bears."""
        borne = {key for check in result.checks for key in check.obligations}
        wanted: dict[str, list[str]] = {}
        for record, obligation in self._obligations:
            if record in result.unmet and record.key not in borne:
                kinds = {task.evidence for task in (*obligation.tasks, *obligation.stand_ins)}
                left_out = " or the ".join(sorted(kinds - set(self.settings.evidence)))
                cure = f"it passes only with the {left_out}; add that to the evidence"
                wanted.setdefault(cure if left_out else "no check gave evidence", []).append(
                    record.key
                )
        return [
            Check("claim", None, "inconclusive", summary, obligations=tuple(keys))
            for summary, keys in wanted.items()
        ]


def _in_full(task: Task) -> Task:
    return replace(task, is_picture=False)


def _is_same_error(check: Check, other: Check) -> bool:
    return check.kind == other.kind == "error" and check.summary == other.summary


def described(scheme: Verifiable) -> Result:
    """A result with no checks yet, and what a report tells of the scheme."""
    return Result(
        name=scheme.name,
        claims=scheme.claims,
        checks=(),
        family=scheme.family.name,
        scope=scheme.scope,
        scope_key=scheme.scope_key,
        narrower_scopes=scheme.narrower_scopes,
        description=scheme.description,
        formula=scheme.formula,
        code=_code(scheme),
    )


def equations_of(problems: Sequence[Any]) -> dict[str, tuple[str, ...]]:
    """Each problem's lines of LaTeX, by its name."""
    return {problem.name: problem.formula for problem in problems if hasattr(problem, "formula")}


def _code(scheme: Verifiable) -> str:
    """The source of a step, less the docstring, which is its description."""
    function = scheme.function
    function = function.func if isinstance(function, partial) else function
    function = function.function if isinstance(function, Verifiable) else function
    try:
        if not is_ours(getattr(function, "__module__", None) or ""):
            code = textwrap.dedent(inspect.getsource(function))
        elif hasattr(function, "generated_code"):
            code = function.generated_code(scheme)
        else:
            return ""  # an adapter's wrapper says nothing of the solver
    except (OSError, TypeError, SyntaxError):
        return ""
    lines = re.sub(r'(?s)(?<=:\n) +r?""".*?"""\n+', "", code, count=1).rstrip().split("\n")
    return "\n".join(lines[:MAX_CODE_LINES] + ["…"] * (len(lines) > MAX_CODE_LINES))
