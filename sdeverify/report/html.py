"""A run as one HTML page that needs nothing else: verdicts first, then each scheme's evidence."""

import base64
import hashlib
from collections.abc import Iterable
from importlib import resources

import jinja2
from markupsafe import Markup

from sdeverify.core.records import BASELINE, WORST_FIRST, Check
from sdeverify.core.results import Result, Run
from sdeverify.core.settings import EVIDENCE
from sdeverify.report import plots, svg, text
from sdeverify.report.typeset import Typesetter

OPEN_UP_TO = 8  # with more schemes than this, those that pass start folded
SYMBOLS = {"pass": "✓", "fail": "✗", "inconclusive": "?", text.NOT_APPLICABLE: "–"}
COLUMNS = (*EVIDENCE, "limit law", "other", BASELINE)
_STATUS_ORDER = (*WORST_FIRST, text.NOT_APPLICABLE)


def render(run: Run) -> str:
    results = text.worst_first(run.schemes)
    script = _asset("filter.js")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_visible,
    )
    environment.filters["figure"] = _figure
    environment.globals.update(
        plots=plots, svg=svg, text=text, symbols=SYMBOLS, typesetter=Typesetter()
    )
    return environment.get_template("report.html").render(
        run=run,
        results=results,
        columns=_columns(results),
        cell=_cell,
        in_order=_in_order,
        open_all=len(results) <= OPEN_UP_TO,
        style=Markup(_asset("report.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _visible(value: object) -> object:
    """Spell out control characters in all text. The escaping of markup follows this."""
    if isinstance(value, str) and not isinstance(value, Markup):
        return "\n".join(map(text.printable, value.split("\n")))
    return value


def _figure(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:.{digits}g}"


def _column(check: Check) -> str:
    """The families have some twenty kinds of check between them; the matrix has six columns."""
    evidence = check.kind.rpartition("-")[2]
    if evidence in (*EVIDENCE, BASELINE):
        return evidence
    return "limit law" if check.kind in ("limit-law", "efficiency") else "other"


def _columns(results: Iterable[Result]) -> list[str]:
    used = {_column(check) for result in results for check in result.checks}
    return [column for column in COLUMNS if column in used]


def _cell(result: Result, column: str) -> list[str]:
    """The statuses of a scheme's checks in one column, worst first."""
    return [check.status for check in _in_order(result.checks) if _column(check) == column]


def _in_order(checks: Iterable[Check]) -> list[Check]:
    """Worst first; then claim by claim, from proof to ladder."""
    checks = list(checks)
    claims = list(dict.fromkeys(check.claim for check in checks if check.claim))

    def place(check: Check) -> tuple[int, ...]:
        claim = claims.index(check.claim) if check.claim else len(claims)
        return _STATUS_ORDER.index(check.status), claim, COLUMNS.index(_column(check))

    return sorted(checks, key=place)
