"""The paradigm, normalised at each step."""

from typing import Any

import sdeverify as sv
from sdeverify.core.arrays import Array


@sv.scheme(strong=1, efficient=True, noise="commutative", equation="normalised")
def normalised_paradigm(sde: Any, t: float, x: Array, dt: float, w: Any) -> Array:
    """A step of the paradigm, rescaled so that the entries of the state keep their sum.

    Choose it to filter a Markov chain over a long time: the state is the conditional distribution
    itself, which cannot overflow. Newton (1983), (5.2.1).
    """
    new = sv.schemes.perturbed_paradigm(sde, t, x, dt, w, perturbation={})
    return new * (x.sum(axis=0) / new.sum(axis=0))
