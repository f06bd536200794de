"""The Wiener chaos filter of Lototsky (2003), §5.

Off line, Zakai's equation is projected on Hermite functions and one step of the resulting system
is expanded in Wiener chaos. On line, a step is a sum of fixed matrices times Hermite polynomials
of the observations; no equation is solved and no integral is computed.
"""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sdeverify.core.arguments import whole
from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.filter.algorithms.chaos_expansion import ChaosExpansion
from sdeverify.families.filter.algorithms.chaos_galerkin import Galerkin, galerkin, usual_size
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.equations.posterior import Posterior, lattice_rule
from sdeverify.families.filter.simulation.interface import Breakdown, Observed, WarnsOnce

_LARGEST_BASIS = (256, 48, 20)  # by the number of states
_MAX_CHAOS, _MAX_MODES = 12, 64
_MAX_VALUES = 2**25  # in all the matrices φ_α together
_MAX_TERMS = 20_000
# The strain is the share of the density's norm in the two highest degrees. Beyond _LOST / basis
# the coefficients have stopped decaying.
_STRAINED, _LOST = 3e-4, 6
_LONGEST_STEP = 1.0  # dt·‖M p‖² / ‖p‖², in whose powers the chaos proceeds
# Where |h|²·dt is above this, the truncated series magnifies the basis's ripples in the tails.
_LOUDEST, _MAX_PIECES = 1.5, 32
_USUAL_CHAOS = 4  # a lower degree is chosen for its own error, so its step is left whole


class ChaosFilter(WarnsOnce):
    """The unnormalised density is `coefficients` (K, paths) in `basis`, times exp(`log_mass`)."""

    needs_box, step_work = True, {1: 3_000, 2: 60_000}  # for the self-check

    def __init__(
        self,
        model: DiffusionModel,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        basis: int | None = None,
        chaos: int = _USUAL_CHAOS,
        modes: int = 1,
        scale: Any = None,
        centre: Any = None,
    ) -> None:
        if not model.is_autonomous:
            raise model.error(
                "Wiener chaos computes one step for all times, so the coefficients must not depend "
                "on t. Choose another filter."
            )
        size = usual_size(model) if basis is None else basis
        whole("basis", size, 3, _LARGEST_BASIS[model.states - 1])
        whole("chaos", chaos, 1, _MAX_CHAOS)
        whole("modes", modes, 1, _MAX_MODES)
        terms = math.comb(modes * model.channels + chaos, chaos)
        functions = math.comb(size + model.states - 1, model.states)
        if terms > _MAX_TERMS or terms * functions**2 > _MAX_VALUES:
            raise InputError(
                f"The expansion would have {terms} matrices of size {functions}, which is too "
                "many. Lower chaos, modes or basis."
            )
        self.dt, self.chaos, self.modes = dt, chaos, modes
        self.system = galerkin(model, size, centre, scale)
        self.basis = self.system.basis
        self.pieces = 1  # of a step; Y is taken to be linear over them
        if chaos >= _USUAL_CHAOS and modes == 1:
            self.pieces = int(np.clip(np.ceil(self.system.loudest * dt / _LOUDEST), 1, _MAX_PIECES))
        self._mass, self._first, self._second = self.basis.moments()
        self._top = self.basis.degrees.sum(1) >= size - 2
        self._terms: Array | None = None
        self.t, self.log_mass = 0.0, np.zeros(paths)
        if self.system.growth > 1:
            self._warn(
                "the Hermite basis is unstable on this model, as it reaches into too steep a "
                "drift or is too coarse. Lower scale, or raise basis."
            )
        start = self.basis.project(model.prior.density(self.basis.nodes))
        self._accept(np.repeat(start[:, None], paths, axis=1))

    @staticmethod
    def finer(model: DiffusionModel, keywords: dict[str, Any]) -> dict[str, Any]:
        size = keywords["basis"] or usual_size(model)
        return {
            "basis": min(round(size * 2 ** (1 / model.states)), _LARGEST_BASIS[model.states - 1])
        }

    def terms(self, expansion: ChaosExpansion) -> Array:
        """The matrix that multiplies each ξ_α, as in (5.8); (5.9) and (5.13) lose the divisor."""
        return expansion.phi / np.sqrt(expansion.factorials)[:, None, None]

    def update(self, t: float, y: Observed) -> None:
        piece = Observed(y.dt / self.pieces, y.fine / self.pieces)
        for n in range(self.pieces):
            self._step(t + n * piece.dt, piece)

    def _step(self, t: float, y: Observed) -> None:
        if self._terms is None:  # only now is it known how finely a step is observed
            parts = self._parts = _parts(len(y.fine), self.modes)
            self._expansion = _expansion(self.system, y.dt / parts, self.chaos, self.modes, parts)
            self._terms = self.terms(self._expansion).reshape(-1, len(self.coefficients))
        offset, increments = self.system.offset, y.fine.reshape(self._parts, -1, *y.fine.shape[1:])
        xi = self._expansion.variables(increments.sum(1) - offset * y.dt / self._parts)
        products = (self._terms @ self.coefficients).reshape(len(xi), *self.coefficients.shape)
        self.t = t + y.dt
        self.log_mass = self.log_mass + (offset * (y.dY - offset * y.dt / 2)).sum(0)
        if not self.warned:
            leading = products[: 1 + len(offset)]
            squares = np.einsum("akp,akp->ap", leading, leading)
            if (squares[1:].sum(0) > _LONGEST_STEP * squares[0]).any():
                self._warn(self._too_long())
        self._accept(np.einsum("ap,akp->kp", xi, products))

    def _accept(self, coefficients: Array) -> None:
        mass, top = self._mass @ coefficients, coefficients[self._top]
        with np.errstate(all="ignore"):
            norm = np.einsum("kp,kp->p", coefficients, coefficients)
            self._strain = math.sqrt(np.max((top * top).sum(0) / norm))
        if not (mass > 0).all():
            raise Breakdown(self._when(f"its mass is not positive: {self._cause()}"))
        if self._strain > _LOST / self.basis.size:
            raise Breakdown(self._when(self._cause()))
        if self._strain > _STRAINED and not self.warned:
            self._warn(self._cause())
        self.coefficients, self.log_mass = coefficients / mass, self.log_mass + np.log(mass)

    def posterior(self) -> Posterior:
        coefficients = self.coefficients
        offset = self._first @ coefficients
        covariance = self._second @ coefficients - offset[:, None] * offset
        if not (np.diagonal(covariance) > 0).all():
            self._warn(f"its variance is negative: {self._cause()}")
        mean = self.basis.centre[:, None] + offset

        def density(x: Array) -> Array:
            return self.basis(x).T @ coefficients

        reach = self.basis.scale * (math.sqrt(2 * self.basis.size) + 3)
        rule = partial(lattice_rule, density, self.basis.centre - reach, self.basis.centre + reach)
        return Posterior(mean, covariance, density, log_mass=self.log_mass, rule=rule)

    def _when(self, trouble: str) -> str:
        return f"Wiener chaos filter at t = {self.t:g}: {trouble}"

    def _warn(self, trouble: str) -> None:
        self.warn(self._when(trouble))

    def _too_long(self) -> str:
        return (
            f"the step of {self.dt:g} is too long to be stable. Take one with h²·dt well below 1, "
            "or raise chaos; and check the observations' units."
        )

    def _cause(self) -> str:
        if self._strain <= _STRAINED:
            return self._too_long()
        centre, scale = (np.round(v, 3).tolist() for v in (self.basis.centre, self.basis.scale))
        cause = (
            f"the density is leaving the Hermite basis, or is too narrow for it (centre {centre}, "
            f"scale {scale}). Raise basis above {self.basis.size}, set centre and scale, or give "
            "the model a T or a box that covers the record."
        )
        return f"{cause} Or else {self._too_long()}" if self.t > 0 else cause


def needs_no_areas(model: DiffusionModel) -> bool:
    """Whether the operators M_l commute, or do so up to a constant, which normalising removes.

    If not, the filter depends on the observations' Lévy areas, and increments give order ½ at most.
    """
    return model.channels == 1 or not model.correlated or model.is_linear


def _parts(observed: int, modes: int) -> int:
    """How many equal parts of a step to tell apart. Off-line work grows with their number."""
    if observed < modes:
        raise InputError(
            f"modes={modes} needs at least {modes} observations in each step, and there are "
            f"{observed}. Pass every={4 * modes}, or lower modes."
        )
    enough = 1 if modes == 1 else min(observed, max(64, 4 * modes))
    return next(parts for parts in range(enough, observed + 1) if observed % parts == 0)


@lru_cache(maxsize=10)
def _expansion(system: Galerkin, dt: float, chaos: int, modes: int, parts: int) -> ChaosExpansion:
    return ChaosExpansion(system.A, system.B, dt, chaos, modes, parts)
