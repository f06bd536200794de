"""The implicit filter of Bao (2014), §3.1, with the Jacobian that (3.11) leaves out.

For each node u and each draw w of the shocks, solve f(x, w) = u. The predicted density at u is the
mean over the draws of p(x)/|det ∂f/∂x|, with the old density p interpolated linearly.
Points are (d, records, n).
"""

import itertools
import math
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np

from sdeverify.core.arguments import is_number, whole
from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.filter.algorithms import sparse_box
from sdeverify.families.filter.algorithms.sparse_box import Box, Forecast, Survey, transform
from sdeverify.families.filter.equations.discrete import DiscreteModel
from sdeverify.families.filter.equations.posterior import Posterior
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning, Observed
from sdeverify.noise.quadrature import normal_rule
from sdeverify.symbolic.fields import Field, compile_entries

_NODES = {1: 200, 2: 40}
_POINTS = {1: 24, 2: 8}  # for each shock, by the number of shocks
_BLOCK = 2**14  # equations solved at one time
_MAX_NODES, _MAX_EQUATIONS = 2**23, 2**27  # of all records together, and of one step of one record
_RIM = 0.85  # the outer part of the box begins here
_LEAVING = (
    "Mass is leaving the grid: an observation is explained only by the rim of the box before it. "
    "Check the observations against the model, or raise samples or width."
)
_COLLAPSED = (
    "The weights have collapsed: a few draws carry the density, so the estimate may be far off. "
    "An observation is an outlier, or the shocks are much wider than the posterior. Check the "
    "observations, or raise samples or points."
)
_ITERATIONS = 40
_TOLERANCE = 1e-6  # of a step, in standard deviations of the state


class ImplicitFilter:
    step_work: ClassVar = {1: 50_000, 2: 4_000_000}  # for the self-check
    survey: Survey
    values: Array  # the density at the nodes, (records, n)
    spread: Array  # the least standard deviation of each state over the records

    def __init__(
        self,
        model: DiscreteModel,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        nodes: int | None = None,
        samples: float = 100,
        points: int | None = None,
        width: float = 6.0,
        adaptive: bool = True,
        folded: float = 1e-3,
    ) -> None:
        self.side: int = _NODES[model.states] if nodes is None else whole("nodes", nodes, 8, 10**12)
        self.samples = None if samples == math.inf else whole("samples", samples, 1, 10**12)
        usual: int = _POINTS.get(model.noises, 4)
        self.points: int = usual if points is None else whole("points", points, 1, 100)
        if not is_number(folded) or not 0 <= folded < 1:
            raise InputError(f"folded must be a share of the mass, from 0 to 1; got {folded!r}.")
        _require_room(self.side**model.states, self.samples or self.points**model.noises, paths)
        self.model, self.paths, self.rng = model, paths, rng
        self.width, self.adaptive, self.folded = width, adaptive, folded
        self.cube: Array = sparse_box.trapezoid_rule(model.states, self.side)[0][:, None]
        box = sparse_box.first_box(model, paths, width)
        if not adaptive:
            centre, axes = model.box.mean(axis=1), np.diag(np.diff(model.box)[:, 0] / 2)
            box = Box(np.tile(centre, (paths, 1)), np.tile(axes, (paths, 1, 1)))
        with np.errstate(divide="ignore"):
            self._tabulate(lambda x: np.log(model.prior.density(x)), box, 0)
        self.log_mass = np.zeros(paths)

    @staticmethod
    def finer(model: DiscreteModel, keywords: dict[str, Any]) -> dict[str, Any]:
        points = keywords["points"] or _POINTS.get(model.noises, 4)
        nodes = keywords["nodes"] or _NODES[model.states]
        return {"nodes": nodes * 3 // 2, "samples": math.inf, "points": min(2 * points, 100)}

    def update(self, t: float, y: Observed) -> None:
        forecast = self.survey.ahead(partial(self.model.transition, t), self.model.noises)
        w, weights = self._shocks()
        self._require_invertible(t, forecast, w)
        shares = np.zeros(())

        def log_density(u: Array) -> Array:
            nonlocal shares
            predicted, shares = self._predict(t, forecast, u, w, weights)
            return np.log(predicted) + self.model.log_likelihood(t + 1, u, y.value)

        self._tabulate(log_density, forecast.box if self.adaptive else self.survey.box, t + 1)
        self.log_mass = self.log_mass + self.survey.log_mass
        from_rim, from_one = (shares * self.survey.weights).sum(axis=2).max(axis=1)
        # A rule has few points on purpose, and few draws always have large shares.
        most = 0.7 if self.samples is None else np.clip(15 / self.samples, 0.3, 0.7)
        if from_rim > 0.1:
            warnings.warn(_LEAVING, FilterWarning, stacklevel=2)
        elif from_one > most and len(weights) > 4:
            warnings.warn(_COLLAPSED, FilterWarning, stacklevel=2)

    def posterior(self) -> Posterior:
        return self.survey.posterior(partial(_interpolate, self.values, self.side), self.log_mass)

    def volume_ratio(self, determinant: Array) -> Array:
        """The factor by which the map concentrates density."""
        return 1 / np.abs(determinant)

    def _shocks(self) -> tuple[Array, Array]:
        """(k, records, M), and their weights (M,)."""
        k = self.model.noises
        if self.samples is not None:
            w = self.rng.standard_normal((k, self.paths, self.samples))
            return w, np.full(self.samples, 1 / self.samples)
        w, weights = normal_rule(self.points, k)
        return np.broadcast_to(w[:, None], (k, self.paths, len(weights))), weights

    def _predict(
        self, t: float, forecast: Forecast, u: Array, w: Array, weights: Array
    ) -> tuple[Array, Array]:
        """The density at u, and its shares that come from the old box's rim and from one draw."""
        total, rim, largest = np.zeros((3, *u.shape[1:]))
        block = max(1, _BLOCK // u[0].size)
        for start in range(0, len(weights), block):
            part = slice(start, start + block)
            count = len(weights[part])
            x, determinant = self._origins(
                t, forecast, np.tile(u, count), np.repeat(w[..., part], u.shape[2], axis=2)
            )
            z = self.survey.box.locate(x)
            reach = np.abs(z).max(axis=0)
            inside = reach <= 1
            terms = _interpolate(self.values, self.side, np.where(inside, z, 0))
            terms = np.where(inside, terms * self.volume_ratio(determinant), 0)
            terms = terms.reshape(self.paths, count, -1) * weights[part, None]
            total += terms.sum(axis=1)
            rim += (terms * (reach > _RIM).reshape(terms.shape)).sum(axis=1)
            largest = np.maximum(largest, terms.max(axis=1))
        return total, np.stack([rim, largest]) / np.where(total > 0, total, 1)

    def _origins(self, t: float, forecast: Forecast, u: Array, w: Array) -> tuple[Array, Array]:
        offset = u - forecast.mean.T[..., None]
        if len(w):
            offset -= transform(forecast.gain, w)
        guess = self.survey.mean.T[..., None] + transform(forecast.inverse_slope, offset)
        target, shocks, start = (a.reshape(len(a), u[0].size) for a in (u, w, guess))
        x, determinant = invert(self.model, t, target, shocks, start, self.spread)
        return x.reshape(u.shape), determinant.reshape(u.shape[1:])

    def _require_invertible(self, t: float, forecast: Forecast, w: Array) -> None:
        """Every node that has mass must be found again from its own image."""
        x = self.survey.box.place(self.cube)
        w = w[..., np.arange(x.shape[2]) % w.shape[2]]
        back, _ = self._origins(t, forecast, self.model.transition(t, x, w), w)
        returned = (np.abs(back - x) < 1e-3 * self.spread[:, None, None]).all(axis=0)
        lost = (self.survey.weights * ~returned).sum(axis=1).max()
        if lost > self.folded:
            raise self.model.error(
                f"The implicit filter needs a transition that is invertible in the state, and at "
                f"t = {t:g} it is not: {lost:.1%} of the mass lies at points that cannot be found "
                f"again from their images, and folded={self.folded:g} allows less. Use "
                "particle_filter, or raise folded if that much mass may be dropped."
            )

    def _tabulate(self, log_density: Callable[[Array], Array], box: Box, t: float) -> None:
        logs = np.zeros(())

        def survey_in(box: Box) -> Survey:
            nonlocal logs
            logs = log_density(box.place(self.cube))
            return Survey.of(logs, box, self.side, self.width)

        cure = "Raise nodes and samples, or use particle_filter."
        survey = sparse_box.settle(survey_in, box, cure) if self.adaptive else survey_in(box)
        if survey.leaks.any():
            raise Breakdown(
                f"Mass is leaving the grid at t = {t:g}: on the edge of the model's box the "
                f"density is {survey.edge.max():.2g} of its peak. Widen box, or pass adaptive=True."
            )
        self.survey, self.values = survey, np.exp(logs - survey.log_mass[:, None])
        self.spread = np.linalg.norm(survey.root, axis=2).min(axis=0)


def _interpolate(values: Array, side: int, z: Array) -> Array:
    """Linearly on each axis, from the lattice's values (records, side^d), within the cube."""
    position = (z + 1) * ((side - 1) / 2)
    cell = np.minimum(position.astype(np.intp), side - 2)
    strides = side ** np.arange(len(z))[::-1]
    first = values.shape[1] * np.arange(len(values))[:, None] + sum(map(np.multiply, cell, strides))
    corners = [values.take(first + strides @ c) for c in itertools.product((0, 1), repeat=len(z))]
    for part in (position - cell)[::-1]:
        corners = [a + (b - a) * part for a, b in zip(corners[::2], corners[1::2], strict=True)]
    return corners[0]


def _require_room(nodes: int, draws: int, paths: int) -> None:
    if max(nodes, draws) * paths > _MAX_NODES or nodes * draws > _MAX_EQUATIONS:
        raise InputError(
            f"{nodes:,} nodes and {draws:,} draws make {nodes * draws:,} equations a step for each "
            f"of {paths} record(s). The limits are {_MAX_EQUATIONS:,} equations, and "
            f"{_MAX_NODES:,} nodes or draws in all records together. Lower samples, or nodes, "
            "which counts one axis."
        )


@lru_cache(maxsize=16)
def _map_and_jacobian(model: DiscreteModel) -> Field:
    """In one function, as they share most of their work."""
    f = model.formulas["transition"]
    entries = [*f, *f.jacobian(model.state)]
    return compile_entries(entries, (len(entries),), model.time, (*model.state, *model.shocks))


def invert(
    model: DiscreteModel, t: float, target: Array, w: Array, guess: Array, scale: Array
) -> tuple[Array, Array]:
    """The x (d, n) with transition(t, x, w) = target, and det ∂f/∂x there; NaN if none is found.

    Newton's method with step halving, on all points at once; those that are done drop out.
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
