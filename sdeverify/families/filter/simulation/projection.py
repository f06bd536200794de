"""Carries a weighted measure through a kernel without sampling, in one or two dimensions.

Each node sends its weight to the images of a Gauss–Hermite rule. Each image hands its share to the
nodes around it by Lagrange's weights, which keeps the integral of every smooth function.
"""

import warnings
from typing import Any

import numpy as np
import scipy

from sdeverify.core.arguments import between
from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.prior import Prior
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning
from sdeverify.noise.quadrature import lattice, normal_rule

MAX_STATES = 2
# For one state and for two: nodes on an axis, nodes in a stencil, and points of the rule.
_NODES, _STENCIL, _POINTS = (48, 20), (8, 6), (6, 4)
_MAX_NOISES = 3
_OUTSIDE = 1e-3


def suits(model: Any) -> bool:
    """Whether a verification can afford the grid. Correlated noise needs one for each record."""
    states = 1 if model.correlated else MAX_STATES
    return model.kind != "chain" and model.states <= states and model.noises <= states + 1


class Projection:
    def __init__(self, model: Any, density: float = 1.0) -> None:
        d = model.states
        between("quadrature", density, 0.5, 8)
        if d > MAX_STATES or model.noises > _MAX_NOISES:
            raise model.error(
                f"Infinitely many samples are computed on a grid, for up to {MAX_STATES} states "
                f"and {_MAX_NOISES} noises. Give a number of samples."
            )
        self.model, self._stencil = model, _STENCIL[d - 1]
        self._count = round(density * _NODES[d - 1])
        self._low, self._spacing = model.box[:, 0], np.diff(model.box)[:, 0] / (self._count - 1)
        self.nodes = lattice([np.linspace(low, high, self._count) for low, high in model.box])
        points = int(density**0.5 * _POINTS[max(d, min(model.noises, 2)) - 1])
        points *= 3 if model.kind == "discrete" else 1
        self.use_rule(*normal_rule(points, model.noises))
        self._kept: tuple[Array, Any, Array] | None = None

    def use_rule(self, shocks: Array, shares: Array) -> None:
        """The law of the shocks: values (k, n) and their probabilities."""
        self.starts = np.repeat(self.nodes, len(shares), axis=1)[:, None]
        self.shocks, self._shares = np.tile(shocks, self.nodes.shape[1])[:, None], shares

    def prior(self, paths: int) -> Array:
        """Weights on the nodes, (paths, nodes)."""
        prior = self.model.prior
        if np.linalg.eigvalsh(prior.spread)[0] > self._spacing.max() ** 2:
            return np.repeat(prior.density(self.nodes)[None], paths, axis=0)
        # Too narrow for the grid to resolve, or a point.
        x, mass = prior_rule(prior)
        return np.repeat(self._spread(x[:, None], mass[None]), paths, axis=0)

    def carry(self, weights: Array, images: Array, log_gain: Array) -> Array:
        """`images` (d, paths or 1, n) and `log_gain` (paths, n) are those of `starts`."""
        mass = (weights[:, :, None] * self._shares).reshape(len(weights), -1)
        return self._spread(images, mass * np.exp(log_gain - log_gain.max(-1, keepdims=True)))

    def warn_if_coarse(self, t: float, mean: Array, dt: float, weights: Array) -> None:
        """The likelihood must be smooth on the grid. If not, weights of both signs also grow."""
        slopes = self.model.secants("observation", t, mean, self._spacing)
        if (slopes**2).sum(0).max() * dt > 1 or np.abs(weights).sum(-1).max() > 2 ** len(mean):
            message = (
                "The observations are too sharp for the grid on which infinitely many samples are "
                "computed. Raise quadrature, narrow the model's box, or give a number of samples."
            )
            warnings.warn(message, FilterWarning, stacklevel=2)

    def _spread(self, x: Array, mass: Array) -> Array:
        if self._kept is None or not np.array_equal(self._kept[0], x):
            self._kept = (x, *spreading(x, self._low, self._spacing, self._count, self._stencil))
        _, matrix, outside = self._kept
        total = mass.sum(-1, keepdims=True)
        if not np.abs(np.vecdot(mass, outside) / total[:, 0]).mean() < _OUTSIDE:
            raise Breakdown(
                f"Mass leaves the box {self.model.box.round(2).tolist()}, on which infinitely many "
                "samples are computed. Take a smaller step, or give the model a wider box=."
            )
        spread = (matrix @ mass.T).T if x.shape[1] == 1 else matrix @ mass.ravel()
        return spread.reshape(len(mass), -1) / total


def spreading(x: Array, low: Array, spacing: Array, count: int, width: int) -> tuple[Any, Array]:
    """From images (d, records, n) to nodes, one block for each record; and which lie outside."""
    (d, blocks, n), size = x.shape, count ** len(x)
    position = (x.reshape(d, -1) - low[:, None]) / spacing[:, None]
    outside = ~((position > -1) & (position < count)).all(0)
    # Stencils stay centred, as one-sided ones are unstable; near the edge they repeat a node.
    position = np.clip(np.nan_to_num(position), 0, count - 1)
    first = position.astype(np.int32) - (width // 2 - 1)
    offsets = np.arange(width, dtype=np.int32)
    powers = np.vander(offsets - (width - 1) / 2, increasing=True)
    lagrange = np.linalg.inv(powers)
    rows = np.repeat(np.arange(blocks, dtype=np.int32), n)[:, None]
    values = np.ones((blocks * n, 1))
    for axis in range(d):
        local = position[axis] - first[axis] - (width - 1) / 2
        factors = np.vander(local, width, increasing=True) @ lagrange
        nodes = np.clip(first[axis][:, None] + offsets, 0, count - 1)
        rows = (rows[:, :, None] * count + nodes[:, None]).reshape(blocks * n, -1)
        values = (values[:, :, None] * factors[:, None]).reshape(blocks * n, -1)
    columns = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
    matrix = scipy.sparse.csc_array(
        (values.ravel(), rows.ravel(), columns), (blocks * size, blocks * n)
    )
    return matrix, outside.reshape(blocks, n)


def prior_rule(prior: Prior) -> tuple[Array, Array]:
    """Points (d, n) and weights (n,) that integrate smooth functions against the prior."""
    z, shares = normal_rule(24, len(prior.mean))
    x = np.concatenate([mean[:, None] + prior.root @ z for mean in prior.means], axis=1)
    return x, np.outer(prior.weights, shares).ravel()
