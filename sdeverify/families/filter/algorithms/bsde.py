"""The two doubly stochastic systems of Bao, Cao and Han, on a grid.

(3.46) carries the unnormalised density Ȳ forward in time, and (3.9) carries a test function back
to Y. A step of either is an expectation over one Euler step of the state, X = x ∓ bΔ + σ√Δ ξ:

    u(x) ← E u(X) [1 − b′Δ + g ΔV + ½ (g² − γ²/Δ − γσh′)(ΔV² − Δ)],    g = h(X) + γ ξ/√Δ.

Here σ² = ρ² + ρ̃², and γ = ∓ρ̃/σ is the coefficient of Z. The upper signs are those of (3.46), and
(3.9) has no b′. The last term lifts the order from ½ to 1. Z = σ ∂u enters through the weight
ξ/√Δ, since differentiating the interpolant instead is unstable on fine grids. With two states σ is
a matrix, ξ and γ are vectors, and b′ is the divergence.

As σ does not depend on the state, the expectation is a convolution for each power of γξ, and then
one interpolation at x ∓ bΔ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sdeverify.core.arguments import between, is_number
from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.filter.algorithms.posterior_width import narrowest
from sdeverify.families.filter.algorithms.uniform_grid import UniformGrid
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.posterior import Posterior, lattice_rule
from sdeverify.families.filter.simulation.interface import Breakdown, Observed, WarnsOnce
from sdeverify.families.filter.simulation.running import as_steps
from sdeverify.noise.quadrature import normal_rule

DENSITY, TEST_FUNCTION = -1, 1  # the signs in (3.46) and in (3.9)
_MAX_NODES = {1: 20_000, 2: 90_000}
_QUADRATURE = {1: 10, 2: 5}  # points along each state
_EDGE_MASS = 1e-3  # in the two outer layers of nodes
_NEGATIVE_MASS = 0.5
# Where |h − its mean|²·Δ is large, the bracket is large too, and would make a faint tail grow. The
# likelihood itself takes over there: from this value on, and from so many variances of h on.
_LOUD, _TAIL = 1.0, 9


@dataclass(frozen=True)
class Backward:
    """The solution of (3.9): Y at time n·dt is `values[n] * exp(log_scale[n])` at the nodes x."""

    x: Array  # (nodes,), or (2, nodes) for two states
    values: Array  # (steps + 1, nodes, paths)
    log_scale: Array  # (steps + 1, paths)


@dataclass(frozen=True)
class _Step:
    """What a step needs that does not depend on the observations."""

    offset: Array  # (m, 1): a constant taken from h
    h: Array  # less the offset, (m, nodes)
    factors: Array  # of 1, b′, each h_l, and each h_l h_k − γ_l σ h_k′: (nodes, 2 + m + m²)
    convolutions: list[Any]  # weighted by 1; if correlated, by each g_l − h_l and their products
    to_feet: Any  # the interpolation


class BsdeFilter(WarnsOnce):
    """Ȳ is `values` (nodes, paths) times exp(`log_mass`); `values` integrates to 1 over `grid`."""

    needs_box, step_work = True, {1: 3_000, 2: 60_000}  # for the self-check

    def __init__(
        self,
        model: DiffusionModel,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        order: float = 1,
        fineness: float = 3,
    ) -> None:
        if any(model.formulas[name].has(*model.state) for name in ("diffusion", "correlation")):
            raise model.error(
                "The BSDE filter needs a diffusion and a correlation that do not depend on the "
                "state. Change variables to make them so, or choose particle_filter."
            )
        if not is_number(order) or order not in (0.5, 1):
            raise InputError(f"order must be 0.5 or 1; got {order!r}.")
        between("fineness, the nodes in one standard deviation of the density,", fineness, 1, 1000)
        widths, self._span = narrowest(model), str(model.box.round(3).tolist())
        counts = [max(16, math.ceil(n) + 1) for n in fineness * np.diff(model.box)[:, 0] / widths]
        if math.prod(counts) > _MAX_NODES[model.states]:
            raise Breakdown(
                f"A density of width {widths.min():.2g} on {self._span} needs {math.prod(counts)} "
                f"nodes, and the limit is {_MAX_NODES[model.states]}. Narrow the box, widen the "
                "prior or lower fineness."
            )
        self.model, self.dt, self.order = model, dt, order
        self.grid = UniformGrid(model.box, counts)
        self._steps: dict[int, _Step] = {}
        self._noise: tuple[bytes, list[Any]] = (b"", [])
        self.t, self.log_mass = 0.0, np.zeros(paths)
        self._accept(np.repeat(model.prior.density(self.grid.x)[:, None], paths, axis=1))

    @staticmethod
    def finer(model: DiffusionModel, keywords: dict[str, Any]) -> dict[str, Any]:
        return {"fineness": 2 * keywords["fineness"]}

    def z_coefficient(self, sign: int, correlation: Array, sigma: Array) -> Array:
        """γ for each observation, (d, m)."""
        return sign * np.linalg.pinv(sigma, rcond=1e-7) @ correlation

    def update(self, t: float, y: Observed) -> None:
        self.t, step = t + y.dt, self._prepared(DENSITY, t)
        weights = self.values * self.grid.cell
        expected = step.h @ weights
        variance = (step.h**2).sum(0) @ weights - (expected**2).sum(0)
        if (variance + np.abs(step.factors[:, 1]) @ weights).max() * self.dt > 1:
            self.warn(self._unstable("it is too long for the model"))
        loud = np.maximum(_LOUD, _TAIL * variance * self.dt)
        values, log_factor = self._advance(step, self.values, y.dY, expected, loud)
        self.log_mass = self.log_mass + log_factor
        self._accept(values)

    def _advance(
        self, step: _Step, u: Array, dV: Array, c: Array, loud: Any = math.inf
    ) -> tuple[Array, Array]:
        """The new values, and the log of a factor left out.

        The step is in powers of h·ΔV. Taking a constant c (m, paths) from h, and its integral
        from V, leaves the filter as it is. With the mean of h for c, those powers are small.
        """
        dt, (m, paths), taken = self.dt, dV.shape, step.offset + c
        log_factor = (taken * (dV - taken * dt / 2)).sum(0)
        dV = dV - taken * dt
        squares = (dV[:, None] * dV - dt * np.eye(m)[..., None]) * (self.order == 1)
        linear = dV - (squares * c).sum(1)
        constant = 1 - (c * (dV + linear)).sum(0) / 2
        halves = squares.reshape(-1, paths) / 2
        terms = [step.factors @ np.vstack([constant, np.full(paths, -dt), linear, halves])]
        if self.model.correlated:
            more = [np.dot(step.h.T, row) for row in squares] if self.order == 1 else [0] * m
            terms += [*map(np.add, linear, more), *halves]
        if ((np.abs(step.h).max(1)[:, None] + np.abs(c)) ** 2).sum(0).max() * dt > np.min(loud):
            h = step.h[..., None] - c[:, None]
            energy = (h * h).sum(0) * dt
            share = np.clip(energy / loud - 1, 0, 1)
            share *= share * (3 - 2 * share)
            terms = [term * (1 - share) for term in terms]
            likelihood = np.exp(np.minimum((h * dV[:, None]).sum(0) - energy / 2, 700))
            terms[0] += share * likelihood * (1 - dt * step.factors[:, 1:2])
        total = step.convolutions[0] @ (terms[0] * u)
        for matrix, term in zip(step.convolutions[1:], terms[1:], strict=False):
            total += matrix @ (term * u)
        return step.to_feet @ total, log_factor

    def _prepared(self, sign: int, t: float) -> _Step:
        """The step across [t, t + dt] of the system with that sign."""
        if sign in self._steps and self.model.is_autonomous:
            return self._steps[sign]
        model, x, t = self.model, self.grid.x, t + self.dt / 2
        correlation = model.correlation(t, x[:, :1])[..., 0]
        noise = np.hstack([model.diffusion(t, x[:, :1])[..., 0], correlation])
        variances, axes = np.linalg.eigh(noise @ noise.T)
        sigma = axes * np.sqrt(np.maximum(variances, 0))
        gamma = self.z_coefficient(sign, correlation, sigma)
        offset = model.observation(t, x.mean(1, keepdims=True))
        h, feet = model.observation(t, x) - offset, x + sign * self.dt * model.drift(t, x)
        slopes = np.einsum("il,kin->lkn", sigma @ gamma, model.field("observation", 1)(t, x))
        divergence = np.trace(model.field("drift", 1)(t, x)) * (sign == DENSITY)
        factors = np.vstack([np.ones_like(divergence), divergence, h, *(h[:, None] * h - slopes)])
        if not (np.isfinite(factors).all() and np.isfinite(feet).all()):
            raise model.error(
                f"Its coefficients are not finite everywhere in {self._span}. Give it a box well "
                "inside their domain, or change variables."
            )
        if (key := np.r_[sign, sigma.ravel(), gamma.ravel()].tobytes()) != self._noise[0]:
            self._noise = key, self._convolutions(sigma, gamma, vanishing=sign == DENSITY)
        to_feet = self.grid.interpolation(feet, vanishing=sign == DENSITY)
        self._steps[sign] = _Step(offset, h, factors.T, self._noise[1], to_feet)
        return self._steps[sign]

    def _convolutions(self, sigma: Array, gamma: Array, vanishing: bool) -> list[Any]:
        xi, shares = normal_rule(_QUADRATURE[len(sigma)], len(sigma))
        weights, z = [np.ones_like(shares)], gamma.T @ xi / math.sqrt(self.dt)
        if self.model.correlated:
            products = z[:, None] * z - (gamma.T @ gamma)[..., None] / self.dt
            weights += [*z, *(np.concatenate(products) if self.order == 1 else ())]
        shifts = sigma @ xi * math.sqrt(self.dt)
        return [self.grid.convolution(shifts, shares * each, vanishing) for each in weights]

    def _accept(self, values: Array) -> None:
        size, total = np.abs(values), values.sum(0)
        whole = size.sum(0)
        if self.t > 0 and not (whole - total < 2 * _NEGATIVE_MASS * total).all():
            raise Breakdown(self._unstable("much of its density is negative"))
        if not (size[self.grid.rim].sum(0) < _EDGE_MASS * whole).all():
            raise Breakdown(
                f"At t = {self.t:g} the BSDE filter's mass is leaving the grid {self._span}. Give "
                "the model a wider box, or a T that covers the record."
            )
        mass = total * self.grid.cell
        self.values, self.log_mass = values / mass, self.log_mass + np.log(mass)

    def _unstable(self, symptom: str) -> str:
        return (
            f"The BSDE filter's step of {self.dt:g} is unstable at t = {self.t:g}: {symptom}. Take "
            "a step with h²·dt and |b′|·dt well below 1, and check the observations' units."
        )

    def posterior(self) -> Posterior:
        grid, values = self.grid, self.values

        def density(x: Array) -> Array:
            return grid.interpolation(x) @ values

        rule = partial(lattice_rule, density, *grid.box.T)
        found = Posterior.weighted(
            grid.x[:, None], values.T, density, log_mass=self.log_mass, rule=rule
        )
        if not (np.diagonal(found.covariance) > 0).all():
            self.warn(self._unstable("its variance is negative"))
        return found

    def backward(self, phi: Callable[[Array], Array], observations: Any) -> Backward:
        """Solve (3.9) from Y = phi(x) at the end of a record, which has one row for each step.

        Y_t(x) is then the mean of phi at the end, weighted by the likelihood of the observations
        after t, for a signal that is at x at time t. It is not accurate near the ends of the grid.
        """
        rows = as_steps(self.model, observations, 1)[0][:, 0]
        x = self.grid.x[0] if self.model.states == 1 else self.grid.x
        end = np.asarray(phi(x), dtype=float)
        if end.shape not in ((), x.shape[-1:]) or not np.isfinite(end).all():
            raise InputError("phi must give one finite number for each point of an array.")
        values = np.empty((len(rows) + 1, x.shape[-1], rows.shape[-1]))
        log_scale = np.zeros((len(rows) + 1, rows.shape[-1]))
        values[-1] = end[..., None]
        for n in reversed(range(len(rows))):
            step = self._prepared(TEST_FUNCTION, n * self.dt)
            earlier, log_factor = self._advance(step, values[n + 1], rows[n], 0 * rows[n])
            size = np.abs(earlier).max(0) + np.finfo(float).tiny
            values[n] = earlier / size
            log_scale[n] = log_scale[n + 1] + log_factor + np.log(size)
        return Backward(x, values, log_scale)
