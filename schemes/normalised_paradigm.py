"""The paradigm, normalised at each step."""

import sdeverify as sv


@sv.scheme(strong=1, efficient=True, noise="commutative", equation="normalised")
def normalised_paradigm(
    sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment
) -> sv.Array:
    """A step of the paradigm, rescaled so that the entries of the state keep their sum.

    Choose it to filter a Markov chain over a long time: the state is the conditional distribution
    itself, which cannot overflow. Newton (1983), (5.2.1).
    """
    new = sv.schemes.perturbed_paradigm(sde, t, x, dt, w, perturbation={})
    return new * (x.sum(axis=0) / new.sum(axis=0))
