"""How narrow a diffusion's filtering density gets, which a grid or a basis has to resolve."""

from functools import lru_cache

import numpy as np
import scipy

from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.noise.streams import stream


@lru_cache(maxsize=32)
def narrowest(model: DiffusionModel) -> Array:
    """The least width along each axis up to time T, as a standard deviation, (d,).

    It comes from Riccati's equation, with the coefficients averaged over simulated signals.
    """
    if not model.prior.has_density:
        raise model.error(
            "This filter evolves a density, and the prior has none. Give it a covariance that is "
            "not singular, or choose a filter that samples."
        )
    record = model.simulate(model.survey_steps, paths=128, seed=stream(0, "width"))
    P = model.prior.spread
    sharpest = np.diag(np.linalg.inv(P))
    for t, x in zip(record.times, record.signal, strict=True):
        H, sigma = model.field("observation", 1)(t, x), model.diffusion(t, x)
        A = model.field("drift", 1)(t, x) - np.einsum("ilp,ljp->ijp", model.correlation(t, x), H)
        F, share = scipy.linalg.expm(A.mean(-1) * record.dt / 2), record.dt / x.shape[-1]
        P = F @ (F @ P @ F.T + np.einsum("ikp,jkp->ij", sigma, sigma) * share) @ F.T
        precision = np.linalg.inv(P) + np.einsum("lip,ljp->ij", H, H) * share
        P, sharpest = np.linalg.inv(precision), np.maximum(sharpest, np.diag(precision))
    return sharpest**-0.5
