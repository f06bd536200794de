"""How often a failure names the faulty line, and how much time that adds.

    python benchmarks/cures.py [--route step|multi-step|bdsde] [--every N]

Each coefficient of the calibration's schemes is written into a source file with one slip. The exit
status is 1 if fewer than 90% get the line of that slip, or if any gets another line.
"""

import argparse
import collections
import importlib
import inspect
import re
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bdsde_route
import multi_step
import mutants

from sdeverify.core.settings import Settings
from sdeverify.execution.plan import Plan
from sdeverify.execution.runner import run_task
from sdeverify.execution.workers import Workers

MARK = re.compile(r'c\("([^"]+)"\) \* ')
HEADER = "from __future__ import annotations\nimport numpy as np\nimport sdeverify as sv\n"
STEP = """
@sv.scheme(**{claim})
def faulty(sde, t, x, dt, w):
    return {name}(sde, t, x, dt, w)
"""
SOLVER = """
@sv.solver(**{claim})
def faulty(sde, times, x, ws):
    return {name}(((sde, *each) for each in zip(times, np.diff(times), ws)), x)
"""


def text_of(base: Any) -> str:
    """The scheme with the helpers that it calls, and its marks."""
    text = inspect.getsource(base.step)
    for helper in (mutants.euler, mutants._taylor, mutants.push):
        if f"{helper.__name__}(" in text and helper is not base.step:
            text = f"{inspect.getsource(helper)}\n{text}"
    declaration = SOLVER if isinstance(base, multi_step.Solver) else STEP
    text = text.replace("c: Step, ", "").replace("(c, ", "(")
    return HEADER + text + declaration.format(claim=base.claim, name=base.step.__name__)


def backward_text_of(base: bdsde_route.Base) -> str:
    """The same for a BDSDE scheme. Only the terms that its claims depend on are marked."""

    def marked(step: Any, terms: list[str]) -> str:
        def mark(found: re.Match[str]) -> str:
            return f'c("{found[1]}") * ' * (found[1] in terms) + ("" if found[2] else "1")

        text = re.sub(r"defaultdict\(.*?\), |(?<=\()c, ", "", inspect.getsource(step))
        return re.sub(r'c\["([^"]+)"\]( \* )?', mark, text)

    text = marked(base.step, base.terms.split(","))
    if "return heun(" in text:
        text = f"{marked(bdsde_route.heun, [])}\n{text}"
    return f"{HEADER}{text}\nfaulty = sv.bdsde_scheme(**{base.claims})({base.step.__name__})\n"


def with_slip(text: str, mark: re.Match[str], factor: float) -> str:
    """As one would type it: a wrong number, or a wrong sign."""
    before, after = text[: mark.start()], text[mark.end() :]
    if factor == -1 and before.endswith(("+ ", "- ")):
        slipped = before[:-2] + ("- " if before.endswith("+ ") else "+ ") + after
    elif factor == -1:
        slipped = f"{before}-{after}"
    elif number := re.match(r"\d+(?= \*)", after):
        slipped = f"{before}{int(number[0]) * factor:g}{after[number.end() :]}"
    else:
        slipped = f"{before}{factor:g} * {after}"
    return MARK.sub("", slipped)


def files(route: str) -> Iterator[tuple[str, str, int]]:
    """The name of each mutant, its text, and the line of its slip."""
    bases = {
        "step": mutants.BASES,
        "multi-step": multi_step.SOLVERS,
        "bdsde": [*bdsde_route.ONE_STEP, *bdsde_route.MULTI_STEP],
    }
    for base in bases[route]:
        text = backward_text_of(base) if route == "bdsde" else text_of(base)
        for mark in MARK.finditer(text):
            for kind, factor in mutants.FACTORS.items():
                line = text.count("\n", 0, mark.start()) + 1
                yield f"{base.step.__name__}: {mark[1]} {kind}", with_slip(text, mark, factor), line


def fix_for(scheme: Any) -> tuple[str, float]:
    plan, seconds = Plan(scheme, (), Settings()), 0.0
    while tasks := plan.next_tasks():
        start = time.process_time()
        plan.finished[tasks[0]] = run_task(tasks[0], scheme, plan.settings, Workers())
        seconds += (time.process_time() - start) * (tasks[0] is plan.repair)
    assert plan.result().verdict == "fail"
    return plan.result().fix, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth mutant")
    parser.add_argument("--route", choices=["step", "multi-step", "bdsde"], default="step")
    options = parser.parse_args()
    counts: collections.Counter[str] = collections.Counter()
    times = collections.defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        sys.path.append(folder)
        for number, (name, text, line) in enumerate(list(files(options.route))[:: options.every]):
            Path(folder, f"mutant_{number}.py").write_text(text, "utf-8")
            importlib.invalidate_caches()
            fix, seconds = fix_for(importlib.import_module(f"mutant_{number}").faulty)
            outcome = "right line" if f".py:{line}:" in fix else "other line" if fix else "no fix"
            counts[outcome] += 1
            times[name.partition(":")[0]].append(seconds)
            if outcome != "right line":
                print(f"{name}, line {line}: {fix or outcome}", flush=True)
    print(dict(counts))
    for name, seconds in times.items():
        print(f"{name:18} adds {statistics.median(seconds):.2f} s, at most {max(seconds):.2f} s")
    sys.exit(counts["other line"] > 0 or counts["right line"] < 0.9 * counts.total())


if __name__ == "__main__":
    main()
