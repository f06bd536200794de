"""Theorems 3.2, 3.5 and 3.6 of Bao, Cao and Han, as limits of the BSDE filter's two systems.

Each theorem is an identity. Its two sides must approach each other at the order of the step, on a
nonlinear model with correlated noise for which Ẽ[φ(U_T) Q_T | V] is known in closed form. The gap
is taken relative to Ẽ[Q_T | V], whose size varies widely from record to record. It is measured
in L¹, as in the paper's proofs.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Errors, Study, Target, climb
from sdeverify.families.filter.catalogue.correlated import CorrelatedBenes, benes_correlated
from sdeverify.families.filter.checks.study import own_code
from sdeverify.families.filter.declaration import Filter
from sdeverify.families.filter.simulation.interface import Breakdown

IDENTITIES = {
    "3.2": "Y_0(x) = Ẽ[φ(U_T) Q_T | V, U_0 = x]",
    "3.5": "⟨Y_t, Ȳ_t⟩ = ⟨Y_0, Ȳ_0⟩",
    "3.6": "⟨Ȳ_T, φ⟩ = Ẽ[φ(U_T) Q_T | V]",
}
_FREQUENCY, _PHASE = 1.3, 0.4  # φ(x) = cos(frequency·x + phase)
_STARTS = np.array([-1.0, -0.3, 0.4, 1.1])
_SIZES = [2**k for k in range(3, 11)]
_PATHS, _WINDOW, _SUBSTEPS = 1024, 5, 4


def theorem_checks(theorem: str, scheme: Filter, settings: Settings) -> list[Check]:
    model = benes_correlated()
    study = Study(
        problem=model.name,
        sample=partial(_gaps, theorem, scheme),
        sizes=_SIZES,
        cost=lambda sizes, refinement: sum(sizes) * 1.5**refinement,
        work_limit=16 * _PATHS * sum(_SIZES[:_WINDOW]),
        span=model.T,
        window=_WINDOW,
        paths=_PATHS,
        chunk=lambda sizes, refinement: 2**16 // sizes[-1],
        floor_cure="Raise the budget.",
    )
    label = f"the gap in {IDENTITIES[theorem]}"
    (check,) = climb(study, [Target("theorem", "", 1, "gap", 1, label=label)], settings)
    summary = f"{theorem}, {IDENTITIES[theorem]}: the gap has {check.summary}"
    return [replace(check, summary=summary)]


def _phi(x: Array) -> Array:
    return np.cos(_FREQUENCY * x + _PHASE)


def _exact(fine: Array, T: float, start: Array | None) -> tuple[Array, Array]:
    """Ẽ[φ Q | V] and Ẽ[Q | V], each (starts, paths)."""
    mass, wave = CorrelatedBenes().transform(np.array([0, _FREQUENCY]), fine, T / len(fine), start)
    return (np.exp(1j * _PHASE) * wave).real, mass.real


def _gaps(
    theorem: str,
    scheme: Filter,
    sizes: Sequence[int],
    paths: int,
    rng: np.random.Generator,
    refinement: int,
) -> dict[str, Errors]:
    model, start = benes_correlated(), _STARTS if theorem == "3.2" else None
    parts = sizes[-1] * (1 if theorem == "3.5" else _SUBSTEPS * 2**refinement)
    fine = model.simulate(parts, paths=paths, seed=rng).observations
    exact, mass = _exact(fine, model.T, start)
    rough, _ = _exact(fine[::2] + fine[1::2], model.T, start)
    gaps = np.full((len(sizes), paths), np.nan)
    for level, steps in enumerate(sizes):
        rows = fine.reshape(steps, -1, *fine.shape[1:]).sum(1)
        try:
            with own_code():
                found = _side(theorem, scheme.start(model, model.T / steps, paths=paths), rows)
        except Breakdown:
            continue
        gaps[level] = _size((found - (found[0] if theorem == "3.5" else exact)) / mass)
    return {"gap": Errors(gaps, None if theorem == "3.5" else _size((rough - exact) / mass)[None])}


def _side(theorem: str, running: Any, rows: Array) -> Array:
    """The identity's left side, (points, paths): at each start, at five times, or at the end."""
    solver, grid = running.filter, running.filter.grid
    if theorem == "3.6":
        for row in rows:
            running.advance(row[None])
        return _phi(grid.x) @ solver.values * grid.cell * np.exp(solver.log_mass)
    Y = solver.backward(_phi, rows)
    if theorem == "3.2":
        return grid.interpolation(_STARTS[None]) @ Y.values[0] * np.exp(Y.log_scale[0])
    products = []
    for n in range(len(rows) + 1):
        if n:
            running.advance(rows[n - 1][None])
        if 4 * n % len(rows) == 0:
            scale = grid.cell * np.exp(Y.log_scale[n] + solver.log_mass)
            products.append((Y.values[n] * solver.values).sum(0) * scale)
    return np.array(products)


def _size(gaps: Array) -> Array:
    return np.sqrt((gaps**2).mean(0))
