"""Solvers that discretize the backward SPDE directly. They use no conditional expectation.

`finite_differences` is the explicit scheme that Bao compares with in Table 5.1. `splitting` is
the reference for problems without an exact solution: it shares neither quadrature nor expansion
with the schemes that it judges.
"""

import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.simulation.forward import at_all_times, forward_coefficients
from sdeverify.families.bdsde.simulation.generated import OnGrid
from sdeverify.families.bdsde.simulation.grid import Grid, Mesh
from sdeverify.families.bdsde.simulation.sweep import States, impose_boundary, terminal_state
from sdeverify.families.bdsde.simulation.view import BackwardNoise, Equation, Expectation, Path


def _euler(
    eq: Equation, t: float, y: Array, z: Array, dt: float, w: BackwardNoise, E: Expectation
) -> tuple[Array, Array]:
    """Explicit Euler in time, and central differences in space."""
    problem, mesh = eq.problem, eq.mesh
    longest = 1 / _diffusion_rate(mesh)
    if dt > longest * (1 + 1e-9):
        raise InputError(
            f"Finite differences on {mesh.shape[0]} points are unstable with dt = {dt:.3g}. "
            f"Take at least {math.ceil(problem.T / longest)} steps, or fewer points."
        )
    drift, *g = ito_rates(problem)(eq, t + dt, w.B_next, y, z)
    y = y + dt * drift + (w.dB * g).sum(axis=0)
    if problem.domain is not None:  # before the gradient reads them
        impose_boundary(eq, t, w.B[:, 0], y)
    return y, z_of(mesh, t, y)


finite_differences = BDSDEScheme(
    name="finite-differences",
    function=_euler,
    noise="general",
    g="yz",
    bounded=True,
    grid=Grid(interpolation="linear"),
)


def splitting(mesh: Mesh, path: Path) -> States:
    """The Stratonovich equation along a path of B that alternates between time and noise.

    Each step is five flows, and their path has the increments dB and dZ of the true one. That
    gives strong order 3/2 if the noises commute, and 1/2 otherwise. Each flow is solved
    by the classical Runge–Kutta method.
    """
    problem, dt = mesh.problem, path.dt
    eq = Equation(mesh, path.final, flat=False)
    in_time, in_noise = problem.compiled("splitting", lambda: _flows(problem))
    stiffness = math.pi**2 / 2 * _diffusion_rate(mesh)

    def flow(
        rate: Callable[..., Array], y: Array, t: float, B: Array, span: float, rise: Array
    ) -> Array:
        """From (t, B) back to (t − span, B − rise)."""
        count = max(1, math.ceil(span * stiffness / 2))
        for i in range(count):
            slopes: list[Array] = []
            for node in (0, 0.5, 0.5, 1):
                at = (t - span * (i + node) / count, B - rise * (i + node) / count)
                stage = y + node * slopes[-1] if slopes else y
                impose_boundary(eq, *at, stage)
                unread_z = stage[None].repeat(problem.dimension, 0)
                slopes.append(rate(eq, *at, stage, unread_z, span / count, *rise)[0])
            y = y + (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6
        impose_boundary(eq, t - span, B - rise, y)
        return y

    y, z = terminal_state(mesh, path)
    yield path.steps, y.copy(), z
    outer, inner = dt * (3 - math.sqrt(3)) / 6, dt / math.sqrt(3)
    for n in reversed(range(path.steps)):
        t, B, dB = (n + 1) * dt, path.values[n + 1], path.increments.dW[n]
        tilt = math.sqrt(3) * (path.increments.dZ[n] / dt - dB / 2)
        for span, rise in ((outer, dB / 2 - tilt), (inner, dB / 2 + tilt), (outer, None)):
            y = flow(in_time, y, t, B, span, 0 * dB)
            t -= span
            if rise is not None and not problem.is_plain:
                y = flow(in_noise, y, t, B, 0.0, rise)
                B = B - rise
        yield n, y.copy(), z_of(mesh, n * dt, y)


def ito_rates(problem: BDSDE) -> OnGrid:
    """The integrands of the backward SPDE: that of dt, then that of each d←B."""
    return problem.compiled("direct", lambda: OnGrid(problem, [_ito_drift(problem), *problem.g]))


def _ito_drift(problem: BDSDE) -> sp.Expr:
    return problem.operators.generator(problem.variables.y) + problem.f


def _flows(problem: BDSDE) -> tuple[OnGrid, OnGrid]:
    """The change of u over a span of time, and over a rise of B; z is written as σᵀ∇u."""
    v, span = problem.variables, sp.Symbol("span")
    slopes = sp.Matrix([v.u(i) for i in range(problem.dimension)])
    z = dict(zip(v.z, problem.sigma.T * slopes, strict=True))
    correction = sum(problem.operators.backward(k + 1, g) for k, g in enumerate(problem.g)) / 2
    in_time = span * (_ito_drift(problem) - correction)
    in_noise = sp.Matrix(problem.g).dot(v.dB)
    return (
        OnGrid(problem, [in_time.xreplace(z)], [span, *v.dB]),
        OnGrid(problem, [in_noise.xreplace(z)], [span, *v.dB]),
    )


def z_of(mesh: Mesh, t: float, y: Array) -> Array:
    """σᵀ∇y."""
    slopes = np.stack([mesh.derivative(y, (i,)) for i in range(len(mesh.axes))])
    sigma = forward_coefficients(mesh.problem, t, mesh.x)[1]
    return (sigma[..., None] * slopes[:, None]).sum(axis=0)


def _diffusion_rate(mesh: Mesh) -> float:
    """The largest Σ_i (σσᵀ)_ii / Δx_i². Explicit Euler needs dt below its inverse."""
    sigma = forward_coefficients(mesh.problem, *at_all_times(mesh.problem, mesh.x))[1]
    variances = (sigma**2).sum(axis=1)
    squared_spacings = np.array([[axis.spacing**2] for axis in mesh.axes])
    return max(float((variances / squared_spacings).sum(axis=0).max()), 1e-12)
