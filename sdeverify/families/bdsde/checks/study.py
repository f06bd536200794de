"""Errors of Y and Z over a region of x, at several step sizes on shared paths of B.

A few further paths are run again on a better grid, against a coarser reference. The change in
their errors is the floor: what the grid and the reference may contribute.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.core.settings import Settings
from sdeverify.evidence.study import Errors, Study
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.simulation.direct import splitting
from sdeverify.families.bdsde.simulation.forward import forward_stiffness
from sdeverify.families.bdsde.simulation.grid import Grid, Mesh
from sdeverify.families.bdsde.simulation.sweep import States, exact_state, sweep
from sdeverify.families.bdsde.simulation.view import Path
from sdeverify.noise.brownian import Brownian, Source
from sdeverify.noise.quadrature import lattice
from sdeverify.noise.streams import stream
from sdeverify.stats.estimate import BLOWN_UP

MOST_STEPS = 2**10  # at the default budget
MOST_STIFFNESS = 2**7  # rate × T; the ladder starts at as many steps
MOST_WORK = 6e8  # values of a field, for all the looks of one ladder
FLOOR_PATHS = 8
NEGLIGIBLE = 0.02  # the grid's error, as a share of the time step's
BLOCK = 2**14  # values in one field; more would leave the processor's cache
MOST_INCREMENTS = 2**20  # held at once
REFERENCE_WORK = 20  # evaluations of the coefficients in one step of the reference
# Where the nodes fall in their cells changes an interpolation error by up to this share. No
# sampling shows that, so the fit is told of it through the floor.
SCATTER = 0.15
SPATIAL_ERROR = "spatial error not negligible"


def sample_points(problem: BDSDE) -> list[Array]:
    """Midpoints of equal cells of the region, along each axis."""
    count = 14 if problem.dimension == 1 else 6
    return [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in problem.region]


def on_region(mesh: Mesh, states: States, every: int) -> Array:
    """Y and Z at each `every`-th time before T: (times, 1 + d, sample points, paths)."""
    to_region = mesh.interpolation_to(sample_points(mesh.problem))
    kept = [to_region(np.concatenate([y[None], z])) for n, y, z in states if n % every == 0]
    return np.array(kept[:0:-1])


def strong_sizes(errors: Array) -> dict[str, Array]:
    """The root mean square over the region, and the largest over the times: (paths,)."""
    squares = (errors**2).mean(axis=2)
    return {
        "strong Y": np.sqrt(squares[:, 0].max(axis=0)),
        "strong Z": np.sqrt(squares[:, 1:].sum(axis=1).max(axis=0)),
    }


def weak_differences(found: Array, true: Array) -> dict[str, Array]:
    """The errors of the first two powers at some points of the region: (components, paths)."""
    stride = 2 if len(found) == 2 else 5
    found, true = found[:, ::stride], true[:, ::stride]
    powers = np.stack([found - true, (found**2 - true**2) / 2], axis=1)
    paths = powers.shape[-1]
    return {"weak Y": powers[0].reshape(-1, paths), "weak Z": powers[1:].reshape(-1, paths)}


class TimeErrors:
    """The sampler of one scheme on one problem."""

    def __init__(self, scheme: BDSDEScheme, problem: BDSDE, settings: Settings) -> None:
        self.scheme, self.problem, self.settings = scheme, problem, settings
        self.grid = scheme.grid or Grid()
        self.base = 0  # the refinement that the ladder counts from
        self.base_steps = math.inf  # the level that it was chosen for
        self.mesh = cache(partial(Mesh, problem))  # (grid, refinement) -> Mesh

    def refined(self, refinement: int) -> Mesh:
        """The ladder's mesh after so many refinements, or the last that there is."""
        meshes = (self.mesh(self.grid, self.base + k) for k in range(refinement + 1))
        return next(m for m in meshes if m.is_finest or m.refinement == self.base + refinement)

    def for_window(self, sizes: Sequence[int], refinement: int) -> Mesh:
        """A boundary layer is √dt wide, so there Δx falls by √2 whenever the step is halved."""
        if self.refined(0).has_even_nodes and sizes[-1] > self.base_steps:
            refinement += round(math.log2(sizes[-1] / self.base_steps))
        return self.refined(refinement)

    def better(self, mesh: Mesh) -> Mesh:
        return self.mesh(*mesh.better())

    def negligible_from(self, steps: int) -> int:
        """The first refinement at which the grid matters little beside halving the step."""
        rng = stream(self.settings.seed, "grid", self.problem.name)
        noise = Source(rng, self.problem.noises, 4).draw(self.problem.T / steps, steps)

        @cache
        def start(mesh: Mesh, noise: Brownian) -> Array:
            return on_region(mesh, sweep(self.scheme, mesh, Path(noise)), noise.steps)

        refinement = 0
        with np.errstate(all="ignore"):
            while not (mesh := self.mesh(self.grid, refinement)).is_finest:
                best = start(self.better(mesh), noise)
                in_time = np.linalg.norm(best - start(self.better(mesh), noise.halved))
                in_space = np.linalg.norm(best - start(mesh, noise))
                if not in_space > NEGLIGIBLE * in_time + 1e-12 * np.linalg.norm(best):
                    break
                refinement += 1
        return refinement

    def study(self, paths: int, looks: float, first: int = 1, window: int = 6) -> Study:
        """From 2^(first + 1) steps on, with work enough for `looks` times the first look."""
        finest = round(math.log2(MOST_STEPS * min(max(self.settings.budget, 1), 64)))
        shift = max(0, self._stable_from() - first - 1)
        sizes = [2 ** (k + shift) for k in range(first + 1, finest + 1)]
        self.base_steps = sizes[window - 1]
        self.base = self.negligible_from(sizes[window - 1])
        cure = "Refine the scheme's grid, or leave its points and interpolation to the harness."
        if self.scheme.grid is None:
            cure = "Raise the budget, or use a smoother problem or a smaller region."
        known = self.problem.exact is not None
        spare = (k for k in range(6) if self.refined(k).is_finest)
        return Study(
            problem=self.problem.name,
            sample=self.sample,
            sizes=sizes,
            cost=self.cost,
            work_limit=min(MOST_WORK, looks * paths * self.cost(sizes[:window], 0)),
            span=self.problem.T,
            window=window,
            paths=1 if self._is_deterministic(sizes[window - 2], paths) else paths,
            chunk=lambda sizes, refinement: 16384,
            max_refinement=next(spare, 6) if known else 6,
            floor_name=SPATIAL_ERROR if known else f"{SPATIAL_ERROR}, or reference too coarse",
            floor_cure=cure if known else f"{cure} An exact solution would spare the reference.",
        )

    def _is_deterministic(self, steps: int, paths: int) -> bool:
        """Whether neither problem nor scheme heeds B. Then finer levels help; more paths do not."""
        problem, v = self.problem, self.problem.variables
        data = (problem.f, problem.terminal, problem.boundary, problem.exact)
        if not problem.is_plain or any(e is not None and e.has(*v.B, *v.B_T) for e in data):
            return False
        rng, mesh = stream(self.settings.seed, "deterministic", problem.name), self.refined(0)
        noise = Source(rng, problem.noises, min(paths, 1024)).draw(problem.T / steps, steps)
        with np.errstate(all="ignore"):
            found = on_region(mesh, sweep(self.scheme, mesh, Path(noise)), steps)
            return bool(np.ptp(found, axis=-1).max() <= 1e-12 * np.abs(found).max() < math.inf)

    def _stable_from(self) -> int:
        """log₂ of the fewest steps that resolve the drift. Fewer would fail a sound scheme."""
        problem = self.problem
        rate = forward_stiffness(problem)
        if rate * problem.T > MOST_STIFFNESS:
            raise InputError(
                f"The drift of {problem.name} is too stiff for a ladder: it pulls X back at the "
                f"rate {rate:.3g}, and the step of X is explicit. Shorten T to "
                f"{MOST_STIFFNESS / rate:.2g} or less."
            )
        return math.ceil(math.log2(max(rate * problem.T, 1)))

    def cost(self, sizes: Sequence[int], refinement: int) -> float:
        steps = sum(sizes)
        if self.problem.exact is None:
            steps += REFERENCE_WORK * self._reference_steps(sizes, refinement)
        return steps * self.for_window(sizes, refinement).cost

    def _reference_steps(self, sizes: Sequence[int], refinement: int) -> int:
        if self.problem.exact is not None:
            return sizes[-1]
        return sizes[-1] * 2**refinement * self._reference_lead

    @cached_property
    def _reference_lead(self) -> int:
        """How much finer than the finest level the reference starts."""
        if not self.problem.noises_commute:
            return 8
        return 4 if max(self.scheme.orders("strong").values(), default=0) > 1 else 1

    def sample(
        self, sizes: Sequence[int], paths: int, rng: np.random.Generator, refinement: int
    ) -> dict[str, Errors]:
        problem, steps = self.problem, self._reference_steps(sizes, refinement)
        mesh = self.for_window(sizes, refinement)
        is_default = self.grid.points is None and self.grid.interpolation is None
        for_truth = mesh if is_default else self.better(mesh)

        def draw(count: int) -> Brownian:
            return Source(rng, problem.noises, count).draw(problem.T / steps, steps)

        few = draw(FLOOR_PATHS)
        found, true = self._solutions(sizes, few, mesh, for_truth, steps)
        better = self.better(mesh)
        if problem.exact is not None:
            again, other = self._solutions(sizes, few, better, mesh, steps)
        else:
            again, other = self._solutions(sizes, few, better, better, steps // 2)
            if not problem.noises_commute:  # at order 1/2, halving shows about the whole error
                other = [a + 1.5 * (b - a) for a, b in zip(true, other, strict=True)]
        # A path that is lost on both grids is the scheme's doing, and no reason to doubt the grid.
        lost = [~(np.abs(a) < BLOWN_UP) for a in found]
        shifted = [
            np.where(gone, t, t + (a - t) - (b - u))
            for gone, a, t, b, u in zip(lost, found, true, again, other, strict=True)
        ]
        floors = _measures(shifted, true)
        scale = float(np.nan_to_num(np.sqrt(np.mean(true[0] ** 2)), nan=1.0))

        most = min(max(256, BLOCK // mesh.size), max(1, MOST_INCREMENTS // steps))
        counts = [len(part) for part in np.array_split(range(paths), math.ceil(paths / most))]
        blocks = [
            _measures(*self._solutions(sizes, draw(n), mesh, for_truth, steps)) for n in counts
        ]
        return {
            key: Errors(np.concatenate([block[key] for block in blocks], axis=-1), floor, scale)
            for key, floor in floors.items()
        }

    def _solutions(
        self, sizes: Sequence[int], noise: Brownian, mesh: Mesh, for_truth: Mesh, steps: int
    ) -> tuple[list[Array], list[Array]]:
        """At each level, the scheme's solution and the true one, at the same times."""
        uniform = self.settings.uniform
        times = min(sizes[-1] // 2, 64) if uniform else 1
        path = Path(noise.coarsened(steps))
        if self.problem.exact is None:
            true = on_region(for_truth, splitting(for_truth, path), steps // times)
        else:
            x = lattice(sample_points(self.problem))
            kept = range(0, steps, steps // times)
            true = exact_state(self.problem, path, kept, x)
        found = []
        for size in sizes:
            states = sweep(self.scheme, mesh, Path(noise.coarsened(size)))
            found.append(on_region(mesh, states, max(1, size // times)))
        noise.release()
        return found, [true[:: len(true) // len(level)] for level in found]


def _measures(found: list[Array], true: list[Array]) -> dict[str, Array]:
    """Each quantity's errors, with the levels along the first axis."""
    levels = [
        strong_sizes(a - b) | weak_differences(a[0], b[0]) for a, b in zip(found, true, strict=True)
    ]
    return {key: np.array([level[key] for level in levels]) for key in levels[0]}


def space_study(scheme: BDSDEScheme, problem: BDSDE) -> Study:
    """Y at the points of finer and finer grids, against the same time step on a Fourier grid.

    The problem is periodic, in one dimension. Its σ must vary: else the nodes fall at the same
    place in every cell, and the error's constant jumps about from one grid to the next.
    """
    steps, grid = 4, scheme.grid or Grid()
    if grid.quadrature != "binomial":
        grid = replace(grid, nodes=grid.nodes or 64)

    @cache
    def mesh(points: int, interpolation: str | None) -> Mesh:
        return Mesh(problem, replace(grid, points=points, interpolation=interpolation))

    def sample(
        sizes: Sequence[int], paths: int, rng: np.random.Generator, refinement: int
    ) -> dict[str, Errors]:
        path = Path(Source(rng, problem.noises, paths).draw(problem.T / steps, steps))
        spectral = mesh(65 + 32 * refinement, "fourier")
        *_, (_, true, _) = sweep(scheme, spectral, path)

        def error(other: Mesh) -> Array:
            *_, (_, y, _) = sweep(scheme, other, path)
            difference = y - spectral.interpolation_to([other.x[0]])(true)
            return np.sqrt(np.mean(difference**2, axis=0))

        errors = np.array([error(mesh(points, grid.interpolation)) for points in sizes])
        floor = error(mesh(97 + 32 * refinement, "fourier")) + SCATTER * errors
        return {"spatial": Errors(errors, floor, float(np.sqrt(np.mean(true**2))))}

    return Study(
        problem=problem.name,
        sample=sample,
        sizes=[2**k for k in range(3, 11)],
        cost=lambda sizes, refinement: 20.0 * steps * sum(sizes),
        work_limit=MOST_WORK / 8,
        span=problem.period,
        resolution="Δx",
        window=7,
        paths=64,
        floor_cure="Raise the budget.",
        max_refinement=3,
    )
