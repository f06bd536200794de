"""The weights of the pathwise filtering equation: Milstein and Tretyakov (2009), (3.42)–(3.43).

Integrating by parts, ∫h·dY = h(X)·Y − ∫Y·dh(X), which has no integral against the observations.
"""

import math
from functools import lru_cache

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.particles import Particles
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.models import times
from sdeverify.families.filter.simulation.interface import Observed
from sdeverify.symbolic.classify import ito_formula
from sdeverify.symbolic.fields import Field, compile_entries

_HIDDEN, _STRAY = 2, 8  # standard deviations of the observations' noise over the time T


class Pathwise(Particles):
    """A subclass gives `level`. The error grows with |Y|, so Y is kept small in two ways that leave
    the exact filter alone: it is counted less an offset that all samples share, and it restarts
    after each time T, or sooner if it strays.
    """

    def started(self, paths: int) -> None:
        self.Y, self._since = np.zeros((self.model.channels, paths)), np.zeros(paths)
        self._shift = np.zeros_like(self.Y)  # of the offset, learnt at each restart

    def _centred(self, t: float, y: Observed) -> tuple[Array, Observed]:
        """The offset in this step, (m, paths), and the observations without it."""
        offset = self.model.observation(t + y.dt / 2, self.model.prior.mean[:, None])
        # One that the noise hides does no harm, and without it the method is the paper's.
        matters = np.isfinite(offset) & (np.abs(offset) * math.sqrt(self.model.T) > _HIDDEN)
        offset = np.where(matters, offset, 0) + self._shift
        return offset, Observed(y.dt, y.fine - offset * (y.dt / len(y.fine)))

    def level(self, y: Observed) -> tuple[Array, Array | None]:
        """What stands for Y in this step, (m, paths), and ∫(Y − that)(Y − that)ᵀ ds, or None."""
        raise NotImplementedError

    def move(self, t: float, x: Array, xi: Array, y: Observed) -> tuple[Array, Array]:
        model, dW = self.model, math.sqrt(y.dt) * xi
        new = x + model.drift(t, x) * y.dt + times(model.diffusion(t, x), dW)
        h, (rate, slopes) = model.observation(t, x), (f(t, x) for f in _differential(model))
        offset, y = self._centred(t, y)
        level, scatter = self.level(y)
        # Each term is a function of the sample times a number that depends on the record.
        terms = [
            (model.observation(t + y.dt, new), self.Y + y.dY),
            (h, offset * y.dt - self.Y),
            (rate * y.dt + times(slopes, dW), -level),
            (h * h, np.full_like(level, -y.dt / 2)),
        ]
        if scatter is not None:
            # The rest of ∫Y dW is normal and independent of dW, so its mean weight is known.
            products = np.einsum("ik...,jk...->ij...", slopes, slopes)
            terms.append((products.reshape(-1, *x.shape[1:]), np.concatenate(scatter) / 2))
        values, factors = (np.concatenate(part) for part in zip(*terms, strict=True))
        if values.shape[1] == 1:
            return new, factors.T @ values[:, 0]
        return new, np.einsum("ipn,ip->pn", values, factors)

    def moved(self, t: float, y: Observed) -> None:
        self.Y, self._since = self.Y + self._centred(t, y)[1].dY, self._since + y.dt
        strayed = np.abs(self.Y).max(0) > _STRAY * math.sqrt(self.model.T)
        again = strayed | (self._since > self.model.T - y.dt / 2)
        self._shift += again * self.Y / self._since
        self.Y, self._since = ~again * self.Y, ~again * self._since


@lru_cache(maxsize=16)
def _differential(model: DiffusionModel) -> tuple[Field, Field]:
    """Itô's formula for h(t, X): the drift (m, ...) and the diffusion (m, k, ...)."""
    h, b, sigma = (model.formulas[name] for name in ("observation", "drift", "diffusion"))
    rate, slopes = ito_formula(h, model.time, model.state, b, sigma)
    return (
        compile_entries(list(rate), (h.rows,), model.time, model.state),
        compile_entries(list(slopes), slopes.shape, model.time, model.state),
    )
