"""The limit law of the half-order scheme's error.

Each step leaves out Σ_jk Lʲg_k I_jk. These double integrals have variance h²/2 and are
uncorrelated with each other and with B, so √N times their sum tends to √(T/2) Σ ∫ Lʲg_k d←V_jk,
with new Brownian motions V_jk. The equation, linearized about its solution, carries that source
back to t = 0. Given B, √N (Y − Yᴺ) is therefore normal in the limit, with mean 0 and covariance

    (T/2) Σ_jk ∫ ⟨p_a(s), Lʲg_k(s)⟩ ⟨p_b(s), Lʲg_k(s)⟩ ds,

where p_a(s) is the sensitivity of u(0, x_a) to u(s, ·). One adjoint sweep gives it on each path.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check, Health, Verdict
from sdeverify.core.settings import Settings
from sdeverify.evidence.limit_law import PATHS, STEPS, LawLook, Window, settle_law
from sdeverify.families.bdsde.checks.study import BLOCK, TimeErrors
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.simulation.grid import Mesh
from sdeverify.families.bdsde.simulation.sweep import exact_state, sweep
from sdeverify.families.bdsde.simulation.view import Path
from sdeverify.noise.brownian import Source
from sdeverify.noise.quadrature import lattice
from sdeverify.noise.streams import stream
from sdeverify.stats.distribution import judge, whiten

CLAIM = "limit law"
LOOKS = 56  # the work allowed, in first looks
# The error's next term halves at four times the steps. A fault keeps more than this share.
_PERSISTS = 0.85


@dataclass(frozen=True)
class _Look(LawLook):
    law_is_zero: bool = False

    @property
    def fault(self) -> float:
        """How far the law is off, if it is wrong."""
        return abs(self.judgement.worst.value) if self.judgement and self.reading == "wrong" else 0


def limit_law_checks(scheme: BDSDEScheme, problem: BDSDE, settings: Settings) -> list[Check]:
    sampler = TimeErrors(scheme, problem, settings)
    mesh = sampler.mesh(sampler.grid, sampler.negligible_from(STEPS))

    def look(window: Window, earlier: list[_Look]) -> _Look:
        rng = stream(settings.seed, CLAIM, problem.name, len(earlier))
        errors, covariance, drivers = _sample(scheme, mesh, window.steps, window.paths, rng)
        if not np.isfinite(errors[window.steps]).all() or not covariance.any():
            return _Look(window=window, law_is_zero=not covariance.any())
        levels = {
            n: whiten(np.nan_to_num(e), np.zeros_like(e), covariance) for n, e in errors.items()
        }
        return _Look(window=window, judgement=judge(levels, drivers), whitened=levels[window.steps])

    first = Window(STEPS, PATHS)
    allowance = LOOKS * settings.budget * _work(first) * min(1, 64 / mesh.size)
    verdict, last = settle_law(first, look, _wishes, _work, allowance, persists=_persists)
    return [_record(problem, verdict, last)]


def _work(window: Window) -> float:
    return window.steps * window.paths


def _wishes(looks: list[_Look]) -> list[Window]:
    reading, steps, paths = looks[-1].reading, looks[-1].window.steps, looks[-1].window.paths
    if reading is None:
        return []
    return [Window(steps, 2 * paths) if reading == "noisy" else Window(4 * steps, paths)]


def _persists(before: _Look, last: _Look) -> bool:
    """The prediction lacks the next term, so the fault must also keep its size."""
    return 0 < _PERSISTS * before.fault < last.fault


def _record(problem: BDSDE, verdict: Verdict, last: _Look) -> Check:
    steps, paths = last.window.steps, last.window.paths
    if last.judgement is None:
        why = "the leading error vanishes here" if last.law_is_zero else "some paths are not finite"
        return Check("limit-law", problem.name, verdict, why, claim=CLAIM)
    unsettled = Health("not yet settled", f"{paths} paths of {steps} steps.", "Raise the budget.")
    summary, quantity = f"Y at N = {steps}: {last.judgement}", "√N times the error of Y"
    check = last.record(problem.name, verdict, summary, claim=CLAIM, quantity=quantity)
    return replace(check, health=(unsettled,)) if verdict == "inconclusive" else check


def observed_points(problem: BDSDE) -> list[Array]:
    """The coordinates, along each axis, of the points at which the law is tested."""
    shares = [[0.15, 0.45], [0.3]]
    return [
        low + (high - low) * np.array(s)
        for (low, high), s in zip(problem.region, shares, strict=False)
    ]


def _sample(
    scheme: BDSDEScheme, mesh: Mesh, steps: int, paths: int, rng: np.random.Generator
) -> tuple[dict[int, Array], Array, dict[str, Array]]:
    """Scaled errors at two step counts, their covariance under the law, and functions of B."""
    problem, x = mesh.problem, observed_points(mesh.problem)
    to_x, size, blocks = mesh.interpolation_to(x), max(256, BLOCK // mesh.size), []
    for start in range(0, paths, size):
        noise = Source(rng, problem.noises, min(size, paths - start)).draw(problem.T / steps, steps)
        path, errors = Path(noise), []
        with np.errstate(all="ignore"):
            true = exact_state(problem, path, 0, lattice(x))[0]
            for n in (steps // 16, steps):
                for _, y, _ in sweep(scheme, mesh, Path(noise.coarsened(n))):  # noqa: B007
                    pass
                errors.append(math.sqrt(n) * (true - to_x(y)))
            covariance = limit_covariance(mesh, Path(noise.coarsened(steps // 4)), x)
        blocks.append((*errors, covariance, path.final[0], path.values[:, 0].mean(axis=0)))
        noise.release()
    coarse, fine, covariance, end, mean = (
        np.concatenate(b, axis=-1) for b in zip(*blocks, strict=True)
    )
    return {steps // 16: coarse, steps: fine}, covariance, {"B_T": end, "the mean of B": mean}


def limit_covariance(mesh: Mesh, path: Path, x: list[Array]) -> Array:
    """The covariance of the limit given B, at the lattice of the coordinates x: (k, k, paths)."""
    problem, dt = mesh.problem, path.dt
    # Sensitivities to Y and to each component of Z on the grid: (1 + d, k, points, paths).
    at_x = mesh.interpolation_to(x)(np.eye(mesh.size))
    p = np.zeros((1 + problem.dimension, *at_x.shape, path.paths))
    p[0] = at_x[..., None]
    covariance = np.zeros((len(at_x), len(at_x), path.paths))
    for n in range(path.steps):
        mean, *weighted = (matrix.T for matrix in mesh.expectations(path.time(n), dt))
        if problem.domain is not None:
            p[0][:, mesh.edge] = 0  # Y is given there
        to_phi = np.array([mean @ row for row in p[0]])
        for matrix, component in zip(weighted, p[1:], strict=True):
            to_phi += np.array([matrix @ row for row in component]) / dt
        values = path.evaluate(problem, "linearized", lambda: _linearized(problem), n + 1, mesh.x)
        slopes, sources = np.split(values, [(1 + problem.noises) * len(p)])
        effects = np.einsum("axp,sxp->asp", to_phi, sources)
        covariance += problem.T * dt / 2 * np.einsum("asp,bsp->abp", effects, effects)
        in_time, *in_noise = slopes.reshape(-1, len(p), *slopes.shape[1:])
        change = dt * in_time + sum(
            s * dB for s, dB in zip(in_noise, path.increments.dW[n], strict=True)
        )
        change[0] += 1
        p = change[:, None] * to_phi
    return covariance


def _linearized(problem: BDSDE) -> list[sp.Expr]:
    """Along the solution: the derivatives of f and of each g in y and z, then every Lʲg_k."""
    v, u = problem.variables, problem.exact
    along = {v.y: u, **dict(zip(v.z, problem.z_of(u), strict=True))}
    slopes = [c.diff(s).xreplace(along) for c in (problem.f, *problem.g) for s in along]
    pairs = itertools.product(range(problem.noises), repeat=2)
    return [*slopes, *(problem.noise_rate(j, problem.noise_rate(k, u)) for j, k in pairs)]
