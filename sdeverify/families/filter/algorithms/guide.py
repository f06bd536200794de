"""What the observations still to come say of a sample, by a linearised model.

For a sample at x at step n, v = exp(c + q·x − x·Ωx/2) is the likelihood of those observations, and
F x + f is the mean of the final state given them. These stand for the functions u⁰ of Milstein and
Tretyakov (2009), §5. A rough guide costs variance, never bias.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.diffusion import DiffusionModel


@dataclass(frozen=True)
class Outlook:
    """Records come first and vectors are columns, for matrix products: x is (paths, d, n)."""

    c: Array  # (paths, 1, 1)
    q: Array  # (paths, d, 1)
    omega: Array  # (paths, d, d)
    F: Array  # (paths, d, d)
    f: Array  # (paths, d, 1)

    def log_likelihood(self, x: Array) -> Array:
        """(paths, n)"""
        return self.c[:, 0] + (x * (self.q - self.omega @ x / 2)).sum(1)

    def smoothed(self, spread: Array) -> Outlook:
        """The outlook from the mean of a normal law with this covariance."""
        growth = np.eye(self.q.shape[1]) + spread @ self.omega
        damping = np.linalg.inv(growth)
        shift = damping @ spread @ self.q
        c = self.c + (self.q.mT @ shift - np.linalg.slogdet(growth)[1][:, None, None]) / 2
        q, omega = damping.mT @ self.q, self.omega @ damping
        return Outlook(c, q, omega, self.F @ damping, self.f + self.F @ shift)

    def before(self, A: Array, a: Array) -> Outlook:
        """The outlook from x, if this one is from A x + a."""
        c = self.c + a.mT @ (self.q - self.omega @ a / 2)
        q, omega = A.mT @ (self.q - self.omega @ a), A.mT @ self.omega @ A
        return Outlook(c, q, omega, self.F @ A, self.f + self.F @ a)

    def seeing(self, H: Array, h: Array, dY: Array, dt: float) -> Outlook:
        """With one more increment, of (H x + h) dt + noise."""
        c = self.c + h.mT @ (dY - h * dt / 2)
        return Outlook(c, self.q + H.mT @ (dY - h * dt), self.omega + H.mT @ H * dt, self.F, self.f)


def outlooks(model: DiffusionModel, dY: Array, dt: float, centres: Array) -> list[Outlook]:
    """One for each time, from increments (steps, m, paths), linearised at (steps, d, paths)."""
    d, paths = centres.shape[1:]
    zero, unit = np.zeros((paths, d, d)), np.eye(d)
    found = [Outlook(zero[:, :1, :1], zero[..., :1], zero, zero + unit, zero[..., :1])]
    for n in reversed(range(len(dY))):
        t, x = n * dt, centres[n]
        B, H, sigma = (
            np.moveaxis(model.field(name, dx)(t, x), -1, 0)
            for name, dx in (("drift", 1), ("observation", 1), ("diffusion", 0))
        )
        b = model.drift(t, x).T[..., None] - B @ x.T[..., None]
        h = model.observation(t, x).T[..., None] - H @ x.T[..., None]
        ahead = found[-1].smoothed(sigma @ sigma.mT * dt).before(unit + B * dt, b * dt)
        found.append(ahead.seeing(H, h, dY[n].T[..., None], dt))
    return found[::-1]
