"""The time that each built-in BDSDE scheme takes to verify, and the verdicts on faulty ones.

    python benchmarks/bdsde_verify.py [--seeds 1] [--skip-faults]

Faulty schemes get the ladder alone, as the proof and the probe would find them at once. The exit
status is 1 if a built-in scheme does not pass within 10 CPU-seconds, or a faulty one does not fail.
"""

import argparse
import sys
import time

import sdeverify as sv

LIMIT = 10.0
BUILT_IN = ("bdsde_half", "bdsde_first", "bdsde_1_5")


def first_order(g_B=1, g_y=1, left=False, sigma=True):
    def step(eq, t, y, z, dt, w, E):
        right = (t + dt, w.B_next, y, z)
        g = eq.g(t, w.B, y, z) if left else eq.g(*right)
        correction = g_y * eq.g_dy(*right) * g - g_B * eq.g_dB(*right)
        phi = y + eq.f(*right) * dt + g * w.dB + correction * (w.dB**2 - dt) / 2
        return E(phi), E.dW(phi) / dt if sigma else eq.gradient(E(phi))

    return sv.bdsde_scheme(strong_y=1, strong_z=1)(step)


def faulty():
    return {
        "no g′_B term": (first_order(g_B=0), "bdsde_1d"),
        "no g′_y·g term": (first_order(g_y=0), "bdsde_1d"),
        "correction with the wrong sign": (first_order(g_B=-1, g_y=-1), "bdsde_1d"),
        "g at the left end point": (first_order(left=True), "bdsde_1d"),
        "Z without σ": (first_order(sigma=False), "bdsde_1d"),
        "bdsde_half claiming 1, on (5.48)": (
            sv.bdsde_scheme(strong_y=1, strong_z=1)(sv.schemes.bdsde_half),
            "bao_periodic",
        ),
    }


def timed(name, scheme, problem=None, **options):
    start = time.process_time()
    result = sv.verify(scheme, problem, workers=1, **options)
    seconds = time.process_time() - start
    found = {claim: result.found(claim) for claim in result.claims}
    orders = ", ".join(f"{claim} {p:z.2f}" for claim, p in found.items() if p is not None)
    print(f"{name:<34}{result.verdict:<13}{seconds:5.1f} s  {orders}", flush=True)
    return result, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--skip-faults", action="store_true")
    options = parser.parse_args()
    misses = 0
    for seed in range(options.seeds):
        for name in BUILT_IN:
            result, seconds = timed(f"{name}, seed {seed}", getattr(sv.schemes, name), seed=seed)
            misses += result.verdict != "pass" or seconds > LIMIT
            if result.verdict != "pass":
                print(result)
    for name, (scheme, problem) in ({} if options.skip_faults else faulty()).items():
        misses += timed(name, scheme, problem, evidence="ladder")[0].verdict != "fail"
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
