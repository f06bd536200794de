"""`solve_bdsde`: one problem on a given path of B, on a grid refined until it matters little."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdeverify.core import catalogue, progress
from sdeverify.core.arguments import is_whole
from sdeverify.core.arrays import Array
from sdeverify.core.display import Displayed, View, series
from sdeverify.core.errors import InputError, SchemeError
from sdeverify.core.records import Figure
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.simulation.direct import finite_differences
from sdeverify.families.bdsde.simulation.forward import is_separable
from sdeverify.families.bdsde.simulation.generated import TwoSidedStep
from sdeverify.families.bdsde.simulation.grid import MAX_NODES, MAX_POINTS, Grid, Mesh, require_grid
from sdeverify.families.bdsde.simulation.stability import Stiffness, require_stable_forward_step
from sdeverify.families.bdsde.simulation.sweep import exact_state
from sdeverify.families.bdsde.simulation.view import Path
from sdeverify.noise.brownian import Brownian
from sdeverify.noise.quadrature import lattice

MOST_VALUES = 2**27  # in a solution
SHARE = 0.02  # of dt^order, the size of the error in time, that the grid may add


@dataclass(frozen=True, eq=False)
class Solution(Displayed):
    """u(t, x) and σᵀ∇u, which are Y and Z for X started at x at time t.

    `y` is (times, points), or (times, points of x1, points of x2). In two dimensions `z` has the
    components of W as its second axis. If B has an axis of paths, so do they, last.
    """

    t: Array
    x: Any  # the points; in two dimensions, those of each axis
    y: Array = field(repr=False)
    z: Array = field(repr=False)
    exact_y: Array | None = field(repr=False)  # on the same path, if the problem has a solution
    exact_z: Array | None = field(repr=False)
    grid: str
    spatial_error: float | None  # of Y, by comparison with a better grid; None if you set `points`

    def __repr__(self) -> str:
        return f"<BDSDE solution: y of shape {self.y.shape}; {self.grid}>"

    def _view(self) -> View:
        """On the first path of B, and in two dimensions along the middle line in x1."""
        plane = isinstance(self.x, tuple)
        x, middle = (self.x[0], len(self.x[1]) // 2) if plane else (self.x, 0)
        where = f"At x2 = {self.x[1][middle]:.3g}. " if plane else ""
        where += "On the first path of B." if self.y.ndim > 2 + plane else ""

        def line(values: Array) -> Array:
            return (values[:, middle] if plane else values).reshape(len(x), -1)[:, 0]

        columns, figures = {"x": x}, []
        stops = np.unique(np.linspace(0, len(self.t) - 1, 3).astype(int))
        for name, found, exact in (("Y", self.y, self.exact_y), ("Z", self.z, self.exact_z)):
            part = np.s_[:, 0] if plane and name == "Z" else np.s_[:]
            curves = [series(f"t = {self.t[n]:.3g}", x, line(found[part][n])) for n in stops]
            columns[f"{name} at t = 0"] = line(found[part][0])
            if exact is not None:
                columns[f"exact {name}"] = line(exact[part][0])
                curves.append(series("exact at t = 0", x, line(exact[part][0]), "points"))
            label = "Z1" if plane and name == "Z" else name
            figures.append(Figure(label, "x1" if plane else "x", label, tuple(curves), where))
        rows = [{name: float(each[i]) for name, each in columns.items()} for i in range(len(x))]
        return View(f"BDSDE solution in {len(self.t) - 1} step(s); {self.grid}", rows, figures)


@progress.shown("solving a BDSDE")
def solve_bdsde(
    problem: BDSDE | str,
    B: Any,
    scheme: BDSDEScheme | str | None = None,
    *,
    steps: int | None = None,
    x: Any = None,
    grid: Grid | None = None,
) -> Solution:
    """Solve a BDSDE backwards along a path of B.

    B: its values at evenly spaced times from 0 to T, with shape (times,), (times, noises) or
        (times, noises, paths). It is taken to be linear between them.
    scheme: a BDSDE scheme, a built-in's name, or "finite-differences". By default, the expansion
        of order 1 if that order holds on the problem, else that of order 1/2.
    steps: how many to take, by default one for each increment of B. With fewer, the values between
        supply the integrals, such as dZ, that higher orders need.
    x: where to return the solution, inside the problem's region or domain; by default, 41 points
        across it. In two dimensions, a pair of axes (values of x1, values of x2), not a list of
        points: the solution is returned at every combination.
    """
    problem = catalogue.find(problem)
    if not isinstance(problem, BDSDE):
        raise InputError(f"The problem must be an sv.BDSDE; got {type(problem).__name__}.")
    chosen = _scheme(scheme, problem)
    chosen.accept(problem)
    grid = (chosen.grid or Grid()) if grid is None else grid
    require_grid(grid)
    if chosen is finite_differences:
        if grid.interpolation not in (None, "linear") or grid.points is None:
            raise InputError("Finite differences take their points alone: grid=sv.Grid(points=33).")
        grid = Grid(points=grid.points, interpolation="linear")
    values, coordinates = _values(B, problem), _coordinates(x, problem)
    path = Path(Polygon(values, _steps(steps, len(values) - 1), problem.T), values[0])
    shape = tuple(map(len, coordinates))
    if (path.steps + 1) * np.prod(shape, dtype=float) * path.paths > MOST_VALUES:
        raise InputError(
            f"The solution would hold more than {MOST_VALUES:.1e} values. Ask for fewer points x, "
            "or solve for fewer paths at a time."
        )

    if chosen is not finite_differences:  # which takes no step of X
        require_stable_forward_step(problem, path.steps)

    def on(mesh: Mesh) -> Array:
        to_x, stiffness = mesh.interpolation_to(coordinates), Stiffness(chosen, mesh, path)
        states = np.empty((path.steps + 1, 1 + problem.dimension, math.prod(shape), path.paths))
        with np.errstate(all="ignore"):
            for n, y, z in stiffness.states():
                states[n, 0], states[n, 1:] = to_x(y), to_x(z)
        stiffness.require_stable(to_x)
        return states

    mesh, error = Mesh(problem, grid), None
    states = on(mesh)
    # The better grid has other nodes; a rule that the user chose is no error to refine away.
    while grid.points is None:
        finer = Mesh(problem, grid, mesh.refinement + 1)
        previous, mesh, states = states, finer, on(finer)
        error = float(np.abs(states[:, 0] - previous[:, 0]).max())
        order = chosen.claims.get("strong Y", 1)
        wanted = SHARE * (path.dt / problem.T) ** order * np.abs(states[:, 0]).max()
        if error <= wanted or not (np.isfinite(states).all() or np.isfinite(previous).all()):
            break
        if mesh.is_finest:
            warnings.warn(
                f"The spatial error of {problem.name} is not negligible: about {error:.1e} with "
                f"{mesh}. {_finer_grid(mesh)}",
                stacklevel=2,
            )
            break
    if not np.isfinite(states).all():
        raise SchemeError(
            f"{chosen.name} on {problem.name} gave values that are not finite with {path.steps} "
            "steps. Take more steps, and check that the equation's solution does not blow up."
        )

    def split(both: Array | None) -> tuple[Any, Any]:
        if both is None:
            return None, None
        both = both.reshape(*both.shape[:2], *shape, *([-1] if np.ndim(B) == 3 else []))
        return both[:, 0], both[:, 1] if problem.dimension == 1 else both[:, 1:]

    exact = None
    if problem.exact is not None:
        exact = exact_state(problem, path, range(path.steps + 1), lattice(coordinates))
    times = np.linspace(0, problem.T, path.steps + 1)
    where = coordinates[0] if problem.dimension == 1 else tuple(coordinates)
    return Solution(times, where, *split(states), *split(exact), str(mesh), error)


def _finer_grid(mesh: Mesh) -> str:
    """More points alone do not help where the quadrature is what misses a kink."""
    problem = mesh.problem
    points = min(2 * mesh.shape[0] - 1, MAX_POINTS[problem.dimension])
    if mesh.has_even_nodes:
        return f"Set more points, as in sv.Grid(points={points})."
    if problem.domain is not None and is_separable(problem):
        return "Leave the quadrature and nodes out of sv.Grid: they do not resolve the boundary."
    nodes = MAX_NODES if problem.dimension == 1 else min(2 * mesh.nodes, MAX_NODES)
    if mesh.grid.quadrature == "binomial":
        return f"Set more points, as in sv.Grid(points={points}), without the binomial tree."
    return (
        f"Set more points and more nodes, as in sv.Grid(points={points}, nodes={nodes}), and "
        "smooth any kink or jump in the data."
    )


class Polygon(Brownian):
    """The path that is linear between `values`, (times, noises, paths), in `steps` steps."""

    def __init__(self, values: Array, steps: int, span: float) -> None:
        super().__init__(span / steps, steps, *values.shape[1:])
        shape = (steps, -1, *values.shape[1:])
        before, after = values[:-1].reshape(shape), values[1:].reshape(shape)
        self._before, self._after = before - before[:, :1], after - before[:, :1]

    def _compute(self, integral: str) -> Array:
        a, b = self._before, self._after
        if integral == "dW":
            return b[:, -1]
        if integral == "dZ":
            return self.dt * (a + b).mean(axis=1) / 2
        if integral == "dQ":
            return self.dt * (a * a + a * b + b * b).mean(axis=1) / 3
        cross = np.einsum("nsjp,nskp->njkp", a, b)
        return (cross - cross.swapaxes(1, 2)) / 2


def _scheme(scheme: BDSDEScheme | str | None, problem: BDSDE) -> BDSDEScheme:
    if isinstance(scheme, BDSDEScheme):
        return scheme
    if scheme is None:
        order = 1 if not problem.g_uses_z and problem.noises_commute else 0.5
        return BDSDEScheme(
            name=f"the expansion of order {order}",
            function=TwoSidedStep(order),
            stated={"strong_y": order},
            noise="general",
            g="yz",
            bounded=True,
        )
    if isinstance(scheme, str) and scheme == finite_differences.name:
        return finite_differences
    if isinstance(scheme, str) and isinstance(named := catalogue.scheme(scheme), BDSDEScheme):
        return named
    raise InputError(
        "The scheme must be one for BDSDEs, such as sv.schemes.bdsde_first, or "
        f'"{finite_differences.name}"; got {scheme!r}.'
    )


def _numbers(what: str, given: Any) -> Array:
    try:
        values = np.array(given)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "fiu" or not values.size or not np.isfinite(values).all():
        raise InputError(f"{what} must be an array of finite real numbers, and not empty.")
    return values.astype(float)


def _values(B: Any, problem: BDSDE) -> Array:
    given = _numbers("B", B)
    values = given.reshape(*given.shape, *[1] * (3 - given.ndim))
    if values.ndim != 3 or len(values) < 2 or values.shape[1] != problem.noises:
        raise InputError(
            f"B must hold the path at two or more times, with shape (times, {problem.noises}) or "
            f"(times, {problem.noises}, paths); got {given.shape}."
        )
    return values


def _steps(steps: int | None, increments: int) -> int:
    if steps is not None and not (is_whole(steps) and steps > 0 and increments % steps == 0):
        raise InputError(f"steps must divide the {increments} increments of B; got {steps!r}.")
    return steps or increments


def _coordinates(x: Any, problem: BDSDE) -> list[Array]:
    box = problem.domain or problem.region
    if x is None:
        return [np.linspace(low, high, 41) for low, high in box]
    if problem.dimension > 1 and not (hasattr(x, "__len__") and len(x) == problem.dimension):
        raise InputError(
            "In two dimensions x is a pair of axes, (values of x1, values of x2), not a list of "
            "points. The solution is returned at every combination."
        )
    coordinates = [_numbers("x", axis).ravel() for axis in ([x] if problem.dimension == 1 else x)]
    for axis, (low, high) in zip(coordinates, box, strict=True):
        if problem.period is None and not (low <= axis.min() and axis.max() <= high):
            cure = "" if problem.domain else " Give the problem a wider region=(low, high)."
            raise InputError(f"x must lie in [{low:g}, {high:g}].{cure}")
    return coordinates
