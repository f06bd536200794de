"""False alarms and power of the comparison with a baseline, over every pair of seeds.

python benchmarks/baseline.py [SEEDS] [SCHEME ...]
"""

import math
import sys
from dataclasses import replace
from itertools import permutations

import sdeverify as sv
from sdeverify.project import regression

SCHEMES = ("euler", "heun", "sriw1", "pathwise_euler")


def inflated(result, factor):
    def larger(level):
        return replace(level, error=factor * level.error, stderr=factor * level.stderr)

    checks = [
        replace(c, levels=tuple(larger(v) for v in c.levels if v.error)) for c in result.checks
    ]
    return replace(result, checks=tuple(checks))


def report(name, results):
    pairs = list(permutations(results, 2))
    alarms = [
        sum(regression.compare(inflated(new, factor), old).is_regression for new, old in pairs)
        for factor in (1, 1.5)
    ]
    ratios = [
        regression.error_ratio(a, b)
        for new, old in pairs
        for a in filter(regression.is_measured, new.checks)
        for b in filter(regression.is_measured, old.checks)
        if (a.kind, a.problem, a.claim) == (b.kind, b.problem, b.claim)
    ]
    largest = math.exp(max(ratio.log for ratio in ratios))
    sigmas = max((ratio.log / ratio.stderr for ratio in ratios if ratio.stderr), default=0)
    print(
        f"{name:18} {len(pairs)} pairs: {alarms[0]} false alarms, {alarms[1]} caught at 1.5 times; "
        f"largest ratio {largest:.2f}, most standard errors {sigmas:.1f}"
    )


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
    for name in sys.argv[2:] or SCHEMES:
        scheme = getattr(sv.schemes, name)
        report(name, [sv.verify(scheme, seed=seed, evidence="ladder") for seed in seeds])
