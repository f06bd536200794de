"""Zakai's equation by splitting, on a sparse grid that follows the density: Bao (2014), §4.3.

A step forecasts the box, takes the density through the Fokker–Planck equation at the new nodes,
and multiplies it by the likelihood exp(h·ΔY − ½|h|²Δ).
"""

import math
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from sdeverify.core.arguments import positive, whole
from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError, require_choice
from sdeverify.families.filter.algorithms import sparse_grid
from sdeverify.families.filter.algorithms.sparse_box import first_box
from sdeverify.families.filter.algorithms.sparse_grid import SparseDensity, SparseGrid, lattice_side
from sdeverify.families.filter.algorithms.sparse_steps import FiniteDifferences, SemiLagrangian
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.models import times
from sdeverify.families.filter.equations.posterior import Posterior
from sdeverify.families.filter.simulation.interface import Breakdown, Observed, WarnsOnce

METHODS = ("semi-lagrangian", "finite-difference")
_LEVELS = {1: 7, 2: 6, 3: 5, 4: 4}
_MAX_BYTES = 2e9
_MAX_DETAIL = 0.1  # beyond it, the mean is typically off by tenths of a standard deviation
_grid = lru_cache(maxsize=8)(SparseGrid)


class SparseZakai(WarnsOnce):
    step_work: ClassVar = {1: 30_000, 2: 300_000}  # for the self-check

    def __init__(
        self,
        model: DiffusionModel,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        level: int | None = None,
        degree: int = 3,
        width: float = 6.0,
        substeps: int = 1,
        method: str = "semi-lagrangian",
        points: int | None = None,
        mesh: float | None = None,
    ) -> None:
        require_choice("method", method, METHODS)
        level = _LEVELS[model.states] if level is None else whole("level", level, 2, 60)
        self.model, self.width = model, width
        self.substeps = whole("substeps", substeps, 1, 10**6)
        self.dt = dt / self.substeps
        self.predict: SemiLagrangian | FiniteDifferences
        if method == "semi-lagrangian":
            if mesh is not None:
                raise InputError('mesh belongs to method="finite-difference".')
            points = None if points is None else whole("points", points, 2, 64)
            _require_room(model, level, paths, SemiLagrangian.count(model, points))
            self.predict = SemiLagrangian(model, self.dt, points)
        else:
            if points is not None:
                raise InputError('points belongs to method="semi-lagrangian".')
            mesh = None if mesh is None else positive("mesh", mesh)
            _require_room(model, level, paths, 1)
            self.predict = FiniteDifferences(model, self.dt, mesh)
        box = first_box(model, paths, width)
        self.grid = _grid(model.states, level, whole("degree", degree, 1, 3))
        self.density = SparseDensity(self.grid, self._log_prior, box, width)
        self.log_mass = np.zeros(paths)

    @staticmethod
    def finer(model: DiffusionModel, keywords: dict[str, Any]) -> dict[str, Any]:
        return {"level": (keywords["level"] or _LEVELS[model.states]) + 1}

    def _log_prior(self, x: Array) -> Array:
        prior = self.model.prior
        z = np.tensordot(np.linalg.inv(prior.root), x[..., None] - prior.means.T[:, None, None], 1)
        with np.errstate(divide="ignore"):
            return np.logaddexp.reduce(np.log(prior.weights) - (z * z).sum(axis=0) / 2, axis=-1)

    def update(self, t: float, y: Observed) -> None:
        for n in range(self.substeps):
            self._step(t + n * self.dt, y.dY / self.substeps)
        # At level 2 the finest detail is the Gaussian itself.
        if self.grid.level > 2 and not self.warned:
            detail = self.density.finest_detail().max()
            if detail > _MAX_DETAIL:
                self.warn(
                    f"The grid does not resolve the density at t = {t + y.dt:g}: its finest level "
                    f"still changes it by {detail:.0%}. Raise level above {self.grid.level}, or "
                    "use particle_filter if the density is curved or has several peaks."
                )

    def _step(self, t: float, dY: Array) -> None:
        model, dt, old = self.model, self.dt, self.density
        middle = t + dt / 2
        self._require_stable(middle)

        def move(x: Array, w: Array) -> Array:
            noise = times(model.diffusion(middle, x), w)
            return x + model.drift(middle, x) * dt + noise * math.sqrt(dt)

        def log_density(x: Array) -> Array:
            h = model.observation(t + dt, x)
            misfit = ((dY[..., None] - h * dt) ** 2).sum(axis=0) / (2 * dt)
            return self.predict(middle, old, x) - misfit

        box = old.survey.ahead(move, model.noises).box
        self.density = SparseDensity(self.grid, log_density, box, self.width)
        self.log_mass = self.log_mass + self.density.survey.log_mass + (dY * dY).sum(0) / (2 * dt)
        distance = np.abs(box.locate(self.density.survey.mean.T[..., None])).max()
        if distance > 1:
            raise Breakdown(
                f"Mass is leaving the grid at t = {t + dt:g}: the observation moves the estimate "
                f"about {distance * self.width:.3g} standard deviations, out of a box of "
                f"{self.width:g}. Check the observations against the model's units and noise, or "
                "raise width."
            )

    def _require_stable(self, t: float) -> None:
        """Within two standard deviations, a step must not carry points past one another."""
        survey, d = self.density.survey, self.model.states
        spokes = 2 * survey.root
        x = survey.mean[..., None] + np.dstack([spokes, -spokes, 0 * spokes[..., :1]])
        slopes = self.model.field("drift", dx=1)(t, x.swapaxes(0, 1)).reshape(d, d, -1) * self.dt
        if np.isfinite(slopes).all() and np.abs(slopes).sum(axis=1).max() > 1:
            rate = np.abs(np.linalg.eigvals(slopes.T)).max()
            if rate > 1:
                raise Breakdown(
                    f"The step of {self.dt:g} is unstable near t = {t:g}: times the drift's "
                    f"derivative it is {rate:.3g}, and must be below 1. Pass "
                    f"substeps={math.ceil(4 * rate * self.substeps)} or more."
                )

    def posterior(self) -> Posterior:
        return self.density.posterior(self.log_mass)


def _require_room(model: DiffusionModel, level: int, paths: int, reads: int) -> None:
    d = model.states
    nodes, terms = sparse_grid.count_nodes(d, level), math.comb(level + d, d)
    step = nodes * reads * (2 * d * (level + 4) + 3 * model.noises)
    needed = 8.0 * (5 * nodes * terms + paths * (step + 4 * d * lattice_side(d, level) ** d))
    if needed > _MAX_BYTES:
        raise InputError(
            f"Level {level} in {d} dimension(s) has {nodes:,} nodes; with {reads:,} value(s) read "
            f"for each and {paths} record(s) a step needs about {needed / 1e9:,.1f} GB, and the "
            f"limit is {_MAX_BYTES / 1e9:g}. Lower level or points, or take fewer records."
        )
