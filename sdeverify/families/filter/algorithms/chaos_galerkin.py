"""A model's Zakai equation in a Hermite basis, and the choice of that basis.

K Hermite functions of scale λ reach λ√(2K) from their centre, and resolve detail down to λ/√(2K).
So the scale belongs midway, in logarithms, between the signal's spread and the density's width,
and K must grow with the ratio of the two.
"""

import itertools
import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.posterior_width import narrowest
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.prior import numbers
from sdeverify.noise.quadrature import product_rule

_SPARE_NODES = 16
# By the number of states: functions for each unit of that ratio, and the fewest and the most.
_USUAL_SIZES = ((16, 40, 200), (7, 20, 32), (6, 12, 16))
_BOX_DEVIATIONS = 12.8  # the width of a model's box, in standard deviations of its signal
_GROWTH = 0.01  # of the prediction over time T, where the true one conserves mass


def hermite_functions(t: Array, count: int) -> Array:
    """The first orthonormal Hermite functions, (count, points), by their stable recurrence."""
    values = np.zeros((count + 1, len(t)))  # the last row stands for the function of degree −1
    values[0] = np.exp(-t * t / 2) / math.pi**0.25
    for k in range(1, count):
        values[k] = math.sqrt(2 / k) * t * values[k - 1] - math.sqrt(1 - 1 / k) * values[k - 2]
    return values[:count]


def _rule(nodes: int) -> tuple[Array, Array]:
    """Gauss–Hermite nodes, with weights for ∫ f dt, where f has the factor exp(−t²) in it."""
    t = special.roots_hermite(nodes)[0]
    return t, 1 / (nodes * hermite_functions(t, nodes)[-1] ** 2)


class HermiteBasis:
    """Products of Hermite functions of (x − centre) / scale, of total degree below `size`.

    There are K = size of them for one state, and C(size + d − 1, d) for d states.
    """

    def __init__(self, size: int, centre: Array, scale: Array) -> None:
        self.size, self.centre, self.scale = size, centre, scale
        every = itertools.product(range(size), repeat=len(centre))
        self.degrees = np.array(sorted((g for g in every if sum(g) < size), key=sum))  # (K, d)
        t, weights = _rule(3 * size // 2 + _SPARE_NODES)
        self.nodes, self._weights = self._product_rule(t, weights)
        self._values = hermite_functions(t, size)  # along any one axis, at unit scale
        lower = np.sqrt(2 * np.arange(size))[:, None] * np.roll(self._values, 1, axis=0)
        self._slopes = lower - t * self._values

    def _product_rule(self, t: Array, weights: Array) -> tuple[Array, Array]:
        placed = zip(self.centre, self.scale, strict=True)
        return product_rule([(centre + scale * t, scale * weights) for centre, scale in placed])

    def __call__(self, x: Array) -> Array:
        """Every function at x (d, points): (K, points)."""
        product = np.ones((len(self.degrees), x.shape[1]))
        for axis, (centre, scale) in enumerate(zip(self.centre, self.scale, strict=True)):
            values = hermite_functions((x[axis] - centre) / scale, self.size) / math.sqrt(scale)
            product *= values[self.degrees[:, axis]]
        return product

    def project(self, values: Array) -> Array:
        """The coefficients, (K,), of a function given at `nodes`."""
        table = (self._weights * values).reshape([self._values.shape[1]] * len(self.centre))
        for scale in self.scale:
            table = np.tensordot(table, self._values / math.sqrt(scale), (0, 1))
        return table[tuple(self.degrees.T)]

    def _integrals(self, f: Array, left: int | None = None, right: int | None = None) -> Array:
        """∫ f e_i e_j, (K, K), with e_i differentiated along axis `left`, and e_j along `right`.

        The sum goes over one axis at a time, as no memory holds every function at every node.
        """
        if not f.any():
            return np.zeros((len(self.degrees),) * 2)
        table = (self._weights * f / self.scale.prod()).reshape(
            [self._values.shape[1]] * len(self.centre)
        )
        for axis, scale in enumerate(self.scale):
            a, b = (self._slopes / scale if axis == i else self._values for i in (left, right))
            table = (
                (a * table) @ b.T
                if table.ndim == 1
                else np.tensordot(table, a[:, None] * b, (0, 2))
            )
        return table[tuple(index for g in self.degrees.T for index in (g[:, None], g))]

    def moments(self) -> tuple[Array, Array, Array]:
        """The integrals (5.11) of 1, (K,); of x − centre, (d, K); and of its square, (d, d, K)."""
        t, weights = _rule(self.size // 2 + 2)
        x, weights = self._product_rule(math.sqrt(2) * t, math.sqrt(2) * weights)
        weighted, offset = (self(x) * weights).T, x - self.centre[:, None]
        return weighted.sum(axis=0), offset @ weighted, (offset[:, None] * offset) @ weighted

    def zakai_matrices(
        self, flux: Array, spread: Array, sensor: Array, correlation: Array
    ) -> tuple[Array, Array]:
        """A (K, K) and B (r, K, K) of Lototsky's (5.2), from coefficients at `nodes`.

        `spread` is a = σσᵀ + ρρᵀ, (d, d, nodes); `flux` is b − ½ div a, (d, nodes); `sensor` is
        h, (r, nodes); `correlation` is ρ, (d, r, nodes). Each derivative that the adjoint puts on
        a coefficient is moved to the test function by parts.
        """
        axes, integrals = range(len(self.centre)), self._integrals
        A: Any = sum(integrals(flux[i], i) for i in axes)
        A -= sum(integrals(spread[i, j], i, j) for i in axes for j in axes) / 2
        B = [
            integrals(h) + sum(integrals(correlation[i, l], i) for i in axes)
            for l, h in enumerate(sensor)
        ]
        return np.asarray(A), np.array(B)


class Galerkin:
    """The matrices of (5.2), for the observations less `offset`·t; the filter is the same."""

    def __init__(self, model: DiffusionModel, basis: HermiteBasis) -> None:
        x, names = basis.nodes, ("diffusion", "correlation")
        with np.errstate(all="ignore"):
            # The chaos is in powers of h·ΔY, so a constant in h would only spoil its convergence.
            self.offset = model.observation(0.0, basis.centre[:, None])
            noise, slopes = (
                np.concatenate([model.field(name, dx)(0.0, x) for name in names], axis=1)
                for dx in (0, 1)
            )
            divergence = np.einsum("ikjq,jkq->iq", slopes, noise)
            divergence += np.einsum("ikq,jkjq->iq", noise, slopes)
            sensor = model.observation(0.0, x) - self.offset
            self.A, self.B = basis.zakai_matrices(
                model.drift(0.0, x) - divergence / 2,
                np.einsum("ikq,jkq->ijq", noise, noise),
                sensor,
                model.correlation(0.0, x),
            )
        if not (np.isfinite(self.A).all() and np.isfinite(self.B).all()):
            raise model.error(
                f"Its coefficients are not finite everywhere from {x.min(1).round(2).tolist()} to "
                f"{x.max(1).round(2).tolist()}, where the Hermite basis lives. Change variables so "
                "that the state ranges over the whole line."
            )
        self.basis = basis
        within = (((x.T - basis.centre) / basis.scale) ** 2).sum(1) < 2 * basis.size
        self.loudest = (sensor[:, within] ** 2).sum(0).max()  # |h|², as far as the basis reaches
        # A basis that reaches into too steep a drift has spurious modes that grow.
        self.growth = np.linalg.eigvals(self.A).real.max() * model.T


def _spread(model: DiffusionModel) -> Array:
    return np.diff(model.box)[:, 0] / _BOX_DEVIATIONS


def usual_size(model: DiffusionModel) -> int:
    each, fewest, most = _USUAL_SIZES[model.states - 1]
    ratio = (_spread(model) / narrowest(model)).max()
    return min(max(math.ceil(each * (1 + ratio)), fewest), most)


def galerkin(model: DiffusionModel, size: int, centre: Any, scale: Any) -> Galerkin:
    """A scale that was not given is narrowed, if that makes the system stable."""
    usual = np.sqrt(narrowest(model) * _spread(model))
    middle = numbers(model.box.mean(axis=1) if centre is None else centre, "centre")
    width = numbers(usual if scale is None else scale, "scale")
    if any(v.shape not in ((), (model.states,)) for v in (middle, width)) or (width <= 0).any():
        raise model.error(
            "centre and scale must each be a number, or one for each state; scale must be positive."
        )
    middle, width = (np.broadcast_to(v, model.states) for v in (middle, width))
    return _stable_if_possible(model, size, tuple(middle), tuple(width), 6 if scale is None else 1)


@lru_cache(maxsize=16)
def _stable_if_possible(
    model: DiffusionModel, size: int, centre: tuple[float], scale: tuple[float], attempts: int
) -> Galerkin:
    widths = (np.array(scale) * 0.85**attempt for attempt in range(attempts))
    systems = (Galerkin(model, HermiteBasis(size, np.array(centre), width)) for width in widths)
    first = next(systems)
    return next((s for s in itertools.chain([first], systems) if s.growth < _GROWTH), first)
