"""The pattern of Tables 1 to 4 of Milstein and Tretyakov (2009), with plots.

    python benchmarks/filter_tables.py [--out DIR] [--samples 400000]

Their record of observations is not published, so each table is for a simulated one. Beside it is
each method's bias over many records, computed without sampling.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import sdeverify as sv
from sdeverify.families.filter.checks.study import final_posterior
from sdeverify.families.filter.simulation.exact import reference_for

STEPS = (0.2, 0.1, 0.05, 0.02, 0.01)
SPACING = 1 / 2000  # of the record
RECORDS = 400
METHODS = ("pathwise_integral", "pathwise_euler", "spde_monte_carlo")
x = sp.Symbol("x")


def linear(sign):
    """(6.1) and (6.2) with α = β = sign."""
    return sv.DiffusionModel(sign * x, 1, sign * x, mean=0, covariance=1)


def observed(model, records, seed):
    """Observations (rows, 1, records), and the exact final means."""
    rows = model.simulate(round(model.T / SPACING), paths=records, seed=seed).observations
    return rows, reference_for(model)[1](model, rows, SPACING).mean[0]


def column(name, model, rows, samples, methods=()):
    """The estimate and its 95% half-width at each step, on one record."""
    scheme, options = getattr(sv.schemes, name), {"samples": samples, "methods": methods}
    found = [
        sv.final_mean(scheme, model, rows, SPACING, every=round(h / SPACING), seed=n, **options)
        for n, h in enumerate(STEPS)
    ]
    return np.array([(each.mean[0], 1.96 * each.stderr[0]) for each in found]).T


def table(axes, title, model, columns):
    """`columns` maps a heading to (filter, samples, methods of variance reduction)."""
    rows, (exact,) = observed(model, 1, seed=0)
    found = {key: column(spec[0], model, rows[..., 0], *spec[1:]) for key, spec in columns.items()}
    print(f"\n{title}; the exact mean is {exact:.4f}\n   h " + "".join(f"{k:>26}" for k in found))
    for n, h in enumerate(STEPS):
        cells = (f"{mean[n]:.4f} ± {width[n]:.4f}" for mean, width in found.values())
        print(f"{h:4.2f} " + "".join(f"{cell:>26}" for cell in cells), flush=True)
    for (key, (mean, width)), marker in zip(found.items(), "os^", strict=False):
        axes.errorbar(STEPS, mean, width, marker=marker, capsize=3, label=key)
    axes.axhline(exact, color="black", linestyle="--", label="exact filter")
    axes.set(title=title, xlabel="step h", ylabel="estimate of the final mean", xlim=(0, 0.21))
    axes.legend()


def biases(axes, title, model):
    rows, exact = observed(model, RECORDS, seed=1)
    print(f"\n{title}: root-mean-square bias over {RECORDS} records")
    print(f"{'':20}{'at h = 0.05':>12}{'slope':>8}{'extrapolated':>14}")
    steps = np.array([5, 10, 20, 40, 80])
    for n, name in enumerate(METHODS):
        scheme, limit = getattr(sv.schemes, name), {"samples": math.inf, "quadrature": 4}
        bias = np.array([final_posterior(scheme, model, rows, k, 0, limit).mean[0] for k in steps])
        bias -= exact
        plain, better = (np.sqrt((e**2).mean(1)) for e in (bias, 2 * bias[1:] - bias[:-1]))
        slopes = [np.log2(errors[-3] / errors[-1]) / 2 for errors in (plain, better)]
        print(f"{name:20}{plain[2]:12.1e}{slopes[0]:8.2f}{slopes[1]:14.2f}", flush=True)
        axes.loglog(1 / steps, plain, f"C{n}{'os^'[n]}-", label=name)
        axes.loglog(1 / steps[:-1], better, f"C{n}{'os^'[n]}:", fillstyle="none")
    axes.set(title=f"{title} (dotted: extrapolated)", xlabel="step h", ylabel="RMS bias")
    axes.set_xticks(1 / steps, [f"{1 / k:g}" for k in steps])
    axes.set_xticks([], minor=True)
    axes.legend()


def variance_cuts(model):
    rows, _ = observed(model, 20, seed=2)
    scheme, options = sv.schemes.pathwise_integral, {"every": 20, "samples": 4000}
    plain = sv.final_mean(scheme, model, rows, SPACING, methods=(), **options)
    print("\nCut in the variance at h = 0.01: median over 20 records (least to greatest)")
    for methods in ("importance", "control", "start", ("importance", "control", "start")):
        found = sv.final_mean(scheme, model, rows, SPACING, methods=methods, **options)
        cuts = (plain.stderr / found.stderr)[0] ** 2, plain.weight_variance / found.weight_variance
        mean, weights = (f"{np.median(c):.3g} ({c.min():.3g} to {c.max():.3g})" for c in cuts)
        label = methods if isinstance(methods, str) else "all three"
        print(f"{label:12} of the mean {mean:24} of the likelihood {weights}")


def main(out_dir, samples=400_000):
    out_dir.mkdir(parents=True, exist_ok=True)
    stable, unstable = linear(-1), linear(1)
    benes = sv.DiffusionModel(sp.tanh(x), 1, x, mean=0, covariance=0, T=2)
    plain = {name: (name, samples) for name in METHODS}
    reduced = {
        "plain": (METHODS[0], samples),
        "control, samples/10": (METHODS[0], samples // 10, "control"),
        "all three, samples/10": (METHODS[0], samples // 10, ("importance", "control", "start")),
    }
    figure = Figure(figsize=(15, 9), layout="constrained")
    axes = figure.subplots(2, 3)
    table(axes[0, 0], "Table 1: α = β = −1", stable, plain)
    table(axes[0, 1], "Table 2: α = β = 1", unstable, plain)
    table(axes[0, 2], "Table 3: variance reduction", stable, reduced)
    table(axes[1, 2], "Table 4: Beneš", benes, {METHODS[2]: plain[METHODS[2]]})
    biases(axes[1, 0], "α = β = −1", stable)
    biases(axes[1, 1], "α = β = 1", unstable)
    variance_cuts(stable)
    figure.savefig(out_dir / "milstein-tretyakov.png", dpi=100)
    print(f"\nWrote {out_dir / 'milstein-tretyakov.png'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("reports/filters"))
    parser.add_argument("--samples", type=int, default=400_000)
    arguments = parser.parse_args()
    main(arguments.out, arguments.samples)
