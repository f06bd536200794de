"""A run as GitHub-flavoured Markdown, for a job summary: the verdicts, then what did not pass."""

import html
import re

from sdeverify.core.results import Run
from sdeverify.report import text

MAX_EXPLAINED = 50  # GitHub drops a summary of over 1 MiB
_MARKS = {"pass": "✅", "fail": "❌", "inconclusive": "❔"}
# An underscore inside a word is no emphasis, and names are easier to search for with it bare.
_MARKUP = re.compile(r"[\\`*\[\]|~$@#:]|(?<![^\W_])_|_(?![^\W_])|(?<=www)\.")


def render(run: Run) -> str:
    results = text.worst_first(run.schemes)
    lines = [
        f"## {_MARKS[run.verdict]} sdeverify: {run.verdict.upper()}",
        "",
        f"{text.run_summary(run)}.",
        "",
        "| Verdict | Scheme | Claimed → found | Checks |",
        "|---|---|---|---|",
    ]
    for result in results:
        claims = ", ".join(f"{claimed} → {found}" for claimed, found in text.claim_rows(result))
        cells = (result.name, claims, text.tally(check.status for check in result.checks))
        verdict = f"{_MARKS[result.verdict]} {result.verdict.upper()}"
        lines.append(f"| {verdict} | {' | '.join(map(_escaped, cells))} |")
    faulty = [result for result in results if result.verdict != "pass"]
    for result in faulty[:MAX_EXPLAINED]:
        # An indented block has no fence that a user's text could close.
        block = [f"    {line}" for line in text.explanation(result)]
        lines += ["", f"### {_escaped(result.name)}", "", *block]
    if len(faulty) > MAX_EXPLAINED:
        lines += ["", f"The evidence on {len(faulty) - MAX_EXPLAINED} more is in the report."]
    facts = [f"{name} {version}" for name, version in run.versions.items()]
    facts += [f"commit {run.commit}"] if run.commit else []
    return "\n".join([*lines, "", _escaped(" · ".join(facts)), ""])


def _escaped(words: str) -> str:
    return html.escape(_MARKUP.sub(r"\\\g<0>", text.printable(words)), quote=False)
