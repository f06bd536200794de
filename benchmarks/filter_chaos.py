"""The longer studies of the Wiener chaos and BSDE filters.

    python benchmarks/filter_chaos.py [--seed 0] [--only WORD]
    python benchmarks/filter_chaos.py --seeds 10

The first form measures the rates that the default verification leaves out. The second repeats the
default verification. The exit status is 1 unless every verdict is the one expected.
"""

import argparse
import statistics
import sys
import time
from dataclasses import replace

import sdeverify as sv
from sdeverify.families.filter.catalogue.correlated import CorrelatedBenes, two_sensors

chaos, bsde = sv.schemes.wiener_chaos, sv.schemes.bsde_filter
STEPS = [2**k for k in range(5, 14)]


def changed(scheme, claim, model, hold=None, **fields):
    """The scheme with one claim alone, restated for another model."""
    rate = scheme.rates[claim]
    rate = replace(rate, problems=[model], hold={**rate.hold, **(hold or {})}, **fields)
    return replace(scheme, rates={rate.resolution: rate}, checks={})


def studies():
    """(title, the expected verdict, scheme)"""
    # N = 3 has a term of order 3/2 beside that of order 1, and needs finer steps.
    for N, sizes in ((3, STEPS[1:]), (4, STEPS)):
        fields = {"sizes": sizes, "substeps": 10}
        scheme = changed(chaos, "step at N = 2", "benes_correlated", {"chaos": N}, **fields)
        yield f"chaos, step, N = {N}, benes_correlated", "pass", scheme
    for model, fields in (("benes", {}), ("varying_correlation", {"paths": 512, "substeps": 4})):
        fields["sizes"] = [16, *STEPS] if fields else STEPS
        scheme = changed(chaos, "step at N = 2", model, {"basis": [48, 64, 96]}, **fields)
        yield f"chaos, step, N = 2, {model}", "pass", scheme
    yield (
        "chaos, N = 1 claiming order 1",
        "fail",
        changed(chaos, "step at N = 1", "benes_correlated", order=1),
    )

    areas = {"sizes": [2**k for k in range(9)], "substeps": 96, "paths": 1024}
    sensors = two_sensors(2**-6, "two_sensors")
    yield (
        "chaos, step, N = 4, Lévy areas",
        "pass",
        changed(chaos, "step at N = 2", sensors, {"chaos": 4}, order=0.5, **areas),
    )

    # With one observation the cosines miss only a linear function of time, whose coefficients fall
    # like 1/k². Odd k alone count, so n takes even values.
    brief = CorrelatedBenes().model(2**-12, "benes_brief")
    hold = {"chaos": 4, "basis": [24, 28], "scale": 0.7}
    yield (
        "chaos, modes, one observation",
        "pass",
        changed(
            chaos, "modes", brief, hold, order=1.5, sizes=[2, 4, 6, 8], substeps=64, paths=4096
        ),
    )
    hold = {"step": 32, "chaos": [5, 6]}
    yield (
        "chaos, basis, two states",
        "pass",
        changed(
            chaos, "spectral decay in basis", "kalman_bucy_2d", hold, sizes=[3, 4, 6, 8, 11, 14]
        ),
    )

    for model in ("benes", "kalman_bucy_correlated"):
        yield f"BSDE, order 1, {model}", "pass", changed(bsde, "step", model, sizes=STEPS)


def timed(scheme, seed):
    start = time.process_time()
    result = sv.verify(scheme, seed=seed, workers=1)
    return result, time.process_time() - start


def run_studies(seed, only):
    right = True
    for title, expected, scheme in studies():
        if only in title:
            result, seconds = timed(scheme, seed)
            right &= result.verdict == expected
            mark = "" if result.verdict == expected else f"  EXPECTED {expected}"
            summary = result.checks[0].summary
            print(f"{title:<44} {result.verdict:<5} {summary}  ({seconds:.0f} s){mark}", flush=True)
    return right


def run_defaults(seeds, only):
    right = True
    for scheme in (s for s in (chaos, bsde) if only in s.name):
        results, seconds = zip(*(timed(scheme, seed) for seed in range(seeds)), strict=True)
        passed = sum(result.verdict == "pass" for result in results)
        right &= passed == seeds and max(seconds) <= 20
        print(
            f"{scheme.name}: {passed} of {seeds} pass; CPU time {statistics.median(seconds):.1f} s "
            f"in the median, {max(seconds):.1f} s at most"
        )
        for checks in zip(*(result.checks for result in results), strict=True):
            if orders := [check.order for check in checks if check.order is not None]:
                print(f"  {checks[0].claim:<28} {min(orders):.2f} to {max(orders):.2f}", flush=True)
        print(*(result for result in results if result.verdict != "pass"), sep="\n")
    return right


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, help="repeat the default verification on so many")
    parser.add_argument("--only", default="", help="the studies or filters with this in their name")
    given = parser.parse_args()
    run, seeds = (run_defaults, given.seeds) if given.seeds else (run_studies, given.seed)
    return 0 if run(seeds, given.only) else 1


if __name__ == "__main__":
    sys.exit(main())
