"""The weights of the pathwise filtering equation: Milstein and Tretyakov (2009), (3.42)–(3.43).

Integrating by parts, ∫h·dY = h(X)·Y − ∫Y·dh(X), which has no integral against the observations.
"""

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.monte_carlo import MonteCarlo
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.models import times
from sdeverify.families.filter.simulation.interface import Observed
from sdeverify.symbolic.classify import ito_formula
from sdeverify.symbolic.fields import Field, compile_entries

_HIDDEN, _STRAY = 2, 8  # standard deviations of the observations' noise over the time T


class Pathwise(MonteCarlo):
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

    @staticmethod
    def integrals(y: Observed) -> tuple[Array, Array]:
        """The mean of Y over the step, from its start, and ∫(Y − that)(Y − that)ᵀ ds.

        Y is linear between the rows of the record.
        """
        middles = np.cumsum(y.fine, axis=0) - y.fine / 2
        mean = middles.mean(0)
        parts = np.concatenate([middles - mean, y.fine / np.sqrt(12)])
        return mean, np.einsum("nip,njp->ijp", parts, parts) * (y.dt / len(y.fine))

    def move(self, t: float, x: Array, xi: Array, y: Observed) -> tuple[Array, Array]:
        model, dW = self.model, math.sqrt(y.dt) * self.shocks(xi)
        new = x + model.drift(t, x) * y.dt + times(model.diffusion(t, x), dW)
        h, (rate, slopes) = model.observation(t, x), _differential(model, "observation", t, x)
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


class SecondOrder(MonteCarlo):
    """Remark 3.1, which gives no formula. Here X takes the Taylor step of weak order 2.

    In ∫Y·dh(X), the mean of Y over the step multiplies the whole change in h. The rest is nearly
    normal, and independent of the step's dW, so its mean weight is known. ∫|h|² ds is a trapezoid.
    Y's level at the start of the step cancels, so the error does not grow with |Y|.
    """

    laws = ("normal",)  # ±1 has the wrong fourth moment for order 2

    def move(self, t: float, x: Array, xi: Array, y: Observed) -> tuple[Array, Array]:
        model, new = self.model, self.signal_step(t, x, xi, y.dt)
        before, after = model.observation(t, x), model.observation(t + y.dt, new)
        # Y's steady rise would swell the scatter, and ∫|h|² ds makes up for it exactly.
        offset = model.observation(t, self.mean)
        level, scatter = self.integrals(Observed(y.dt, y.fine - offset * (y.dt / len(y.fine))))
        level = (level + offset * y.dt / 2)[..., None]
        gain = before * (level - before * y.dt / 4)
        gain += after * (y.dY[..., None] - level - after * y.dt / 4)
        slopes = _differential(model, "observation", t, x)[1]
        products = np.einsum("ik...,jk...->ij...", slopes, slopes)
        return new, gain.sum(0) + (products * scatter[..., None]).sum((0, 1)) / 2

    integrals = staticmethod(Pathwise.integrals)

    def signal_step(self, t: float, x: Array, xi: Array, dt: float) -> Array:
        model, dW = self.model, math.sqrt(dt) * xi
        (d, k), rest = (model.states, model.noises), x.shape[1:]
        b_rate, b_slopes = _differential(model, "drift", t, x)
        rate, slopes = _differential(model, "diffusion", t, x)
        spread = model.diffusion(t, x) + (b_slopes + rate.reshape(d, k, *rest)) * dt / 2
        double = (xi[:, None] * xi - np.eye(k)[..., None, None] + self.areas(xi)) * dt / 2
        second = (slopes.reshape(d, k, k, *rest) * double).sum((1, 2))
        return x + (model.drift(t, x) + b_rate * dt / 2) * dt + times(spread, dW) + second

    def areas(self, xi: Array) -> Array:
        """For twice the Lévy areas over dt, (k, k, ...). They need no further draws, since these
        have variance 1, and are uncorrelated with each other and with every cubic in ξ.
        """
        order, even = np.arange(len(xi)), xi * xi - 1
        return np.sign(order[:, None] - order)[..., None, None] * even[:, None] * even / 2


def _differential(model: DiffusionModel, name: str, t: float, x: Array) -> tuple[Array, Array]:
    """Itô's formula for each of n entries: the drift (n, ...) and the diffusion (n, k, ...)."""
    rate, slopes = _compiled_differential(model, name)
    return rate(t, x), slopes(t, x)


@lru_cache(maxsize=48)
def _compiled_differential(model: DiffusionModel, name: str) -> tuple[Field, Field]:
    f, b, sigma = (model.formulas[key] for key in (name, "drift", "diffusion"))
    rate, slopes = ito_formula(sp.Matrix(list(f)), model.time, model.state, b, sigma)
    return (
        compile_entries(list(rate), (len(f),), model.time, model.state),
        compile_entries(list(slopes), slopes.shape, model.time, model.state),
    )
