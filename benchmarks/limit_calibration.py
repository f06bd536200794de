"""How often the limit-law check errs, and how long it takes.

    python benchmarks/limit_calibration.py time              # CPU seconds of one check
    python benchmarks/limit_calibration.py alarms [SCHEME]   # a correct scheme, over 200 seeds
    python benchmarks/limit_calibration.py power             # laws that are 20% off in variance

The exit status is 1 if a target is missed.
"""

import sys
import time
from collections import Counter
from dataclasses import replace

import sdeverify as sv
from sdeverify.core.settings import Settings
from sdeverify.families.sde.limit.derivation import derive
from sdeverify.families.sde.limit.paths import Experiment
from sdeverify.families.sde.limit.study import study
from sdeverify.families.sde.simulation.stepper import Stepper

MAX_SECONDS = 15
CHAIN = sv.problems.four_state_chain
TIMED = [
    *(
        (name, "four_state_chain")
        for name in ("paradigm", "clark", "wong_zakai", "milstein", "euler")
    ),
    ("paradigm", "two_channel_chain"),
    ("paradigm", "manufactured_commutative"),
    ("normalised_paradigm", "birth_death_chain"),
]


def timing() -> bool:
    longest = 0.0
    for scheme, problem in TIMED:
        start = time.process_time()
        result = sv.limit_law(getattr(sv.schemes, scheme), problem)
        seconds = time.process_time() - start
        longest = max(longest, seconds)
        found = f"{result.verdict:<5} ratio {result.mse_ratio:<6.3g}"
        print(f"{scheme:<20} {problem:<25} {found} {seconds:4.1f} s", flush=True)
    return longest <= MAX_SECONDS


def alarms(name: str = "paradigm") -> bool:
    results = [sv.limit_law(getattr(sv.schemes, name), CHAIN, seed=seed) for seed in range(200)]
    verdicts = Counter(result.verdict for result in results)
    efficient = sum(result.efficient for result in results)
    low, *_, high = sorted(result.mse_ratio for result in results)
    print(f"{name}: {dict(verdicts)}; efficient {efficient}; ratio {low:.3g} to {high:.3g}")
    return verdicts["fail"] <= 1


def power(seeds: int = 10) -> bool:
    law = derive(sv.schemes.paradigm, CHAIN)
    stepper = Stepper(sv.schemes.paradigm, CHAIN, specialise=True)
    met = True
    for factor in (0.8, 1.2):
        fresh = tuple({term: c * factor**0.5 for term, c in s.items()} for s in law.fresh)
        experiment = Experiment(stepper, [replace(law, fresh=fresh)], None, "wiener")
        verdicts = Counter(study(experiment, Settings(seed)).verdict for seed in range(seeds))
        print(f"variance × {factor}: {dict(verdicts)}", flush=True)
        met &= verdicts["fail"] == seeds
    return met


if __name__ == "__main__":
    name, *scheme = sys.argv[1:] or ["time"]
    parts = {"time": timing, "alarms": alarms, "power": power}
    if name not in parts or len(scheme) > (name == "alarms"):
        sys.exit(__doc__)
    sys.exit(not parts[name](*scheme))
