"""Diagram 4.1 of Newton (1983), and the work that each scheme needs for a given accuracy.

python benchmarks/limit_diagram.py [FILE]     # by default docs/images/diagram-4-1.png
"""

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sdeverify as sv
from sdeverify.families.sde.limit.law import optimal_law
from sdeverify.families.sde.limit.paths import Experiment
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.brownian import Source
from sdeverify.noise.streams import stream

CHAIN = sv.problems.four_state_chain
STEPS = 2 ** np.arange(11)
PATHS = 2048
TARGET = 1e-3  # the root-mean-square error at which costs are compared
MARKERS = {"euler": "o", "milstein": "s", "paradigm": "D", "wong_zakai": "^", "clark": "x"}
# On-line multiplications of one step, from Table 4.1: a full A, four states and one channel.
MULTIPLICATIONS = {"euler": 20, "milstein": 24, "paradigm": 44}


def mean_squares(stepper):
    """The scheme's and the least possible, at each step count, on the same paths for all."""
    experiment = Experiment(stepper, [optimal_law(1, True)], None, "wiener", spread=3**0.5)
    sample = experiment.sample(STEPS.tolist(), 2, PATHS, stream(0, "diagram"))
    least = np.average(np.einsum("iip->p", sample.covariance[0]), weights=sample.weights)
    errors = np.average((sample.errors**2).sum(1), axis=1, weights=sample.weights)
    return errors, least * (CHAIN.T / STEPS) ** 2


def microseconds(stepper, steps):
    """For one path of this many steps, among many."""
    source = Source(stream(0, "timing"), 1, PATHS)
    path, start = source.draw(CHAIN.T / steps, steps), np.tile(CHAIN.x0[:, None], PATHS)
    times = []
    for _ in range(3):
        before = time.process_time()
        stepper.run(0.0, start, path, source.extra)
        times.append(time.process_time() - before)
    return 1e6 * min(times) / PATHS


def cost_at_target(costs, errors):
    """Along the power law of the finer levels."""
    return np.exp(np.polyval(np.polyfit(np.log(errors[4:]), np.log(costs[4:]), 1), np.log(TARGET)))


def main(file):
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    diagram, counted, timed = figure.subplots(1, 3)
    print(
        f"For a root-mean-square error of {TARGET:g}:\n{'':<11}  steps  multiplications  µs a path"
    )
    for number, (name, marker) in enumerate(MARKERS.items()):
        stepper = Stepper(getattr(sv.schemes, name), CHAIN, specialise=True)
        squares, least = mean_squares(stepper)
        errors, times = (
            np.sqrt(squares),
            np.array([microseconds(stepper, n) for n in STEPS.tolist()]),
        )
        style = {"marker": marker, "color": f"C{number}", "label": name, "ms": 4, "lw": 1}
        timed.loglog(times[2:], errors[2:], **style)
        steps, products = cost_at_target(STEPS, errors), "-"
        if name in MULTIPLICATIONS:
            diagram.loglog(STEPS, squares, **style)
            counted.loglog(MULTIPLICATIONS[name] * STEPS, errors, **style)
            products = f"{MULTIPLICATIONS[name] * steps:.0f}"
        print(f"{name:<11}{steps:>7.0f}{products:>17}{cost_at_target(times, errors):>11.1f}")
    diagram.loglog(STEPS, least, "k--", lw=1, label="least possible, in the limit")
    diagram.set(title="Diagram 4.1", xlabel="steps N", ylabel="mean-square error")
    counted.set(title="Work by Table 4.1", xlabel="on-line multiplications", ylabel="RMS error")
    timed.set(title="Work as measured", xlabel="CPU microseconds a path", ylabel="RMS error")
    for axes in (diagram, counted, timed):
        axes.legend(fontsize=8, frameon=False)
        axes.grid(alpha=0.25)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=80)


if __name__ == "__main__":
    default = Path(__file__).parent.parent / "docs" / "images" / "diagram-4-1.png"
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else default)
