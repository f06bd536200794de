"""Runs a discrete-time model backwards: the x for which transition(t, x, w) is a given point.

Newton's method with step halving, on all points at once; those that are done drop out.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.discrete import DiscreteModel
from sdeverify.symbolic.fields import Field, compile_entries

_ITERATIONS = 40
_TOLERANCE = 1e-6  # of a step, in standard deviations of the state


@lru_cache(maxsize=16)
def _map_and_jacobian(model: DiscreteModel) -> Field:
    """In one function, as they share most of their work."""
    f = model.formulas["transition"]
    entries = [*f, *f.jacobian(model.state)]
    return compile_entries(entries, (len(entries),), model.time, (*model.state, *model.shocks))


def invert(
    model: DiscreteModel, t: float, target: Array, w: Array, guess: Array, scale: Array
) -> tuple[Array, Array]:
    """The solutions (d, n) and det ∂f/∂x there (n,); both are NaN where none was found.

    `target` and `guess` are (d, n), `w` is (k, n), and `scale` (d,) is the state's spread.
    """
    d, n = target.shape
    field, scale = _map_and_jacobian(model), scale[:, None]
    found = np.full((d + 1, n), np.nan)
    active, point = np.arange(n), np.concatenate([guess, w])
    best: Array = np.full(n, np.inf)
    taken: Array = np.zeros((d, n))
    for remaining in reversed(range(_ITERATIONS)):
        values = field(t, point)
        residual = values[:d] - target
        step, determinant = _solve(values[d:], residual)
        done = (np.abs(step) <= _TOLERANCE * scale).all(axis=0)
        misfit = ((residual / scale) ** 2).sum(axis=0)
        better = done | (misfit < best)
        point[:d] -= np.where(better, step, -taken / 2)
        best, taken = np.fmin(best, misfit), np.where(better, step, taken / 2)
        if 2 * np.count_nonzero(done) > done.size or not remaining:
            kept, left = np.flatnonzero(done), np.flatnonzero(~done)
            for row, value in zip(found, [*point[:d], determinant], strict=True):
                row[active[kept]] = value[kept]
            if not len(left):
                break
            active, point, target, best, taken = (
                a.take(left, axis=-1) for a in (active, point, target, best, taken)
            )
    return found[:d], found[d]


def _solve(jacobian: Array, residual: Array) -> tuple[Array, Array]:
    """By Cramer's rule, from the Jacobian's entries in rows."""
    if len(residual) == 1:
        return residual / jacobian, jacobian[0]
    (a, b, c, d), (r, s) = jacobian, residual
    determinant = a * d - b * c
    return np.stack([d * r - b * s, a * s - c * r]) / determinant, determinant
