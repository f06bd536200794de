"""The box that follows a density from step to step: Bao (2014), §4.3.1.

The thesis bounds a cloud of samples and widens it by some standard deviations. Here the density's
own lattice stands in for the samples, so the box is not random, and its edges are sheared along
the covariance, so that a thin slanted density fills it. Points are (d, records, n).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sdeverify.core.arguments import between
from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.posterior import RULE_SIDES, Posterior
from sdeverify.families.filter.simulation.interface import Breakdown

_ATTEMPTS = 12
_LEAK = 1e-4  # the most that the density on an edge may be of its peak


def transform(matrices: Array, points: Array) -> Array:
    """Each record's matrix, (records, k, d), times its points."""
    columns = matrices.T[..., None]
    result = columns[0] * points[0]
    for column, x in zip(columns[1:], points[1:], strict=True):
        result += column * x
    return result


@lru_cache(maxsize=8)
def trapezoid_rule(dimensions: int, side: int) -> tuple[Array, Array]:
    """Equally spaced points of the cube [−1, 1]^d, (d, n), and their trapezoidal weights."""
    points = np.indices([side] * dimensions).reshape(dimensions, -1) * 2 / (side - 1) - 1
    return points, np.where(np.abs(points) == 1, 1, 2).prod(axis=0) / (side - 1) ** dimensions


@dataclass(frozen=True)
class Box:
    """For each record, the image of the cube under z ↦ centre + axes · z."""

    centre: Array  # (records, d)
    axes: Array  # (records, d, d), lower triangular

    @classmethod
    def around(cls, mean: Array, covariance: Array, low: Array, high: Array) -> Box:
        """From `low` to `high` standard deviations, (records, d), in whitened coordinates."""
        root = np.linalg.cholesky(covariance)
        centre = mean + np.einsum("rij,rj->ri", root, (high + low) / 2)
        return cls(centre, root * (high - low)[:, None, :] / 2)

    def place(self, z: Array) -> Array:
        return self.centre.T[..., None] + transform(self.axes, z)

    def locate(self, x: Array) -> Array:
        return transform(np.linalg.inv(self.axes), x - self.centre.T[..., None])


@dataclass(frozen=True)
class Survey:
    """What a lattice shows of a density in a box."""

    box: Box
    weights: Array  # the lattice points' probabilities, (records, n)
    log_mass: Array  # of what was surveyed, (records,)
    mean: Array  # (records, d)
    covariance: Array  # (records, d, d)
    low: Array  # how far the density reaches, as in `Box.around`
    high: Array
    edge: Array  # the greatest density on an edge, over its peak; (records,)
    wanted: Box  # the box that would suit it

    @classmethod
    def of(cls, log_density: Array, box: Box, side: int, width: float) -> Survey:
        """`log_density` is on the lattice, (records, side^d), and need not be normalised.

        It reaches as far as it stays above a Gaussian's height at `width` standard deviations.
        """
        d = box.centre.shape[1]
        z, trapezoid = trapezoid_rule(d, side)
        peak = log_density.max(axis=1)
        if not np.isfinite(peak).all():
            raise Breakdown(
                "Mass has left the grid: the density is zero at every node, or is not a number at "
                "some. Check the observations' units and that the model's formulas are defined "
                "within `width` standard deviations of the estimate, or raise the resolution."
            )
        height = log_density - peak[:, None]
        weights = np.exp(height) * trapezoid
        mass = weights.sum(axis=1)
        weights /= mass[:, None]
        middle = weights @ z.T
        spread = (weights[:, None] * z) @ z.T - middle[:, :, None] * middle[:, None]
        # A density that falls between the points is taken to be a fraction of a cell wide.
        blurred = spread + np.eye(d) * (0.25 / (side - 1)) ** 2
        whiten = np.linalg.inv(np.linalg.cholesky(blurred))
        white = whiten @ z - whiten @ middle[:, :, None]
        # The last points above that height are moved out to where a Gaussian would reach it.
        depth = height * (-2 / width**2)
        white *= ((depth < 1) / np.sqrt(depth.clip(0.6, 1)))[:, None]
        low, high = np.minimum(white.min(axis=2), -2), np.maximum(white.max(axis=2), 2)
        unseen = np.linalg.eigvalsh(spread)[:, :1] < (1 / (side - 1)) ** 2
        low, high = np.where(unseen, -1.5 * width, low), np.where(unseen, 1.5 * width, high)
        edge = np.exp(height[:, trapezoid < trapezoid.max()].max(axis=1))
        mean = box.centre + np.einsum("rij,rj->ri", box.axes, middle)
        covariance, blurred = box.axes @ np.stack([spread, blurred]) @ box.axes.mT
        growth = np.where(edge > _LEAK, 1.3, 1.0)[:, None]
        low, high = low * growth, high * growth
        wanted = Box.around(mean, blurred, low, high)
        log_mass = peak + np.log(mass * np.linalg.det(box.axes))
        return cls(box, weights, log_mass, mean, covariance, low, high, edge, wanted)

    @property
    def root(self) -> Array:
        """A triangular root of the covariance, widened a little so that it is never singular."""
        return 2 * self.wanted.axes / (self.high - self.low)[:, None]

    @property
    def leaks(self) -> Array:
        return self.edge > _LEAK

    @property
    def is_loose(self) -> Array:
        """Whether the box is so large that few of its points see the density."""
        relative = np.linalg.solve(self.box.axes, self.wanted.axes)
        return np.linalg.svd(relative, compute_uv=False)[:, -1] < 0.55

    def ahead(self, move: Callable[[Array, Array], Array], noises: int) -> Forecast:
        """After a step `move(x, standard shocks)`, from two points for each state and shock."""
        d = self.mean.shape[1]
        n = d + noises
        spokes = math.sqrt(n) * np.hstack([np.eye(n), -np.eye(n)])[:, None]
        root = self.root
        starts = self.mean.T[..., None] + transform(root, spokes[:d])
        moved = move(starts, spokes[d:]).swapaxes(0, 1)
        mean = moved.mean(axis=2)
        moved = moved - mean[..., None]
        covariance = moved @ moved.mT / (2 * n)
        if not (np.isfinite(covariance).all() and (np.linalg.eigvalsh(covariance) > 0).all()):
            raise Breakdown(
                "One step on, the signal has no density, or is not finite. Give every state some "
                "noise, and check that the model's formulas are defined around the estimate."
            )
        slopes = moved @ spokes[:, 0].T / (2 * n)
        box = Box.around(mean, covariance, self.low, self.high)
        return Forecast(box, mean, slopes[..., :d] @ np.linalg.inv(root), slopes[..., d:])

    def posterior(self, density: Callable[[Array], Array], log_mass: Array) -> Posterior:
        """`density` takes points of the cube, (d, records, n), and is zero beyond it."""

        def at(x: Array) -> Array:
            z = self.box.locate(x[:, None])
            inside = (np.abs(z) <= 1).all(axis=0)
            return np.where(inside, density(np.nan_to_num(z).clip(-1, 1)), 0).T

        def rule() -> tuple[Array, Array]:
            """Finer than the survey's lattice, and moved a little so as to have its moments."""
            records, d = self.mean.shape
            z = trapezoid_rule(d, RULE_SIDES[d])[0][:, None]
            fine = Posterior.weighted(z, weights := density(np.repeat(z, records, axis=1)))
            roots = np.linalg.cholesky([self.covariance, np.moveaxis(fine.covariance, -1, 0)])
            offsets = transform(roots[0] @ np.linalg.inv(roots[1]), z - fine.mean[..., None])
            return self.mean.T[..., None] + offsets, weights

        covariance = np.moveaxis(self.covariance, 0, -1)
        return Posterior(self.mean.T, covariance, at, log_mass=log_mass, rule=rule)


@dataclass(frozen=True)
class Forecast:
    """The next box, and the step as about mean + slope · (x − its mean) + gain · shocks."""

    box: Box
    mean: Array  # (records, d)
    slope: Array  # (records, d, d)
    gain: Array  # (records, d, noises)

    @cached_property
    def inverse_slope(self) -> Array:
        return np.linalg.pinv(self.slope)


def first_box(model: Any, records: int, width: float) -> Box:
    between("width", width, 4.5, 15, "a number of standard deviations")
    if not model.prior.has_density:
        raise model.error(
            "A filter on a grid needs a prior with a density. Give every state a positive "
            "variance, or use particle_filter."
        )
    mean, reach = np.tile(model.prior.mean, (records, 1)), np.full((records, model.states), width)
    return Box.around(mean, np.tile(model.prior.covariance, (records, 1, 1)), -reach, reach)


def settle(survey_in: Callable[[Box], Survey], box: Box, cure: str) -> Survey:
    """Move and resize the box until it suits the density. The last survey made is returned."""
    for attempt in range(_ATTEMPTS):
        survey = survey_in(box)
        redo = survey.leaks | (survey.is_loose & (attempt < _ATTEMPTS // 2))
        if not redo.any():
            return survey
        box = Box(
            np.where(redo[:, None], survey.wanted.centre, box.centre),
            np.where(redo[:, None, None], survey.wanted.axes, box.axes),
        )
    raise Breakdown(
        f"Mass is leaving the grid: after {_ATTEMPTS} enlargements the density on the box's edge "
        f"is still {survey.edge.max():.2g} of its peak. {cure}"
    )
