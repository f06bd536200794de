"""What a grid must know of a BDSDE's forward process: its coefficients, reach and stiffness."""

import itertools
import math
from typing import Any

import numpy as np
import sympy as sp

from sdeverify.core.errors import InputError
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.equations.numeric import numeric, stacked
from sdeverify.noise.quadrature import lattice
from sdeverify.stats.estimate import BLOWN_UP

TIMES = 33  # at which coefficients that depend on t are searched for their extremes


def forward_coefficients(problem: BDSDE, t: Any, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """b (dimension, points) and σ (dimension, dimension, points) at x (dimension, points)."""
    v = problem.variables
    function = problem.compiled(
        "forward", lambda: numeric([v.t, *v.x], [*problem.drift, *problem.sigma])
    )
    with np.errstate(all="ignore"):
        values = stacked(function(t, *x), x.shape[1:], like=x)
    return values[: len(x)], values[len(x) :].reshape(len(x), len(x), -1)


def at_all_times(problem: BDSDE, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(t, x), with each point repeated at times across [0, T] if b or σ depends on t."""
    times = np.linspace(0, problem.T, TIMES if problem.is_timed else 1)
    return times.repeat(x.shape[1]), np.tile(x, len(times))


def is_separable(problem: BDSDE) -> bool:
    """Whether each component of X moves on its own, so that expectations go axis by axis."""
    return bool(problem.sigma.is_diagonal()) and all(
        problem.drift[i].free_symbols | problem.sigma[i, i].free_symbols <= {problem.variables.t, x}
        for i, x in enumerate(problem.variables.x)
    )


def forward_stiffness(problem: BDSDE) -> float:
    """The greatest rate at which the drift pulls paths together, over the region.

    The step of X is explicit, so it pushes them apart instead if dt exceeds about 2 / rate.
    """
    v, d = problem.variables, problem.dimension
    slopes = problem.compiled(
        "drift slopes",
        lambda: numeric([v.t, *v.x], [b.diff(x) for b in problem.drift for x in v.x]),
    )
    t, x = at_all_times(problem, lattice([np.linspace(*ends, 17) for ends in problem.region]))
    with np.errstate(all="ignore"):
        jacobians = np.nan_to_num(stacked(slopes(t, *x), x.shape[1:]), posinf=0, neginf=0)
    rates = np.linalg.eigvals(jacobians.T.reshape(-1, d, d))
    return float(np.abs(rates[rates.real < 0]).max(initial=0))


def reached_box(problem: BDSDE, deviations: float) -> list[list[float]]:
    """The region, with each face pushed outwards as fast as X is at all likely to move."""
    box, moves = np.array(problem.region), 32
    reach = deviations * math.sqrt(problem.T)
    box += problem.T * _transport(problem)
    for _ in range(moves):
        x = lattice([np.linspace(low, high, 9) for low, high in box])
        spread = reach * np.linalg.norm(
            forward_coefficients(problem, *at_all_times(problem, x))[1], axis=1
        )
        for i, (side, sign) in itertools.product(range(len(box)), enumerate((-1, 1))):
            face = x[:, x[i] == (x[i].max() if side else x[i].min())]
            carried = _carried(problem, face, i, sign, problem.T / moves)
            box[i, side] += sign * (spread[i].max() / moves + carried)
        if not np.abs(box).max() < BLOWN_UP:
            raise InputError(
                f"The forward process of {problem.name} leaves every grid: its drift or sigma "
                "grows too fast, or is not finite. Give a bounded domain, or change variables."
            )
    return box.tolist()


def _carried(problem: BDSDE, face: np.ndarray, axis: int, sign: int, dt: float) -> float:
    """How far the drift carries a face outwards in dt. It stops where the drift turns back."""

    def speed(distance: float) -> float:
        moved = face.copy()
        moved[axis] += sign * distance
        drift = forward_coefficients(problem, *at_all_times(problem, moved))[0]
        return float((sign * drift[axis]).clip(0).max())

    distance = dt * speed(0)
    while 0 < distance < math.inf and speed(distance / 2) == 0:
        distance /= 2
    return distance


def _transport(problem: BDSDE) -> np.ndarray:
    """(dimension, 2): the least and greatest drift σ ∂f/∂z, which moves u as b does, and 0.

    The terminal data on the region stand in for the solution, which is not known yet.
    """
    v, h = problem.variables, problem.terminal

    def build() -> Any:
        along = {v.y: h, **dict(zip(v.z, problem.z_of(h), strict=True))}
        drift = problem.sigma * sp.Matrix([problem.f.diff(z) for z in v.z])
        return numeric(v.data, list(drift.xreplace(along)))

    ranges = ((0, problem.T), (-1, 1), *problem.region)
    t, B, *x = lattice([np.linspace(*ends, 5) for ends in ranges])
    with np.errstate(all="ignore"):
        drift = problem.compiled("transport", build)(t, *x, *[B] * 2 * problem.noises)
    speeds = np.nan_to_num(stacked(drift, t.shape), posinf=0, neginf=0)
    return np.column_stack([speeds.min(axis=1, initial=0), speeds.max(axis=1, initial=0)])
