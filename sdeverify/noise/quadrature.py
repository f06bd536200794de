"""The noise of one step at chosen values, such as the nodes of a quadrature, instead of at random.

A step's noise is a function of independent variables, its axes: the standard normals behind the
Brownian integrals, and any extra variables that the step asks for.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre

from sdeverify.core.arrays import Array
from sdeverify.noise.brownian import DISCRETE_LAWS, Brownian, Sampled
from sdeverify.noise.increment import Extra

Rule = tuple[Array, Array]  # nodes and weights on one axis
# dW and dZ exactly; areas with the right joint moments up to the third order in h.
QUADRATURE_TERMS = 2
_REACH = 9.0  # a standard normal has no mass beyond this, to double precision


class NoQuadrature(Exception):
    """This step's expectations cannot be had by quadrature. The message says why."""


class Axis(NamedTuple):
    name: str  # "legendre0" is dW; extra variables are named by the order in which they are drawn
    index: int  # type: ignore[assignment]
    law: str = "normal"
    step: int = 0  # extra variables are told apart by name, and all have step 0

    @property
    def is_extra(self) -> bool:
        return self.name.startswith("extra")


Values = Callable[[Axis], Array]  # of each axis, (paths,)


def realise(
    dt: float, noises: int, paths: int, value: Values, terms: int, steps: int = 1
) -> tuple[Brownian, Extra]:
    """The noise of some steps from the value of each axis."""
    draws = itertools.count()

    def rows(name: str, count: int, law: str = "normal", steps: int = steps) -> Array:
        values = [value(Axis(name, i, law, step)) for step in range(steps) for i in range(count)]
        return np.reshape(values, (steps, count, paths))

    path = Sampled(dt, steps, noises, paths, rows, terms)
    return path, lambda law, count: rows(f"extra{next(draws)}", count, law, 1)[0]


def draw(axis: Axis, paths: int, rng: np.random.Generator) -> Array:
    if axis.law == "normal":
        return rng.standard_normal(paths)
    values, weights = DISCRETE_LAWS[axis.law]
    return rng.choice(values, size=paths, p=weights)


@cache
def gauss_hermite(nodes: int) -> Rule:
    points, weights = hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


def piecewise_gauss(nodes: int, breaks: Sequence[float]) -> Rule:
    """A rule for a standard normal that is Gaussian between each pair of breaks."""
    if not breaks:
        return gauss_hermite(nodes)
    pieces = [_gauss_on(a, b, nodes) for a, b in itertools.pairwise([-_REACH, *breaks, _REACH])]
    points, weights = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return points, weights / weights.sum()


@cache
def _gauss_on(low: float, high: float, nodes: int) -> Rule:
    """Golub–Welsch, by orthogonalising powers against the density on a fine Legendre rule."""
    unit, fine_weights = legendre.leggauss(96)
    fine = (low + high) / 2 + (high - low) / 2 * unit
    mass = fine_weights * (high - low) * np.exp(-(fine**2) / 2)
    basis, _ = np.linalg.qr(np.sqrt(mass)[:, None] * legendre.legvander(unit, nodes - 1))
    points, vectors = np.linalg.eigh(basis.T @ (fine[:, None] * basis))
    return points, mass.sum() * vectors[0] ** 2


def lattice(axes: Sequence[Array]) -> Array:
    """(len(axes), points): every combination of their values, the last varying fastest."""
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), math.prod(map(len, axes))))


def product_rule(rules: Sequence[Rule]) -> Rule:
    """Nodes (len(rules), n) and weights (n,), from a rule for each axis."""
    weights = reduce(np.multiply.outer, (weights for _, weights in rules), np.ones(()))
    return lattice([points for points, _ in rules]), weights.ravel()


def normal_rule(nodes: int, dimension: int) -> Rule:
    """Gauss–Hermite along each axis of a standard normal vector."""
    return product_rule([gauss_hermite(nodes)] * dimension)


def tensor_rule(rules: Mapping[Axis, Rule]) -> tuple[dict[Axis, Array], Array]:
    """The value of each axis at every node of the product rule, and the weights."""
    points, weights = product_rule(list(rules.values()))
    return dict(zip(rules, points, strict=True)), weights
