"""A problem's increments and its exact solution as files, for a solver that cannot be called."""

import io
import itertools
from collections.abc import Sequence

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.reference import Exact
from sdeverify.noise.brownian import Source
from sdeverify.noise.streams import stream

MAX_VALUES = 20_000_000
# t (N + 1,), X (N + 1, d, paths), dW and dZ (N, m, paths), I (N, m, m, paths)
Level = dict[str, Array]


def levels_of(problem: SDE, counts: Sequence[int], paths: int, seed: int) -> dict[int, Level]:
    """By the count of steps. All are on the same Brownian paths."""
    if problem.solution is None:
        raise InputError(
            f"{problem.name} has no exact solution to export. Give one as exact=, build the "
            "problem with sv.manufacture, or take a built-in one such as manufactured_1d."
        )
    finest, d, m = max(counts), problem.states, problem.noises
    if min(counts) < 1 or any(finest % n or (finest // n).bit_count() != 1 for n in counts):
        raise InputError("Each count of steps must be the least times a power of 2, as in 8,16,32.")
    values = sum(counts) * paths * (5 + 2 * d + 2 * m + m * m)
    if not 0 < values <= MAX_VALUES:
        raise InputError(
            f"That is {values:,} numbers, and the limits are 1 and {MAX_VALUES:,}. "
            "Change --paths or --steps."
        )
    path = Source(stream(seed, "export", problem.name), m, paths).draw(problem.T / finest, finest)
    start = np.tile(problem.x0[:, None], (1, 1, paths))
    exact = np.concatenate([start, Exact(problem.solution, m, paths).advance(0.0, path, finest)])
    levels = {}
    for count in sorted(set(counts)):
        steps = path.coarsened(count)
        products = steps.dW[:, :, None] * steps.dW[:, None] - steps.dt * np.eye(m)[..., None]
        levels[count] = {
            "t": steps.times,
            "X": exact[:: finest // count],
            "dW": steps.dW,
            "dZ": steps.dZ,
            "I": products / 2 + steps.area,
        }
    return levels


def as_npz(levels: dict[int, Level]) -> bytes:
    arrays = {f"{name}_{n}": array for n, level in levels.items() for name, array in level.items()}
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, N=np.array(list(levels)), **arrays)
    return file.getvalue()


def as_csv(levels: dict[int, Level]) -> bytes:
    """A row for each level, path and step, in that order."""
    lines: list[str] = []
    for count, level in levels.items():
        columns = _columns(level)
        lines += [] if lines else [",".join(["N", "path", "step", *columns])]
        table = np.stack(np.broadcast_arrays(*columns.values())).T
        for path, rows in enumerate(table.tolist(), 1):
            lines += [",".join(map(repr, [count, path, n, *row])) for n, row in enumerate(rows, 1)]
    return "".join(f"{line}\n" for line in lines).encode()


def _columns(level: Level) -> dict[str, Array]:
    t, X = level["t"][:, None], level["X"]
    states, noises = range(X.shape[1]), range(level["dW"].shape[1])
    columns = {"t": t[:-1], "dt": t[1:2]}
    for name in ("dW", "dZ"):
        columns |= {f"{name}{j + 1}": level[name][:, j] for j in noises}
    for j, k in itertools.product(noises, repeat=2):
        columns[f"I{j + 1}_{k + 1}"] = level["I"][:, j, k]
    columns |= {f"X{i + 1}": X[:-1, i] for i in states}
    return columns | {f"X{i + 1}_next": X[1:, i] for i in states}
