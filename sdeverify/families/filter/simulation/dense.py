"""Bayes's formula on a dense uniform grid, in one or two dimensions.

The density is smooth and vanishes at the edge of the model's box, so the trapezoidal rule and
Fourier derivatives converge faster than any power of the spacing. That holds only once
the grid resolves the density. Before then two grids can agree and both be wrong, so it is checked.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import scipy

from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.discrete import DiscreteModel
from sdeverify.families.filter.equations.models import SymbolicModel
from sdeverify.families.filter.equations.posterior import Posterior
from sdeverify.families.filter.simulation.interface import Unresolved
from sdeverify.families.filter.simulation.projection import prior_rule, spreading
from sdeverify.noise.quadrature import gauss_hermite, lattice, product_rule

Operator = Callable[[Array], Array]  # on densities (nodes, paths)
_EDGE_MASS = 1e-4
_NARROWEST = 0.75  # the standard deviation, in cells, below which a Gaussian cannot be sampled
_RIPPLE = 0.02  # the most that the shortest wave of the grid may carry of the mass
_STENCIL = 8
_IMAGES = 2**14  # spread at one time


def dense_bayes(
    model: DiscreteModel, observations: Array, dt: float = 1.0, refinement: int = 0
) -> Posterior:
    """For a transition that is Gaussian given the state."""
    if model.formulas["transition"].jacobian(model.shocks or [model.time]).has(*model.shocks):
        raise _no_reference(model, "its transition is not affine in the shocks")
    solve = partial(_bayes, model, observations)
    return _resolved(solve, model, (256, 48), (1.4, 1.1), refinement)


def _bayes(model: DiscreteModel, observations: Array, count: int) -> Array:
    x, spacing = _grid(model, count)
    if _is_wide(model.prior.spread, spacing):
        u = model.prior.density(x)
    else:
        points, mass = prior_rule(model.prior)
        u = _spread(model, count, points) @ mass
    u = np.repeat(u[:, None], observations.shape[-1], axis=1)
    for t, y in enumerate(observations):
        log_likelihood = model.log_likelihood(t + 1, x[:, None], y).T
        u = _kernel(model, 0 if model.is_autonomous else t, count) @ u
        u *= np.exp(log_likelihood - log_likelihood.max(0))
        u /= u.sum(0)
        slopes = model.secants("observation", t + 1, x, spacing)
        sharpness = np.nan_to_num((slopes**2).sum(0).max(0)) @ np.abs(u) / np.abs(u).sum(0)
        # Lagrange's weights have both signs, and grow once the likelihoods together are too sharp.
        if not (sharpness.mean() < _NARROWEST**-2 and np.abs(u).sum(0).max() < 2 ** len(x)):
            raise _unresolved(model, spacing, f"the likelihood of the observation at t = {t + 1}")
    return u


def _kernel(model: DiscreteModel, t: int, count: int) -> Array:
    """(to, from). The small ones are kept, as every chunk of records needs them again."""
    return (_kept_kernel if count**model.states <= 1024 else _last_kernel)(model, t, count)


def _gaussian_kernel(model: DiscreteModel, t: int, count: int) -> Array:
    """A Gaussian is sampled where it is wide. A narrow one would fall between the nodes, so there
    the images of a Gauss–Hermite rule are shared among their neighbours by Lagrange's weights.
    """
    (x, spacing), calm = _grid(model, count), np.zeros((model.noises, 1))
    G = np.moveaxis(model.transition(t, x, calm, dx=1)[:, model.states :], -1, 0)
    centre, wide = model.transition(t, x, calm), _is_wide(G @ G.mT, spacing)
    if wide.any():
        covariances = np.where(wide[:, None, None], G @ G.mT, np.eye(len(x)))
        kernel = normal_densities(x, centre, covariances, np.prod(spacing))
    else:
        kernel = np.zeros((x.shape[1],) * 2)
    if len(narrow := np.flatnonzero(~wide)):
        # Along its principal axes, so that a Gaussian that is wide one way gets many points there.
        values, axes = np.linalg.eigh((G @ G.mT)[narrow] / np.outer(spacing, spacing))
        widths = np.sqrt(np.maximum(values, 0))
        rules = [gauss_hermite(min(5 + int(4 * width), 120)) for width in widths.max(0)]
        z, shares = product_rule(rules)
        roots = spacing[:, None] * axes * widths[:, None]
        for part in np.array_split(np.arange(len(narrow)), 1 + len(narrow) * z.size // _IMAGES):
            images = centre[:, narrow[part], None] + (roots[part] @ z).swapaxes(0, 1)
            spread = _spread(model, count, images.reshape(len(x), -1))
            summing = scipy.sparse.kron(scipy.sparse.eye_array(len(part)), shares[:, None])
            kernel[:, narrow[part]] = (spread @ summing).toarray()
    return kernel


_kept_kernel, _last_kernel = (lru_cache(size)(_gaussian_kernel) for size in (16, 2))


def normal_densities(x: Array, means: Array, covariances: Array, mass: Any) -> Array:
    """(points, laws) at x (d, points), for means (d, laws) and covariances (laws, d, d)."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    values = np.zeros((x.shape[1], means.shape[1]))
    for row in np.moveaxis(whitening, 0, -1):
        values -= (x.T @ row - (row * means).sum(0)) ** 2 / 2
    np.exp(np.maximum(values, -200, out=values), out=values)
    values *= mass * np.linalg.det(whitening) / (2 * math.pi) ** (len(x) / 2)
    return values


def _is_wide(covariance: Array, spacing: Array) -> Array:
    return np.linalg.eigvalsh(covariance / np.outer(spacing, spacing))[..., 0] > _NARROWEST**2


def _spread(model: SymbolicModel, count: int, points: Array) -> Any:
    spacing = np.diff(model.box)[:, 0] / count
    return spreading(points[:, None], model.box[:, 0], spacing, count, _STENCIL)[0]


def dense_zakai(
    model: DiffusionModel, observations: Array, dt: float, refinement: int = 0
) -> Posterior:
    """Zakai's equation as du = A u dt + Σ M u ∘ dY, with Y linear in each step."""
    if not model.prior.has_density:
        raise _no_reference(model, "it is nonlinear and its prior has no density")
    solve = partial(_zakai, model, observations, dt)
    return _resolved(solve, model, (72, 36), (1.4, 1.12), refinement)


def _zakai(model: DiffusionModel, observations: Array, dt: float, count: int) -> Array:
    (x, spacing), steps = _grid(model, count), len(observations)
    if not _is_wide(model.prior.spread, spacing):
        raise _unresolved(model, spacing, "the prior")
    u = np.repeat(model.prior.density(x)[:, None], observations.shape[-1], axis=1)
    halves = _half_steps(model, steps, dt, count)
    shortest = np.exp(2j * np.pi * (count // 2) / count * np.arange(count))
    for n, dY in enumerate(observations):
        if n == 0 or not model.is_autonomous:
            now = _Zakai(model, (n + 0.5) * dt, x, count)
        if model.states == 1:
            half = next(halves)
            u = half @ now.observed(half @ u, dY)
        else:
            u = now.step(u, dt, dY)
        if n % 16 == 0 or n == steps - 1:
            u /= u.sum(0)
            cube = u.reshape(*[count] * model.states, -1)
            # Along each axis, at the worst wave number of the other.
            waves = (np.tensordot(shortest, cube, (0, axis)) for axis in range(model.states))
            ripples = (np.abs(np.fft.fft(w.reshape(-1, len(dY.T)), axis=0)).max(0) for w in waves)
            if not all(ripple.mean() < _RIPPLE for ripple in ripples):
                raise _unresolved(model, spacing, f"the density at t = {(n + 1) * dt:.3g}")
    return u


class _Zakai:
    """The operators at one time, on densities (nodes, paths)."""

    def __init__(self, model: DiffusionModel, t: float, x: Array, count: int) -> None:
        self.model, self.t, self.x, self.count = model, t, x, count
        self.h, self.rho = model.observation(t, x), model.correlation(t, x)
        self.widths = model.box[:, 1] - model.box[:, 0]

    @cached_property
    def motion(self) -> tuple[Array, Array]:
        """The drift, and the covariance of all the noise."""
        sigma = np.concatenate([self.model.diffusion(self.t, self.x), self.rho], axis=1)
        a = np.einsum("ikn,jkn->ijn", sigma, sigma)
        return self.model.drift(self.t, self.x)[..., None], a[..., None]

    def divergence(self, flux: Array) -> Array:
        n = self.count
        return sum(  # type: ignore[return-value]
            (_fourier_derivative(n, width) @ f.reshape(n**i, n, -1)).reshape(f.shape)
            for i, (width, f) in enumerate(zip(self.widths, flux, strict=True))
        )

    def M(self, u: Array, dY: Array) -> Array:
        gain = (self.h.T @ dY) * u
        return gain - self.divergence(self.rho.mT @ dY * u) if self.model.correlated else gain

    def A(self, u: Array) -> Array:
        drift, a = self.motion
        flux = np.array([self.divergence(row * u) / 2 for row in a]) - drift * u
        units = np.eye(self.model.channels)[..., None]
        return self.divergence(flux) - sum(self.M(self.M(u, unit), unit) for unit in units) / 2

    def observed(self, u: Array, dY: Array) -> Array:
        """The flow of M alone, for one state."""
        if not self.model.correlated:
            return np.exp(self.h.T @ dY) * u
        reach = np.abs(self.h).max() + np.abs(self.rho).max() * np.pi * self.count / self.widths[0]
        return _flow(lambda v: self.M(v, dY), u, reach * np.abs(dY).max())

    def step(self, u: Array, dt: float, dY: Array) -> Array:
        (drift, a), waves = self.motion, np.pi * self.count / self.widths
        rate = np.einsum("i,ijnp,j->n", waves, np.abs(a), waves) + waves @ np.abs(drift[..., 0])
        size = (rate + (self.h**2).sum(0)).max() * dt / 2
        return _flow(lambda v: self.A(v) * dt + self.M(v, dY), u, size)


def _half_steps(model: DiffusionModel, steps: int, dt: float, count: int) -> Iterator[Array]:
    """exp(A dt/2) in each step, interpolated in time. Its error is of order dt, so that coarsening
    the record shows it.
    """
    knots = _knots(model, 0 if model.is_autonomous else math.ceil(3 * steps**0.5), steps, dt, count)
    for n in range(steps):
        k, part = divmod((n + 0.5) / steps * (len(knots) - 1), 1)
        yield knots[int(k)] * (1 - part) + knots[int(k) + 1] * part if part else knots[int(k)]


@lru_cache(maxsize=4)
def _knots(model: DiffusionModel, parts: int, steps: int, dt: float, count: int) -> list[Array]:
    x, times = _grid(model, count)[0], np.linspace(0, steps * dt, parts + 1)
    return [scipy.linalg.expm(_Zakai(model, t, x, count).A(np.eye(count)) * dt / 2) for t in times]


def _flow(operator: Operator, u: Array, size: float) -> Array:
    """exp(operator) u, in enough parts for a Taylor series to be stable at that spectral radius."""
    parts = max(1, math.ceil(size / 2))
    for _ in range(parts):
        term = u
        for k in range(1, 6):
            term = operator(term) / (k * parts)
            u = u + term
    return u


@lru_cache(maxsize=16)
def _fourier_derivative(nodes: int, width: float) -> Array:
    waves = 2j * np.pi * np.fft.fftfreq(nodes, width / nodes)
    return np.fft.ifft(waves[:, None] * np.fft.fft(np.eye(nodes), axis=0), axis=0).real.copy()


def _resolved(
    solve: Callable[[int], Array],
    model: SymbolicModel,
    nodes: tuple[int, int],
    growth: tuple[float, float],
    refinement: int,
) -> Posterior:
    """`nodes` and `growth` are for one dimension and for two. Only in one are more nodes cheap."""
    if model.states > 2:
        raise _no_reference(model, f"it is nonlinear and has {model.states} states")
    least = nodes[model.states - 1] * growth[model.states - 1] ** refinement
    *first, last = (round(least * more) | 1 for more in ((1, 2, 4), (1,))[model.states - 1])
    with np.errstate(all="ignore"):
        for count in first:
            with suppress(Unresolved):
                return _posterior(model, count, solve(count))
        return _posterior(model, last, solve(last))


def _grid(model: SymbolicModel, count: int) -> tuple[Array, Array]:
    """Points (d, count^d), and the spacing along each axis."""
    x = lattice([np.linspace(low, high, count, endpoint=False) for low, high in model.box])
    return x, np.diff(model.box)[:, 0] / count


def _posterior(model: SymbolicModel, count: int, u: Array) -> Posterior:
    x = _grid(model, count)[0]
    u = u / u.sum(0)
    edge = ((x == x.min(1, keepdims=True)) | (x == x.max(1, keepdims=True))).any(0)
    if not (lost := np.abs(u[edge]).sum(0).mean()) < _EDGE_MASS:
        raise Unresolved(
            f"The dense grid has {lost:.1e} of its mass at the edge of the box "
            f"{model.box.round(2).tolist()}: the box is too small, or the density too narrow."
        )
    low, widths = model.box[:, 0], np.diff(model.box)[:, 0]

    def density(points: Array) -> Array:
        offsets = (points[:, :, None] - x[:, None]) / widths[:, None, None]
        cardinal = (np.sinc(count * offsets) / np.sinc(offsets)).prod(0)
        inside = ((low <= points.T) & (low + widths > points.T)).all(1)
        return np.where(inside, cardinal.T, 0).T @ u * len(u) / widths.prod()

    return Posterior.weighted(x[:, None], u.T, density)


def _unresolved(model: SymbolicModel, spacing: Array, what: str) -> Unresolved:
    return Unresolved(
        f"The dense grid on the box {model.box.round(2).tolist()} has a spacing of "
        f"{spacing.max():.2g}, and {what} is too narrow for it."
    )


def _no_reference(model: SymbolicModel, reason: str) -> Exception:
    return model.error(
        f"There is no exact filter to compare with, as {reason}. Verify on a linear model, or on "
        "one with one or two states and Gaussian noise; the filter still runs on this one."
    )
