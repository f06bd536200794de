"""A model's Zakai equation in a Hermite basis, and the choice of that basis.

K Hermite functions of scale λ reach λ√(2K) from their centre, and resolve detail down to λ/√(2K).
So the scale belongs midway, in logarithms, between the signal's spread and the density's width,
and K must grow with the ratio of the two.
"""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.chaos_basis import HermiteBasis
from sdeverify.families.filter.algorithms.posterior_width import narrowest
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.prior import numbers

# For one state and for two: functions for each unit of that ratio, and the fewest and the most.
_USUAL_SIZES = ((16, 40, 200), (7, 20, 32))
_BOX_DEVIATIONS = 12.8  # the width of a model's box, in standard deviations of its signal
_GROWTH = 0.01  # of the prediction over time T, where the true one conserves mass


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
            self.A, self.B = basis.zakai_matrices(
                model.drift(0.0, x) - divergence / 2,
                np.einsum("ikq,jkq->ijq", noise, noise),
                model.observation(0.0, x) - self.offset,
                model.correlation(0.0, x),
            )
        if not (np.isfinite(self.A).all() and np.isfinite(self.B).all()):
            raise model.error(
                f"Its coefficients are not finite everywhere from {x.min(1).round(2).tolist()} to "
                f"{x.max(1).round(2).tolist()}, where the Hermite basis lives. Change variables so "
                "that the state ranges over the whole line."
            )
        self.basis = basis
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
