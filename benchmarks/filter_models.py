"""Each built-in filter at its defaults on twenty smooth models, and each cure that it names.

    python benchmarks/filter_models.py [--seed N] [--filter NAME] [MODEL ...]

The final mean is held against Bayes's formula on a dense grid, which has nothing in common with the
filters' own check. A cure is read from the text of the message, as a user would read it.
"""

import argparse
import ast
import math
import re
import sys
import time
import warnings
from collections import Counter
from functools import partial

import numpy as np
import sympy as sp
from sympy import atan, cos, exp, sin, sqrt, tanh

import sdeverify as sv
from sdeverify.families.filter.simulation.dense import dense_bayes, dense_zakai

t, x, x1, x2, w, w1, w2 = sp.symbols("t x x1 x2 w w1 w2")
CLOSE = 0.1  # posterior standard deviations
# (steps, dt, the box of the reference alone, the model). No model is given a box or a T.
flow = partial(partial, sv.DiffusionModel)
jump = partial(partial, sv.DiscreteModel)
MODELS = {
    "cubic_sensor": (200, 0.01, [(-5, 5)], flow(-x, 1, x**3, noise=0.5, mean=0.2, covariance=0.5)),
    "square_sensor": (
        300,
        0.01,
        [(-6, 6)],
        flow(0.3 - x / 2, 0.8, x**2, noise=0.6, mean=0.5, covariance=0.6),
    ),
    "phase_lock": (
        300,
        0.02,
        [(-14, 14)],
        flow(0, 0.6, [cos(x), sin(x)], noise=0.4, mean=0, covariance=0.3),
    ),
    "tilted_well": (
        400,
        0.02,
        [(-4.5, 4.5)],
        flow(2 * x - x**3 + 0.3, 1.1, x, noise=0.5, mean=-1, covariance=0.3),
    ),
    "log_growth": (
        200,
        0.025,
        [(-7, 2)],
        flow(1 - exp(x), 0.4, exp(x), noise=0.2, mean=-1.5, covariance=0.2),
    ),
    "volatile": (
        250,
        0.01,
        [(-12, 12)],
        flow(-1.5 * x, sqrt(0.3 + x**2 / 4), atan(2 * x), noise=0.25, mean=1, covariance=0.3),
    ),
    "forced": (
        200,
        0.02,
        [(-6, 6)],
        flow(2 * sin(3 * t) - x - x**3 / 4, 0.5, x + x**2 / 5, noise=0.3, mean=0, covariance=0.4),
    ),
    "shared_noise": (
        200,
        0.02,
        [(-9, 9)],
        flow(
            sin(2 * x) - x / 2, 0.5, 2 * tanh(x), correlation=0.5, noise=0.6, mean=0, covariance=0.8
        ),
    ),
    "washboard": (
        400,
        0.02,
        [(-5, 22)],
        flow(1.2 - sin(x), 0.6, x, noise=0.7, mean=0, covariance=0.4),
    ),
    "pendulum": (
        150,
        0.02,
        [(-4.5, 4.5), (-6, 6)],
        flow(
            [x2, -3 * sin(x1) - x2 / 2],
            [0, 0.8],
            sin(x1),
            noise=0.3,
            mean=[0.8, 0],
            covariance=0.15,
        ),
    ),
    "duffing": (
        150,
        0.02,
        [(-3.2, 3.2), (-5, 5)],
        flow(
            [x2, x1 - x1**3 - x2], [[0.2, 0], [0, 0.8]], x1, noise=0.3, mean=[0, 0], covariance=0.3
        ),
    ),
    "van_der_pol": (
        150,
        0.02,
        [(-4.2, 4.2), (-5.5, 5.5)],
        flow(
            [x2, (1 - x1**2) * x2 / 2 - x1],
            sp.diag(0.3, 0.5),
            x1,
            noise=0.4,
            mean=[1, 0],
            covariance=0.2,
        ),
    ),
    "prey": (
        100,
        0.03,
        [(-5.5, 3), (-5.5, 3)],
        flow(
            [1 - exp(x2), exp(x1) - 1],
            sp.diag(0.3, 0.3),
            exp(x1),
            noise=0.4,
            mean=[0.4, -0.3],
            covariance=0.1,
        ),
    ),
    "ranges": (
        100,
        0.02,
        [(-4, 5), (-4, 5)],
        flow(
            [-x1 / 3, -x2 / 3],
            sp.diag(0.6, 0.6),
            [sqrt((x1 - 4) ** 2 + x2**2 + 1), sqrt(x1**2 + (x2 + 4) ** 2 + 1)],
            noise=0.3,
            mean=[1, 1],
            covariance=0.4,
        ),
    ),
    "product_sensor": (
        100,
        0.02,
        [(-5, 5), (-5, 5)],
        flow(
            [x2 / 2 - x1, -x1 / 2 - x2],
            sp.diag(0.9, 0.7),
            x1 + x1 * x2 / 2,
            correlation=[0.3, 0],
            noise=0.5,
            mean=[0.5, 0.5],
            covariance=0.4,
        ),
    ),
    "growth_map": (
        20,
        None,
        [(-40, 40)],
        jump(
            x / 2 + 25 * x / (1 + x**2) + 8 * cos(1.2 * t) + 3 * w, x**2 / 20, mean=0, covariance=4
        ),
    ),
    "saturating_map": (
        40,
        None,
        [(-8, 8)],
        jump(0.9 * x + 0.5 * w, tanh(x), noise=0.15, mean=0, covariance=1),
    ),
    "bistable_map": (
        40,
        None,
        [(-7, 7)],
        jump(x / 2 + tanh(x) + 0.6 * w, x, noise=1.5, mean=0, covariance=2),
    ),
    "standard_map": (
        15,
        None,
        [(-6, 6), (-5, 5)],
        jump(
            [0.7 * x1 + x2 / 2 + 0.4 * w1, 0.6 * x2 - 0.5 * sin(x1) + 0.4 * w2],
            x1,
            noise=0.5,
            mean=[0.5, 0],
            covariance=0.5,
        ),
    ),
    "bearing_map": (
        15,
        None,
        [(-6, 6), (-6, 6)],
        jump(
            [0.8 * x1 + 0.3 * x2 + 0.5 * w1, 0.8 * x2 - 0.3 * x1 + 0.5 * w2],
            atan((x2 + 1) / (x1 + 8)),
            noise=0.08,
            mean=[1, 0],
            covariance=0.6,
        ),
    ),
}
GOOD = ("close", "close, and warned", "cured", "not for this model")


def truth(model, rows, dt):
    """The final mean and deviation, and how far a coarser grid is from them."""
    solve = dense_bayes if model.kind == "discrete" else dense_zakai
    seen, finest = model.standardised(rows[..., None]), 4
    rough, fine = (solve(model, seen, dt, k) for k in (finest - 1, finest))
    deviation = np.sqrt(np.diag(fine.covariance[..., 0]))
    return fine.mean[:, 0], deviation, (np.abs(rough.mean - fine.mean)[:, 0] / deviation).max()


def attempt(scheme, model, rows, dt, **options):
    """The final mean, or None; and the last thing said, an error or a warning."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            mean = scheme.run(model, rows, dt, **options).mean[-1]
        except sv.InputError as error:
            return None, error
    return mean, said[-1].message if said else None


def cure_in(message, scheme, build):
    """The filter, the model and the keywords that a message asks for; or None."""
    if not (cure := str(message).partition("A cure that works on this record: ")[2]):
        return None
    if other := re.search(r"use (\w+)", cure):
        scheme = getattr(sv.schemes, other[1])
    box = re.search(r"box=(\[\[.*\]\])", cure)
    pairs = re.findall(r"(\w+)=([\w.]*\w)", cure.partition("pass ")[2])
    options = {key: math.inf if v == "math.inf" else ast.literal_eval(v) for key, v in pairs}
    return scheme, build(box=box and ast.literal_eval(box[1])), options


def outcome(scheme, build, model, rows, dt, error_of):
    mean, said = attempt(scheme, model, rows, dt)
    if mean is None and not isinstance(said, sv.filters.Breakdown):
        return "not for this model", str(said)
    error = math.inf if mean is None else error_of(mean)
    if error < CLOSE:
        return "close, and warned" if said else "close", f"{error:.3f} {said or ''}"
    if not said:
        return "silently off", f"{error:.3f}"
    if not (cure := cure_in(said, scheme, build)):
        return "warned, with no tried cure", f"{error:.3f} {said}"
    mean, again = attempt(cure[0], cure[1], rows, dt, **cure[2])
    after = math.inf if mean is None else error_of(mean)
    verdict = "cured" if after < CLOSE and not again else "the cure fails"
    return verdict, f"{error:.3f} → {after:.3f} {str(said).rpartition(': ')[2]} {again or ''}"


def main(names, seed, filters):
    schemes = [getattr(sv.schemes, name) for name in filters or dir(sv.schemes)]
    schemes, counts = [s for s in schemes if s.family.name == "filter"], {}
    for name in names or MODELS:
        steps, dt, box, build = MODELS[name]
        model = build()
        rows = model.simulate(steps, dt, seed=seed).observations
        mean, deviation, doubt = truth(build(box=box), rows, dt)
        print(f"{name}; the reference is sure to {doubt:.0e}", flush=True)
        if doubt > CLOSE / 10:
            sys.exit("That is too little.")

        def error_of(found, mean=mean, deviation=deviation):
            return (np.abs(found - mean) / deviation).max()

        for scheme in (s for s in schemes if not s.outside(model)):
            start = time.process_time()
            verdict, detail = outcome(scheme, build, model, rows, dt, error_of)
            counts.setdefault(scheme.name, Counter())[verdict] += 1
            seconds = time.process_time() - start
            print(f"  {scheme.name:18} {seconds:5.1f} s  {verdict}: {detail}", flush=True)
    total = sum(counts.values(), Counter())
    for name, count in (counts | {"all": total}).items():
        print(f"{name:18} {dict(count.most_common())}")
    return 0 if total and set(total) <= set(GOOD) else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="MODEL")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--filter", action="append", metavar="NAME")
    arguments = parser.parse_args()
    sys.exit(main(arguments.names, arguments.seed, arguments.filter))
