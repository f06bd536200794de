"""Calibrate `sdeverify fit` on simulated tables, and time it on a million rows.

python benchmarks/tables.py [calibrate | speed]
"""

import csv
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sdeverify as sv
from sdeverify.stats.estimate import Estimate, Sums
from sdeverify.stats.table_fit import GAP, fit_table
from sdeverify.stats.verdict import TABLE, read

TABLES = 1000
# Name, levels, scatter of log errors, largest bend, what the table gives of its noise.
CASES = [
    ("3 levels, 2% scatter", 3, 0.02, 0, ""),
    ("4 levels, 5% scatter", 4, 0.05, 0, ""),
    ("6 levels, 5% scatter", 6, 0.05, 0, ""),
    ("4 levels, 40% scatter", 4, 0.4, 0, ""),
    ("4 levels, 5%, standard errors", 4, 0.05, 0, "stderr"),
    ("5 levels, bent, no scatter", 5, 0, 0.4, ""),
    ("5 levels, bent, 3% scatter", 5, 0.03, 0.4, ""),
    ("5 levels, bent, 3%, standard errors", 5, 0.03, 0.4, "stderr"),
    ("5 levels, 500 shared paths", 5, 0, 0.1, "paths"),
]


def simulate(rng, order, levels, scatter, bend, given):
    """Ratios of 2, or of 1.5 to 3; errors C·h^order·(1 + βh), printed to three digits."""
    ratios = np.full(levels, 2.0) if rng.random() < 0.5 else rng.uniform(1.5, 3, levels)
    h = ratios[0] / np.cumprod(ratios)
    errors = rng.uniform(0.1, 1) * h**order * (1 + rng.uniform(-bend, bend) * h)
    if given == "paths":
        samples = errors[:, None] * rng.normal(size=(levels, 500)) * rng.lognormal(0, 0.4, 500)
        return h, Sums.of(samples, 2).estimate(2)
    noisy = errors * np.exp(scatter * rng.normal(size=levels))
    printed = np.array([float(f"{error:.3g}") for error in noisy])
    return h, Estimate(printed, np.eye(levels) * scatter**2 * (given == "stderr"))


def calibrate():
    rng = np.random.default_rng(0)
    print("| Table | Coverage | True claim: pass | fail | Claim ½ too high: pass | fail |")
    print("|---|---|---|---|---|---|")
    worst = 0.0
    for name, *case in CASES:
        outcomes = []
        for order in rng.choice([0.5, 1, 1.5, 2], TABLES):
            fit = fit_table(*simulate(rng, order, *case))
            low, high = fit.order.interval
            row = [low <= order <= high]
            for reading in (read(fit, claimed, GAP, TABLE) for claimed in (order, order + 0.5)):
                row += [reading == "holds", reading in ("short", "diverges")]
            outcomes.append(row)
        rates = np.mean(outcomes, axis=0)
        worst = max(worst, rates[2], rates[3])
        print(f"| {name} | " + " | ".join(f"{rate:.1%}" for rate in rates) + " |")
    return worst <= 0.02


def speed():
    rng = np.random.default_rng(0)
    text = "path,h,error\n" + "".join(
        f"{path},{2.0**-k},{error:.9e}\n"
        for k in range(3, 8)
        for path, error in enumerate(2.0**-k * rng.normal(size=200_000))
    )
    fast = True
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        european = text.replace(",", ";").replace(".", ",")
        for name, content in (("commas", text), ("decimal commas", european)):
            file.write_text(content)
            start = time.process_time()
            with file.open() as stream:
                list(csv.reader(stream, delimiter=content[4]))
            middle = time.process_time()
            verdict = sv.fit(file, order=1).verdict
            spent = time.process_time() - middle
            ratio = spent / (middle - start)
            print(f"A million rows, {name}: {verdict} in {spent:.1f} s, {ratio:.1f} × csv.reader")
            fast &= spent <= 10 and verdict == "pass"
    return fast


if __name__ == "__main__":
    parts = {"calibrate": calibrate, "speed": speed}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(met))
