"""The two doubly stochastic systems of Bao, Cao and Han, on a grid.

(3.46) carries the unnormalised density Ȳ forward in time, and (3.9) carries a test function back
to Y. A step of either is an expectation over one Euler step of the state, X = x ∓ bΔ + σ√Δ ξ:

    u(x) ← E u(X) [1 − b′Δ + g ΔV + ½ (g² − γ²/Δ − γσh′)(ΔV² − Δ)],    g = h(X) + γ ξ/√Δ.

Here σ² = ρ² + ρ̃², and γ = ∓ρ̃/σ is the coefficient of Z. The upper signs are those of (3.46), and
(3.9) has no b′. The last term lifts the order from ½ to 1. Z = σ ∂u enters through the weight
ξ/√Δ, since differentiating the interpolant instead is unstable on fine grids.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sdeverify.core.arguments import between, is_number
from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.filter.algorithms.posterior_width import narrowest
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.posterior import Posterior, lattice_rule
from sdeverify.families.filter.simulation.interface import Breakdown, Observed, WarnsOnce
from sdeverify.families.filter.simulation.running import as_steps
from sdeverify.noise.quadrature import gauss_hermite

DENSITY, TEST_FUNCTION = -1, 1  # the signs in (3.46) and in (3.9)
_MAX_NODES = 20_000
_QUADRATURE = 10
_EDGE_MASS = 1e-3  # in the two outer nodes at either end
_NEGATIVE_MASS = 0.5
# A stencil centred on the nearest node keeps the interpolant smooth about that node. Its error
# then shrinks with the time step, and does not pile up as the steps become many.
_STENCIL = np.arange(-5, 6)
_DENSE_BELOW = 160  # nodes; so small a product is quicker without the sparse format
_DIVISORS = np.array([math.prod(j - k for k in _STENCIL if k != j) for j in _STENCIL])


@dataclass(frozen=True)
class Backward:
    """The solution of (3.9): Y at time n·dt is `values[n] * exp(log_scale[n])` at the nodes x."""

    x: Array  # (nodes,)
    values: Array  # (steps + 1, nodes, paths)
    log_scale: Array  # (steps + 1, paths)


class BsdeFilter(WarnsOnce):
    """Ȳ is `values` (nodes, paths) times exp(`log_mass`); `values` integrates to 1 over `grid`."""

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
                "state. Change variables to make them so, or choose wiener_chaos."
            )
        if not is_number(order) or order not in (0.5, 1):
            raise InputError(f"order must be 0.5 or 1; got {order!r}.")
        between("fineness, the nodes in one standard deviation of the density,", fineness, 1, 1000)
        width, (low, high) = narrowest(model)[0], model.box[0]
        nodes = max(16, math.ceil(fineness * (high - low) / width) + 1)
        if nodes > _MAX_NODES:
            raise model.error(
                f"A density of width {width:.2g} on [{low:.3g}, {high:.3g}] needs {nodes} nodes, "
                f"and the limit is {_MAX_NODES}. Narrow the box, widen the prior or lower fineness."
            )
        self.model, self.dt, self.order = model, dt, order
        self.grid = LineGrid(low, high, nodes)
        self._matrices: dict[int, Any] = {}
        self.t, self.log_mass = 0.0, np.zeros(paths)
        self._accept(np.repeat(model.prior.density(self.grid.x[None])[:, None], paths, axis=1))

    def z_coefficient(self, sign: int, correlation: Array, sigma: float) -> Array:
        """γ for each observation, (m,)."""
        return sign * correlation / sigma

    def update(self, t: float, y: Observed) -> None:
        self.t = t + y.dt
        values, log_factor = self._step(DENSITY, t, self.values, y.dY)
        self.log_mass = self.log_mass + log_factor
        if not self.warned and (self._stiffness @ self.values).max() * self.grid.dx > 1:
            self.warn(self._unstable("it is too long for the model"))
        self._accept(values)

    def _step(self, sign: int, t: float, values: Array, dV: Array) -> tuple[Array, Array]:
        """Across [t, t + dt] by the system with that sign; and the log of a factor left out."""
        if sign not in self._matrices or not self.model.is_autonomous:
            self._matrices[sign] = self._prepare(sign, t + self.dt / 2)
        matrix, offset = self._matrices[sign]
        log_factor = (offset * (dV - offset * self.dt / 2)).sum(0)
        dV = dV - offset * self.dt
        noise = [np.ones((1, dV.shape[-1])), dV]
        if self.order == 1:
            products = dV[:, None] * dV - self.dt * np.eye(len(dV))[..., None]
            noise.append(products.reshape(-1, dV.shape[-1]))
        terms = (matrix @ values).reshape(-1, *values.shape)
        return np.einsum("ap,anp->np", np.concatenate(noise), terms), log_factor

    def _prepare(self, sign: int, t: float) -> tuple[Any, Array]:
        """The coefficients of 1, each ΔV_l and each ΔV_l ΔV_k − δ_lk Δ, stacked; and h's offset.

        The step is in powers of h·ΔV. Taking a constant from h, and its integral from V, leaves
        the filter as it is and keeps those powers small.
        """
        model, dt, x = self.model, self.dt, self.grid.x[None]
        xi, weights = gauss_hermite(_QUADRATURE)
        correlation = model.correlation(t, x[:, :1]).ravel()
        sigma = math.hypot(*model.diffusion(t, x[:, :1]).ravel(), *correlation)
        gamma = self.z_coefficient(sign, correlation, sigma or 1.0)[:, None, None]
        X = (x + sign * dt * model.drift(t, x))[..., None] + sigma * math.sqrt(dt) * xi
        offset = model.observation(t, x.mean(keepdims=True))
        h, drift_slope = model.observation(t, X) - offset[..., None], model.field("drift", 1)(t, X)
        self._stiffness = dt * ((h * h).sum(0) + np.abs(drift_slope[0, 0])) @ weights
        g = h + gamma * xi / math.sqrt(dt)
        factors = [1 - (sign == DENSITY) * dt * drift_slope[0], g]
        if self.order == 1:
            slopes = model.field("observation", 1)(t, X)[:, 0]
            second = g[:, None] * g - gamma[:, None] * (gamma / dt + sigma * slopes)
            factors.append(second.reshape(-1, *g.shape[1:]) / 2)
        stacked = np.concatenate(factors)
        if not (np.isfinite(stacked).all() and np.isfinite(X).all()):
            raise model.error(
                f"Its coefficients are not finite everywhere in and near {self._span}. Give it a "
                "box well inside their domain, or change variables."
            )
        return self.grid.sums(stacked * weights, X[0], vanishing=sign == DENSITY), offset

    @property
    def _span(self) -> str:
        return f"[{self.grid.x[0]:.3g}, {self.grid.x[-1]:.3g}]"

    def _accept(self, values: Array) -> None:
        size, total = np.abs(values), values.sum(0)
        whole = size.sum(0)
        if self.t > 0 and not (whole - total < 2 * _NEGATIVE_MASS * total).all():
            raise Breakdown(self._unstable("much of its density is negative"))
        if not (size[[0, 1, -2, -1]].sum(0) < _EDGE_MASS * whole).all():
            raise Breakdown(
                f"At t = {self.t:g} the BSDE filter's mass is leaving the grid {self._span}. Give "
                "the model a wider box, or a T that covers the record."
            )
        mass = total * self.grid.dx
        self.values, self.log_mass = values / mass, self.log_mass + np.log(mass)

    def _unstable(self, symptom: str) -> str:
        return (
            f"The BSDE filter's step of {self.dt:g} is unstable at t = {self.t:g}: {symptom}. Take "
            "a step with h²·dt and |b′|·dt well below 1, and check the observations' units."
        )

    def posterior(self) -> Posterior:
        grid, values = self.grid, self.values

        def density(x: Array) -> Array:
            return grid.interpolate(values, x[0])

        rule = partial(lattice_rule, density, *self.model.box.T)
        found = Posterior.weighted(
            grid.x[None, None], values.T, density, log_mass=self.log_mass, rule=rule
        )
        if not (found.covariance > 0).all():
            self.warn(self._unstable("its variance is negative"))
        return found

    def backward(self, phi: Callable[[Array], Array], observations: Any) -> Backward:
        """Solve (3.9) from Y = phi(x) at the end of a record, which has one row for each step.

        Y_t(x) is then the mean of phi at the end, weighted by the likelihood of the observations
        after t, for a signal that is at x at time t. It is not accurate near the ends of the grid.
        """
        rows = as_steps(self.model, observations, 1)[0][:, 0]
        end = np.asarray(phi(self.grid.x), dtype=float)
        if end.shape not in ((), self.grid.x.shape) or not np.isfinite(end).all():
            raise InputError("phi must give one finite number for each point of an array.")
        values = np.empty((len(rows) + 1, len(self.grid.x), rows.shape[-1]))
        log_scale = np.zeros((len(rows) + 1, rows.shape[-1]))
        values[-1] = end[..., None]
        for n in reversed(range(len(rows))):
            earlier, log_factor = self._step(TEST_FUNCTION, n * self.dt, values[n + 1], rows[n])
            size = np.abs(earlier).max(0) + np.finfo(float).tiny
            values[n] = earlier / size
            log_scale[n] = log_scale[n + 1] + log_factor + np.log(size)
        return Backward(self.grid.x, values, log_scale)


class LineGrid:
    """Uniform, so that the expectation of a function at moved points is a banded matrix."""

    def __init__(self, low: float, high: float, nodes: int) -> None:
        self.x, self.dx = np.linspace(low, high, nodes, retstep=True)

    def stencil(self, points: Array, vanishing: bool) -> tuple[Array, Array]:
        """The nodes and weights of Lagrange interpolation, each (*points.shape, stencil).

        Beyond the grid the function is zero if `vanishing`, and else keeps its last value.
        """
        last = len(self.x) - 1
        place = np.clip((points - self.x[0]) / self.dx, -len(_STENCIL), last + len(_STENCIL))
        nearest = np.rint(place)
        gaps = (place - nearest)[..., None] - _STENCIL
        ones = np.ones_like(gaps[..., :1])
        before = np.cumprod(np.concatenate([ones, gaps[..., :-1]], -1), -1)
        after = np.cumprod(np.concatenate([ones, gaps[..., :0:-1]], -1), -1)[..., ::-1]
        weights = before * after / _DIVISORS
        nodes = nearest.astype(int)[..., None] + _STENCIL
        inside = np.clip(nodes, 0, last)
        return inside, weights * (inside == nodes) if vanishing else weights

    def interpolate(self, values: Array, points: Array, vanishing: bool = True) -> Array:
        """From values (nodes, paths) to (points, paths)."""
        nodes, weights = self.stencil(points, vanishing)
        return np.einsum("ns,nsp->np", weights, values[nodes])

    def sums(self, factors: Array, points: Array, vanishing: bool) -> Any:
        """The matrix (terms·nodes, nodes) of u -> Σ_q factors[:, i, q] · u(points[i, q])."""
        nodes, weights = self.stencil(points, vanishing)
        rows = np.arange(len(factors) * len(self.x)).reshape(len(factors), -1, 1, 1)
        entries, rows, nodes = np.broadcast_arrays(factors[..., None] * weights, rows, nodes)
        shape = (len(factors) * len(self.x), len(self.x))
        matrix = sparse.coo_array((entries.ravel(), (rows.ravel(), nodes.ravel())), shape=shape)
        return matrix.toarray() if len(self.x) < _DENSE_BELOW else matrix.tocsr()
