"""Gate the fixed-step SDE solvers of diffrax, torchsde and sdeint against their own claims.

    python benchmarks/libraries.py [--only PATTERN] [--json FILE]

It prints a Markdown table, and exits like `sdeverify gate`. With --json it saves after each solver,
and goes on from what the file already holds; `sdeverify report` turns the file into pages.
"""

import argparse
import re
import sys
import time
from collections import defaultdict
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path

import libraries_langevin

import sdeverify as sv
from sdeverify.core import storage
from sdeverify.core.records import order_text
from sdeverify.core.settings import Settings

ITO, STRATONOVICH = "ito", "stratonovich"
CLASSES = ("general", "commutative", "additive", "diagonal", "scalar", "1d")
# A class inherits the claim of the first of these that has one.
WIDER = {
    "general": (),
    "commutative": ("general",),
    "additive": ("commutative", "general"),
    "diagonal": ("commutative", "general"),
    "scalar": ("commutative", "general"),
    "1d": ("diagonal", "commutative", "general"),
}

# Claims are (strong, weak) by noise class.
EULER = {"general": (0.5, 1), "additive": (1, 1)}
HEUN = {"general": (0.5, 1), "commutative": (1, 1)}

# From the "SDE solver table" in diffrax's documentation. The docstrings agree where they speak.
DIFFRAX = [
    ("Euler", ITO, EULER),
    ("EulerHeun", STRATONOVICH, EULER),
    ("Heun", STRATONOVICH, HEUN),
    ("Midpoint", STRATONOVICH, HEUN),
    ("Ralston", STRATONOVICH, HEUN),
    ("ReversibleHeun", STRATONOVICH, HEUN),
    ("ItoMilstein", ITO, HEUN),
    ("StratonovichMilstein", STRATONOVICH, HEUN),
    ("SEA", STRATONOVICH, {"additive": (1, 1)}),
    ("ShARK", STRATONOVICH, {"additive": (1.5, 2)}),
    ("SRA1", STRATONOVICH, {"additive": (1.5, 2)}),
    ("GeneralShARK", STRATONOVICH, HEUN | {"additive": (1.5, 2)}),
    ("SPaRK", STRATONOVICH, HEUN | {"additive": (1.5, 2)}),
    ("SlowRK", STRATONOVICH, HEUN | {"commutative": (1.5, 2)}),
]
LANGEVIN = {"ALIGN": 2, "ShOULD": 3, "QUICSORT": 3}  # strong orders, from the docstrings


def special(strong, weak):
    return dict.fromkeys(("additive", "diagonal", "scalar"), (strong, weak))


# From each solver's strong_order and weak_order, which it prints as its repr. The documentation
# of reversible_heun says that its weak order is unknown.
TORCHSDE = [
    ("euler", None, ITO, EULER),
    ("milstein", None, ITO, special(1, 1)),
    ("milstein", {"grad_free": True}, ITO, special(1, 1)),
    ("milstein", None, STRATONOVICH, special(1, 1)),
    ("milstein", {"grad_free": True}, STRATONOVICH, special(1, 1)),
    ("srk", None, ITO, special(1.5, 1.5)),
    *[
        (method, None, STRATONOVICH, EULER | special(1, 1))
        for method in ("euler_heun", "heun", "midpoint", "log_ode")
    ],
    ("reversible_heun", None, STRATONOVICH, {"general": (0.5, None), "additive": (1, None)}),
]


def diffrax_solvers():
    import diffrax

    for name, calculus, claims in DIFFRAX:
        yield name, partial(sv.adapters.diffrax, getattr(diffrax, name)), calculus, claims


def torchsde_solvers():
    for method, options, calculus, claims in TORCHSDE:
        details = [calculus] * (method == "milstein") + list(options or ())
        label = f"{method} ({', '.join(details)})" if details else method
        yield label, partial(sv.adapters.torchsde, method, options), calculus, claims


def sdeint_solvers():
    """From the docstrings. Those of itoEuler and stratHeun give no order: these are the usual."""
    import sdeint

    first = {"general": (1, None)}
    explicit = partial(sdeint.stratKP2iS, gam=0.0, al2=0.0)
    smallest = {"1d": (1, None)}  # a fault here is a fault for general noise, and far cheaper
    for label, function, calculus, claims in [
        ("itoEuler", sdeint.itoEuler, ITO, {"general": (0.5, None), "additive": (1, None)}),
        ("stratHeun", sdeint.stratHeun, STRATONOVICH,
         {"general": (0.5, None), "commutative": (1, None)}),
        ("itoSRI2", sdeint.itoSRI2, ITO, first),
        ("stratSRS2", sdeint.stratSRS2, STRATONOVICH, first),
        ("stratKP2iS", sdeint.stratKP2iS, STRATONOVICH, first),
        ("stratKP2iS (gam=0, al2=0)", explicit, STRATONOVICH, smallest),
    ]:  # fmt: skip
        yield label, partial(sv.adapters.sdeint, function), calculus, claims


LIBRARIES = {"diffrax": diffrax_solvers, "torchsde": torchsde_solvers, "sdeint": sdeint_solvers}


def configurations():
    """(name, a function that gives the result)."""
    for library, solvers in LIBRARIES.items():
        for label, adapt, calculus, claims in solvers():
            for noise in CLASSES:
                source = next((c for c in (noise, *WIDER[noise]) if c in claims), None)
                if source:
                    name, (strong, weak) = f"{library} {label}: {noise}", claims[source]
                    claim = {"strong": strong, "weak": weak, "noise": noise, "calculus": calculus}
                    yield name, partial(verify, adapt, name=name, **claim)
    for solver, strong in LANGEVIN.items():
        name = f"diffrax {solver} (Langevin equations): additive"
        yield name, partial(libraries_langevin.verify, solver, strong, name)


def verify(adapt, **claim):
    scheme = adapt(**claim)
    if not scheme.whole_path:
        probed = sv.verify(scheme, evidence="probe")
        if probed.verdict == "fail":  # the ladder cannot undo a fault, and may take minutes
            return probed
    return sv.verify(scheme)


def cell(result):
    claimed = ", ".join(order_text(order) for order in result.claims.values())
    if result.verdict != "fail":
        return claimed if result.verdict == "pass" else f"{claimed} (inconclusive)"
    found = (result.found(claim) for claim in result.claims)
    return f"**{claimed} → {', '.join('?' if p is None else order_text(p) for p in found)}**"


def table(names, results):
    rows = defaultdict(dict)
    for name in names:
        solver, noise = name.rsplit(": ", 1)
        rows[solver][noise] = cell(results[name])
    lines = [f"| solver | {' | '.join(CLASSES)} |", "|---" * (len(CLASSES) + 1) + "|"]
    for solver, cells in rows.items():
        lines.append(f"| {solver} | {' | '.join(cells.get(c, '–') for c in CLASSES)} |")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", default="", help="a regular expression for the names")
    parser.add_argument("--json", type=Path)
    options = parser.parse_args()
    chosen = [entry for entry in configurations() if re.search(options.only, entry[0])]
    if not chosen:
        parser.error(f"no name matches {options.only!r}")
    saved = storage.read(options.json).schemes if options.json and options.json.exists() else ()
    results = {result.name: result for result in saved}
    versions = {name: metadata.version(name) for name in (*LIBRARIES, "jax", "torch")}
    for name, check in chosen:
        if name in results:
            continue
        start = time.process_time()
        replay = f"python benchmarks/libraries.py --only '{re.escape(name)}'"
        result = results[name] = replace(check(), replay=replay)
        shown = result.headline if result.verdict == "pass" else result
        print(f"{time.process_time() - start:5.1f} s  {shown}", file=sys.stderr, flush=True)
        if options.json:
            run = storage.new_run(results.values(), Settings())
            storage.write(replace(run, versions={**run.versions, **versions}), options.json)
    names = [name for name, _ in chosen]
    print(table(names, results), end="\n\n")
    print(", ".join(f"{name} {version}" for name, version in versions.items()))
    verdict = storage.new_run(results[name] for name in names).verdict
    return {"pass": 0, "fail": 1, "inconclusive": 3}[verdict]


if __name__ == "__main__":
    sys.exit(main())
