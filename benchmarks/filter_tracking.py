"""Bao's (2014) tracking examples: tracks, and accuracy against time beside the particle filter.

    python benchmarks/filter_tracking.py [OUT_DIR]

The thesis does not publish its records, so they are simulated. Accuracy is the distance of a
filter's mean from a reference's, in the reference's standard deviations, as a root mean square
over times, states and records. The reference is a large particle filter with a quarter of the step,
so the error of the step counts. The dotted line is the reference's own sampling error.
"""

import math
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

import sdeverify as sv
from sdeverify.families.filter.simulation.interface import FilterWarning

RECORDS = 2
REFERENCE_SAMPLES = 100_000
PARTICLES = {"particle filter": ("particle_filter", "samples", (300, 3000, 30_000), {})}


def sparse(*levels, label="sparse grid", **options):
    return {label: ("sparse_grid_zakai", "level", levels, options)}


def differences(*levels):
    return sparse(*levels, label="sparse grid, (4.29)", method="finite-difference", degree=1)


def implicit(label, resolution, sizes, **options):
    return {label: ("implicit_filter", resolution, sizes, {"folded": 0.1, **options})}


@dataclass(frozen=True)
class Example:
    title: str
    model: str
    steps: int
    methods: dict  # label -> (filter, resolution, sizes, other options); the first is drawn
    start: tuple | None = None  # of the signal, where the thesis does not draw it from the prior


EXAMPLES = [
    Example(
        "(3.36) circling ship",
        "circling_ship",
        20,
        implicit("implicit, Gauss–Hermite", "nodes", (20, 30, 50), samples=math.inf, points=5)
        | implicit("implicit, 40² nodes", "samples", (10, 40, 160)),
    ),
    Example("(4.31) range only", "range_tracking", 80, sparse(2, 6) | differences(4, 6), (30, 30)),
    Example(
        "(4.33) weaving target",
        "weaving_target",
        50,
        sparse(3, 4, 5, 6)
        | sparse(5, 6, 7, label="sparse grid, 4 substeps", substeps=4)
        | differences(4, 6),
        start=(2, 0),
    ),
    Example(
        "(4.34) bearings, 4 states",
        "bearing_tracking",
        200,
        sparse(2, 4) | differences(3),
        start=(2, 8, 20, 8),
    ),
    Example(
        "§5.3.6 passing target",
        "passing_target",
        96,
        sparse(6, 7, label="sparse grid, 4 substeps", substeps=4) | sparse(5, 7),
        start=(40,),
    ),
]


def simulate(example, model, parts):
    """`parts` rows of observations for each step."""
    if example.start is not None:
        formulas = [model.formulas[key] for key in ("drift", "diffusion", "observation")]
        model = sv.DiffusionModel(*formulas, mean=example.start, covariance=0, T=model.T)
    return model.simulate(example.steps * parts, paths=RECORDS, seed=1)


def deviations(track):
    return np.sqrt(np.einsum("tii...->ti...", track.covariance))


def measure(example):
    """The record, the reference's own error, and (size, seconds, error, spread) by method."""
    model = getattr(sv.problems, example.model)
    parts = 1 if model.kind == "discrete" else 4
    record = simulate(example, model, parts)
    samples = REFERENCE_SAMPLES * 80 // max(80, example.steps)
    first, second = (
        sv.schemes.particle_filter.run(
            model, record.observations, record.dt, samples=samples, seed=n
        )
        for n in (1, 2)
    )
    mean = (first.mean + second.mean)[::parts] / 2
    scale = (deviations(first) + deviations(second))[::parts] / 2
    floor = np.sqrt(np.mean(((first.mean - second.mean)[::parts] / scale) ** 2)) / 2
    rows = {}
    for label, (name, resolution, sizes, options) in (example.methods | PARTICLES).items():
        for size in sizes:
            scheme, chosen = getattr(sv.schemes, name), options | {resolution: size}
            scheme.run(model, record.observations[:parts], record.dt, every=parts, **chosen)
            began = time.process_time()
            track = scheme.run(model, record.observations, record.dt, every=parts, **chosen)
            seconds = (time.process_time() - began) / RECORDS
            error = np.sqrt(np.mean(((track.mean - mean) / scale) ** 2))
            spread = np.mean(deviations(track)[-1] / scale[-1])
            rows.setdefault(label, []).append((size, seconds, error, spread))
            print(
                f"  {label:26} {resolution:>7} {size:<6} {seconds:7.3f} {error:8.3f} {spread:7.2f}"
            )
    return model, record, parts, floor, rows


def draw_accuracy(axes, floor, rows):
    for number, (label, points) in enumerate(rows.items()):
        sizes, seconds, errors, _ = zip(*points, strict=True)
        colour = "black" if label in PARTICLES else f"C{number}"
        axes.loglog(seconds, errors, "o-", color=colour, label=label, markersize=4)
        for size, *place in zip(sizes, seconds, errors, strict=True):
            axes.annotate(size, place, (3, 3), textcoords="offset points", color=colour, size=7)
    axes.axhline(floor, color="grey", linestyle=":")
    axes.set(xlabel="CPU seconds a record", ylabel="error of the mean, in s.d.")
    axes.margins(0.15)
    axes.legend(fontsize=8)


def draw_track(plane, bands, example, model, record, parts):
    """The first record under the first method at its finest."""
    name, resolution, sizes, options = next(iter(example.methods.values()))
    running = getattr(sv.schemes, name).start(
        model, record.dt, every=parts, **options, **{resolution: sizes[-1]}
    )
    rows = record.observations[..., 0].reshape(example.steps, parts, -1)
    posteriors, boxes = [running.posterior], [None]
    for row in rows:
        posteriors.append(running.update(row))
        boxes.append(getattr(running.filter, "density", running.filter).survey.box)
    signal, times = record.signal[::parts, :, 0], record.times[::parts]
    mean = np.array([p.mean for p in posteriors])
    width = 2 * np.sqrt([np.diag(p.covariance) for p in posteriors])
    for i in range(model.states):
        bands.plot(times, (signal - mean)[:, i], color=f"C{i}", label=f"x{i + 1}")
        bands.fill_between(times, -width[:, i], width[:, i], color=f"C{i}", alpha=0.15)
    bands.set(
        xlabel="step" if record.dt == 1 else "t", ylabel="signal − mean, in a band of ±2 s.d."
    )
    bands.legend(fontsize=8, ncols=4)
    if model.states == 1:
        for colour, n in enumerate((30, 60, 90)):
            x = mean[n, 0] + np.linspace(-2, 2, 400) * width[n, 0]
            plane.plot(x, posteriors[n].density(x), color=f"C{colour}", label=f"t = {times[n]:g}")
            plane.axvline(signal[n, 0], color=f"C{colour}", linestyle="--")
        plane.set(xlabel="x (dashed: the signal)", ylabel="density")
    else:
        plane.plot(*signal.T[:2], "k", linewidth=1, label="signal")
        plane.plot(*mean.T[:2], color="C3", label="mean")
        for n in (1, example.steps // 2, example.steps) if model.states == 2 else ():
            corners = boxes[n].place(np.array([[[-1, 1, 1, -1]], [[-1, -1, 1, 1]]]))[:, 0]
            plane.add_patch(Polygon(corners.T, fill=False, color="grey", linewidth=0.6))
            x = np.array(np.meshgrid(*np.linspace(corners.min(1), corners.max(1), 80).T))
            density = posteriors[n].density(x)
            heights = density.max() * np.exp([-4.5, -2, -0.5])  # 3, 2 and 1 standard deviations
            plane.contour(*x, density, heights, colors="C0", linewidths=0.7)
        plane.set(xlabel="x1", ylabel="x2")
        plane.margins(0.02)
        plane.use_sticky_edges = False
    plane.legend(fontsize=8)


def main(out_dir):
    out_dir = Path(out_dir)
    out_dir.mkdir(parents=True, exist_ok=True)
    for example in EXAMPLES:
        print(f"{example.title:44} seconds    error  spread")
        figure = Figure(figsize=(12, 3.9), layout="constrained")
        plane, bands, accuracy = figure.subplots(1, 3)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FilterWarning)  # coarse levels are run on purpose
            model, record, parts, floor, rows = measure(example)
        print(f"  {'the reference itself':49} {floor:8.3f}")
        draw_track(plane, bands, example, model, record, parts)
        draw_accuracy(accuracy, floor, rows)
        figure.suptitle(example.title)
        figure.savefig(out_dir / f"tracking-{example.model.replace('_', '-')}.png", dpi=85)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "reports/filters")
