"""The backward sweep: a scheme's steps from T to 0 on a grid, for many paths of B at once."""

import traceback
from collections.abc import Iterator
from pathlib import Path as FilePath
from typing import Any

import numpy as np

from sdeverify.core import progress
from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError, SchemeError
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.equations.numeric import numeric
from sdeverify.families.bdsde.simulation.grid import Mesh
from sdeverify.families.bdsde.simulation.view import (
    BackwardNoise,
    Earlier,
    Equation,
    Expectation,
    Path,
    Times,
)

MODERATE = 1e6  # times the terminal data; beyond it, NaN is put down to blow-up

# (n, y, z) at time n·dt, from the last time to the first. z is (d, points, paths).
States = Iterator[tuple[int, Array, Array]]


def sweep(scheme: BDSDEScheme, mesh: Mesh, path: Path, start: Array | None = None) -> States:
    """The states of a scheme, from the terminal data or from `start`, (1 + d, points, paths).

    It may change an array in place once the next has been asked for.
    """
    problem, flat = mesh.problem, scheme.noise == "1d"
    eq = Equation(mesh, path.final, flat)
    past: tuple[Earlier, ...] = ()
    y, z = terminal_state(mesh, path) if start is None else (start[0], start[1:])
    limit = MODERATE * max(1.0, np.abs(y).max(), np.abs(z).max())
    yield path.steps, y, z
    moderate = True
    for n in reversed(range(path.steps)):
        progress.tick()
        t = path.time(n)
        w, E = BackwardNoise(path, n, flat), Expectation(mesh, t, path.dt, flat)
        arguments: list[Any] = [eq, t, y, z[0] if flat else z, path.dt, w, E]
        if scheme.history:  # copies, as the step may change its arguments
            now = Earlier(path.time(n + 1), w.B_next.copy(), y.copy(), arguments[3].copy(), w, E)
            arguments.append(past)
            past = (now, *past)[: scheme.history]
        try:
            result = scheme.function(*arguments)
        except InputError:
            raise
        except Exception as error:
            cause = f"raised {type(error).__name__}: {error}{_place(error, scheme)}"
            raise _breakdown(scheme, problem, t, cause) from error
        y, z = _checked(scheme, problem, t, result, y.shape)
        if moderate and not (_is_below(y, limit) and _is_below(z, limit)):
            moderate = False
            if (np.isnan(y).any(axis=0) | np.isnan(z).any(axis=(0, 1))).all():
                raise _breakdown(scheme, problem, t, "returned NaN on every path")
        impose_boundary(eq, t, path.values[n], y)
        yield n, y, z


def _is_below(values: Array, limit: float) -> bool:
    """The length bounds every entry, and is quicker to take."""
    return bool(np.vdot(values, values) ** 0.5 < limit or np.abs(values).max() < limit)


def one_step(scheme: BDSDEScheme, mesh: Mesh, path: Path, n: int, start: Array) -> Array:
    """Step n alone, as if a sweep began with it. The states are (1 + d, points, paths)."""
    *_, (_, y, z) = sweep(scheme, mesh, path.step(n), start.copy())
    return np.concatenate([y[None], z])


def terminal_state(mesh: Mesh, path: Path) -> tuple[Array, Array]:
    problem, h = mesh.problem, mesh.problem.terminal
    state = path.evaluate(problem, "terminal", lambda: [h, *problem.z_of(h)], path.steps, mesh.x)
    eq = Equation(mesh, path.final, flat=False)
    at_end = (problem.T, path.final, state[0], state[1:])
    for what, values in (("terminal data", state), ("f", eq.f(*at_end)), ("g", eq.g(*at_end))):
        if not np.isfinite(values).all():
            box = " × ".join(f"[{axis.low:.3g}, {axis.high:.3g}]" for axis in mesh.axes)
            raise InputError(
                f"In the problem {problem.name}, the values of {what} at the final time are not "
                f"all finite on the grid, which covers {box}. Give data that are smooth there, "
                "or a bounded domain."
            )
    return state[0], state[1:]


def impose_boundary(eq: Equation, t: float, B: Array, y: Array) -> None:
    """From the boundary X does not move, so Y is the boundary data."""
    problem, mesh, v = eq.problem, eq.mesh, eq.problem.variables
    if problem.domain is not None:
        data = problem.compiled("boundary", lambda: numeric(v.data, [problem.boundary]))
        y[mesh.edge] = data(t, *mesh.x[:, mesh.edge, None], *B, *eq.B_T)[0]


def exact_state(problem: BDSDE, path: Path, n: Times, x: Array) -> Array:
    """Y, then each component of Z, at the points x: (1 + d, points, paths), for each time."""
    u = problem.exact
    return path.evaluate(problem, "exact", lambda: [u, *problem.z_of(u)], n, x)


def _checked(
    scheme: BDSDEScheme, problem: BDSDE, t: float, result: Any, field: tuple[int, ...]
) -> tuple[Array, Array]:
    if not isinstance(result, (tuple, list)) or len(result) != 2:
        cause = f"returned {type(result).__name__}, not the pair (y, z)"
        raise _breakdown(scheme, problem, t, cause)
    z_shape = field if scheme.noise == "1d" else (problem.dimension, *field)
    for name, value, shape in (("y", result[0], field), ("z", result[1], z_shape)):
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiu":
            kind = getattr(value, "dtype", type(value).__name__)
            cause = f"returned {name} of type {kind}, not a real array"
            raise _breakdown(scheme, problem, t, cause)
        if value.shape != shape:
            axes = "(points, paths)" if len(shape) == 2 else "(dimension, points, paths)"
            cause = f"returned {name} of shape {value.shape}; it must be {axes} = {shape}"
            raise _breakdown(scheme, problem, t, cause)
    y, z = (np.require(value, float, "W") for value in result)
    return y, z.reshape(problem.dimension, *field)


def _breakdown(scheme: BDSDEScheme, problem: BDSDE, t: float, cause: str) -> SchemeError:
    return SchemeError(f"{scheme.name} on {problem.name}, in the step back to t = {t:g}, {cause}")


def _place(error: Exception, scheme: BDSDEScheme) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == scheme.source]
    return f" ({FilePath(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
