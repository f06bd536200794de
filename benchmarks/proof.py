"""The CPU time of a proof, against its target and against the ladder on the same scheme.

Each scheme runs in a new process, so no expansion is cached. Exits with 1 if a target is missed.

    python benchmarks/proof.py
"""

import multiprocessing
import sys
import time

import sdeverify as sv
from sdeverify.core.records import order_text
from sdeverify.families.sde.proof.orders import prove


@sv.scheme(strong=1.5, noise="1d")
def runge_kutta_1d(sde, t, x, dt, w):
    """Kloeden and Platen (1992), (11.2.1), with stage times."""
    a, b, root, later = sde.drift(t, x), sde.diffusion(t, x), dt**0.5, t + dt
    up, down = x + a * dt + b * root, x + a * dt - b * root
    a_up, a_down = sde.drift(later, up), sde.drift(later, down)
    b_up, b_down = sde.diffusion(later, up), sde.diffusion(later, down)
    outer = sde.diffusion(later, up + b_up * root) - sde.diffusion(later, up - b_up * root)
    return (
        x
        + b * w.dW
        + (a_up - a_down) * w.dZ / (2 * root)
        + (a_up + 2 * a + a_down) * dt / 4
        + (b_up - b_down) * w.I / (2 * root)
        + (b_up - 2 * b + b_down) * (w.dW * dt - w.dZ) / (2 * dt)
        + (outer - b_up + b_down) * (w.dW**2 / 3 - dt) * w.dW / (4 * dt)
    )


TARGETS = {"runge_kutta_1d": 1, "milstein": 10, "taylor_1_5": 10, "platen_weak_2": 10}  # seconds


def measure(name):
    scheme = runge_kutta_1d if name == "runge_kutta_1d" else getattr(sv.schemes, name)
    start = time.process_time()
    proof = prove(scheme)
    middle = time.process_time()
    sv.verify(scheme, evidence=["ladder"])
    return proof.strong, proof.weak, middle - start, time.process_time() - middle


def main():
    print(f"{'scheme':<16}{'strong':>7}{'weak':>6}{'proof':>9}{'target':>8}{'ladder / proof':>16}")
    missed = False
    for name, target in TARGETS.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            strong, weak, seconds, ladder = pool.apply(measure, [name])
        missed |= seconds > target
        orders = f"{order_text(strong):>7}{order_text(weak):>6}"
        print(f"{name:<16}{orders}{seconds:>7.2f} s{target:>6} s{ladder / seconds:>16.0f}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
