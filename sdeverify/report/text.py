"""Words that every kind of report shares, and the rule that keeps a user's text as text."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from sdeverify.core.records import NOT_APPLICABLE, WORST_FIRST, order_text
from sdeverify.core.results import SAME_ORDER, Result, Run

_PLAIN = {
    **{"·": "*", "×": "x", "−": "-", "–": "-", "—": "-", "…": "...", "′": "'", "″": "''"},
    **{"≈": "~", "≤": "<=", "≥": ">=", "±": "+-", "→": "->", "√": "sqrt", "∞": "inf", "∂": "d"},
    **{"½": "1/2", "²": "^2", "³": "^3", "Δ": "d", "σ": "sigma", "ô": "o", "é": "e"},
}
_NOT_XML = "\ufffe\uffff"
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: str, encoding: str | None = None) -> str:
    """One line with its control characters spelled out, in characters that the encoding has."""
    if text.isascii() and text.isprintable():
        return text
    return "".join(_printable(character, encoding or "utf-8") for character in text)


def _printable(character: str, encoding: str) -> str:
    control = unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in _NOT_XML
    if control or unicodedata.bidirectional(character) in _REORDERING:
        return ascii(character)[1:-1]
    if character.encode(encoding, "ignore"):
        return character
    return _PLAIN.get(character, ascii(character)[1:-1])


def worst_first(results: Iterable[Result]) -> list[Result]:
    return sorted(results, key=lambda result: WORST_FIRST.index(result.verdict))


def claim(key: str, claimed: float | bool) -> str:
    return key if isinstance(claimed, bool) else f"{key} {order_text(claimed)}"


def claim_rows(result: Result) -> list[tuple[str, str]]:
    """Each claim beside what was found for it, such as ("strong 1", "1/2")."""
    return [(claim(key, claimed), _found(result, key)) for key, claimed in result.claims.items()]


def _found(result: Result, key: str) -> str:
    claimed, found = result.claims[key], result.found(key)
    verdicts = {check.verdict for check in result.checks if check.claim == key}
    if isinstance(claimed, bool):
        return "no" if "fail" in verdicts else "yes" if "pass" in verdicts else "?"
    if found is None or math.isnan(found):
        return "?"
    # A slope is only an estimate. What a pass establishes is the claim.
    if "fail" not in verdicts and found != claimed and abs(found - claimed) < SAME_ORDER:
        return f"{order_text(claimed)} (fit {found:.2f})"
    return order_text(found)


def explanation(result: Result, encoding: str | None = None) -> list[str]:
    """The headline, then the evidence, as printable lines. Only the first starts at the margin."""
    headline, *evidence = str(replace(result, name=printable(result.name))).split("\n")
    indented = (line if line.startswith("  ") else f"    {line}" for line in evidence)
    return [printable(line, encoding) for line in (headline, *indented)]


def finding(result: Result) -> str:
    """The headline without the verdict and the name, such as "claims strong order 1, has 1/2"."""
    return result.headline.removeprefix(f"{result.verdict.upper()} {result.name}: ")


def tally(statuses: Iterable[str]) -> str:
    """Such as "1 fail, 7 pass"."""
    counts = Counter(statuses)
    return ", ".join(f"{counts[s]} {s}" for s in (*WORST_FIRST, NOT_APPLICABLE) if counts[s])


def run_summary(run: Run) -> str:
    count = len(run.schemes)
    schemes = f"{count} scheme{'' if count == 1 else 's'}"
    verdicts = f" ({tally(result.verdict for result in run.schemes)})" if count else ""
    interrupted = "; interrupted before all checks had finished" if run.interrupted else ""
    return f"{schemes}{verdicts}, seed {run.seed}{interrupted}"
