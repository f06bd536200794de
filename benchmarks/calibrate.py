"""Measures the verifier itself: its false alarms, its power and its time.

    python benchmarks/calibrate.py [--runs 1000] [--only alarms|power|time] [--workers N]

The exit status is 1 if a target is missed.
"""

import argparse
import collections
import functools
import secrets
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import sympy
from mutants import BASES, mutants

import sdeverify as sv
from sdeverify.families.sde.simulation.expectations import Moments
from sdeverify.families.sde.simulation.forward import simulate
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.families.sde.simulation.transition import Transition
from sdeverify.noise.streams import stream

# Their claims are their exact orders, on the default problems too.
LIBRARY = """euler milstein paradigm heun runge_kutta taylor_1_5 taylor_2 weak_taylor_2
    derivative_free_milstein implicit_theta tamed_euler two_point_euler platen_1_5 platen_weak_2
    sra1 sriw1"""
USUAL_STEPS = [2**k for k in range(3, 9)]


@functools.cache
def correct_schemes() -> list[Any]:
    return [getattr(sv.schemes, name) for name in LIBRARY.split()] + [b.scheme() for b in BASES]


@functools.cache
def faulty_schemes() -> list[tuple[str, Any]]:
    return list(mutants())


def correct_run(seed: int) -> tuple[str, str, list[tuple[str, bool]]]:
    scheme = correct_schemes()[seed % len(correct_schemes())]
    result = sv.verify(scheme, seed=seed)
    ladders = [c for c in result.checks if c.kind.endswith("ladder") and c.interval]
    covered = [(c.kind, c.interval[0] <= c.claimed <= c.interval[1]) for c in ladders]
    return result.verdict, f"seed {seed}\n{result}", covered


def false_alarms(pool: ProcessPoolExecutor, runs: int, first_seed: int) -> bool:
    verdicts: collections.Counter[str] = collections.Counter()
    coverage = collections.defaultdict(list)
    for verdict, text, covered in pool.map(correct_run, range(first_seed, first_seed + runs)):
        verdicts[verdict] += 1
        if verdict != "pass":
            print(text, flush=True)
        for kind, hit in covered:
            coverage[kind].append(hit)
    print(f"\nFalse alarms: {runs} runs of {len(correct_schemes())} schemes from seed {first_seed}")
    print(f"  {verdicts['fail']} fail, {verdicts['inconclusive']} inconclusive")
    for kind, hits in coverage.items():
        print(f"  {kind}: {np.mean(hits):.1%} of {len(hits)} intervals cover the true order")
    return (
        verdicts["fail"] <= runs / 1000
        and verdicts["inconclusive"] <= runs / 100
        and all(np.mean(hits) >= 0.93 for hits in coverage.values())
    )


def usual_practice(scheme: Any, seed: int) -> str:
    """A line through six errors on GBM, accepted within ±0.3.

    Additive noise gets Ornstein–Uhlenbeck instead, and weak errors are spared Monte Carlo noise.
    """
    problem = sv.SDE(-sympy.Symbol("x"), 1, 1) if scheme.noise == "additive" else sv.problems.gbm
    stepper = Stepper(scheme, problem)
    with np.errstate(all="ignore"):
        if scheme.strong:
            fine = USUAL_STEPS[-1] * (1 if problem.solution else 16)
            outcome = simulate(stepper, USUAL_STEPS, fine, 1000, stream(seed, "usual"))
            errors = np.sqrt(np.mean(outcome.distance**2, axis=1))
        else:
            moments = Moments(problem, Transition(stepper, 0.0, problem.x0), 0)
            errors = [np.linalg.norm(moments.approximate(n) - moments.exact) for n in USUAL_STEPS]
    if not np.isfinite(errors).all():
        return "fail"
    slope = -np.polyfit(np.log(USUAL_STEPS), np.log(errors), 1)[0]
    return "pass" if abs(slope - (scheme.strong or scheme.weak)) <= 0.3 else "fail"


def faulty_run(index: int, seed: int) -> dict[str, str]:
    _, scheme = faulty_schemes()[index]
    result = sv.verify(scheme, seed=seed)
    verdicts = {"verify": result.verdict}
    for evidence in ("proof", "probe", "ladder"):
        # On the same seed, a check that has failed would fail alone too.
        failed = any(c.kind.endswith(evidence) and c.verdict == "fail" for c in result.checks)
        alone = "fail" if failed else sv.verify(scheme, seed=seed, evidence=evidence).verdict
        verdicts[evidence] = alone
    return {**verdicts, "±0.3 on GBM": usual_practice(scheme, seed)}


def power(pool: ProcessPoolExecutor, first_seed: int) -> bool:
    faulty = faulty_schemes()
    seeds = range(first_seed, first_seed + len(faulty))
    rows = list(pool.map(faulty_run, range(len(faulty)), seeds))
    print(
        f"\nPower: {len(faulty)} faulty schemes from seed {first_seed}; fail / inconclusive / pass"
    )
    print(f"  {'':12}" + "".join(f"{method:>15}" for method in rows[0]))
    for wanted in [*dict.fromkeys(kind for kind, _ in faulty), "all"]:
        chosen = [r for r, (kind, _) in zip(rows, faulty, strict=True) if wanted in (kind, "all")]
        counts = [collections.Counter(row[method] for row in chosen) for method in rows[0]]
        cells = [f"{c['fail']} / {c['inconclusive']} / {c['pass']}" for c in counts]
        print(f"  {wanted:12}" + "".join(f"{cell:>15}" for cell in cells))
    for row, (_, scheme) in zip(rows, faulty, strict=True):
        if missed := [f"{m} {v}" for m, v in row.items() if v != "fail" and "GBM" not in m]:
            print(f"  {scheme.name}: {', '.join(missed)}")
    return all(row["verify"] == row["probe"] == "fail" for row in rows)


def timing() -> bool:
    def median_seconds(bases: list[Any]) -> float:
        seconds = []
        for seed, base in enumerate(bases * 5):
            start = time.process_time()
            assert sv.verify(base.scheme(), seed=seed, workers=1).verdict == "pass"
            seconds.append(time.process_time() - start)
        return statistics.median(seconds)

    flat = [base for base in BASES if base.claim["noise"] == "1d"]
    every, weak = median_seconds(flat), median_seconds([b for b in flat if "weak" in b.claim])
    print(f"\nTime: median verify of a one-dimensional scheme {every:.2f} s of CPU, target 2")
    print(f"      median verify of weak order 2 {weak:.2f} s of CPU, target 1")
    return every <= 2 and weak <= 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", choices=["alarms", "power", "time"])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**9), help="default: fresh")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        parts = {
            "time": timing,
            "power": lambda: power(pool, options.seed),
            "alarms": lambda: false_alarms(pool, options.runs, options.seed),
        }
        met = [part() for name, part in parts.items() if options.only in (None, name)]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
