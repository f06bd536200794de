"""Whether a solve has too few steps for a stiff equation.

Stiff coefficients only raise the suspicion: the scheme may be implicit, or X may never go where
they are stiff. It is confirmed if the scheme magnifies a small change of the terminal data far
more than the equation does, or if one step reverses a change and enlarges it.
"""

import math
from collections.abc import Callable

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError, SchemeError
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.simulation.forward import forward_stiffness
from sdeverify.families.bdsde.simulation.grid import Mesh
from sdeverify.families.bdsde.simulation.sweep import States, sweep, terminal_state
from sdeverify.families.bdsde.simulation.view import BackwardNoise, Equation, Expectation, Path

STABLE = 2.0  # rate × dt, up to which an explicit step damps what the equation damps
_RATES = ("−∂f/∂y", "2·|∂f/∂z|²", "|∂g/∂y|²")


def require_stable_forward_step(problem: BDSDE, steps: int) -> None:
    rate = forward_stiffness(problem)
    if rate * problem.T / steps >= STABLE:
        raise InputError(
            f"The drift of {problem.name} is stiff: it pulls X back at the rate {rate:.3g}, so the "
            f"explicit step of X is unstable with {steps} steps. {_cure(problem, rate)}"
        )


def _cure(problem: BDSDE, rate: float) -> str:
    return f"Take {math.ceil(rate * problem.T)} steps or more, with B given at as many times."


class Stiffness:
    """Watches one sweep, and then judges it."""

    def __init__(self, scheme: BDSDEScheme, mesh: Mesh, path: Path) -> None:
        self.scheme, self.mesh, self.path = scheme, mesh, path
        self.rates = np.zeros(len(_RATES))
        eq = Equation(mesh, path.final, flat=False)
        try:
            self._slopes = [eq.f_dy, eq.f_dz, eq.g_dy]
        except InputError:  # a scheme without derivatives accepts data that have none
            self._slopes = []

    def states(self) -> States:
        for n, y, z in sweep(self.scheme, self.mesh, self.path):
            if n and self._slopes:
                # Rates along a solution that has exploded would ask for far too many steps.
                if not self._is_stiff:
                    sound = y.copy(), z.copy()
                f_y, f_z, g_y = self._at(n, *sound)
                rates = [-f_y.min(), 2 * (f_z**2).sum(axis=0).max(), (g_y**2).sum(axis=0).max()]
                self.rates = np.maximum(self.rates, np.nan_to_num(rates, posinf=0))
            yield n, y, z

    @property
    def _is_stiff(self) -> bool:
        return bool(self.rates.max() * self.path.dt > STABLE)

    def _at(self, n: int, y: Array, z: Array) -> list[Array]:
        return [slope(self.path.time(n), self.path.values[n], y, z) for slope in self._slopes]

    def require_stable(self, to_x: Callable[[Array], Array]) -> None:
        """`to_x` takes a field to the points that matter."""
        with np.errstate(all="ignore"):
            if not (self._is_stiff and self._magnifies(to_x)):
                return
        problem, rate = self.mesh.problem, self.rates.max()
        raise SchemeError(
            f"{self.scheme.name} is unstable on {problem.name} with {self.path.steps} steps: the "
            f"equation is stiff, as {_RATES[self.rates.argmax()]} reaches {rate:.3g}. "
            + _cure(problem, rate)
        )

    def _magnifies(self, to_x: Callable[[Array], Array]) -> bool:
        mesh, path = self.mesh, self.path
        y, z = terminal_state(mesh, path)
        size = 1e-7 * (np.abs(y).max() or 1)
        # Its mean shows a stiff y; its roughness shows a stiff z.
        change = size * np.random.default_rng(0).uniform(0.6, 1, (mesh.size, 1))
        changed = sweep(self.scheme, mesh, path, np.concatenate([(y + change)[None], z]))
        E, allowed = Expectation(mesh, path.dt, flat=False), np.ones_like(y)
        for (n, y, z), (_, other, _) in zip(sweep(self.scheme, mesh, path), changed, strict=True):
            gain = np.abs(to_x(other - y)).max(axis=0) / size
            if (gain > 1 + 2 * allowed.max(axis=0)).any():
                return True
            if n:  # the growth of the linearized equation, with its coefficients frozen for a step
                f_y, _, g_y = self._at(n, y, z)
                if -f_y.min() * path.dt > STABLE and self._overshoots(n, y, z, to_x):
                    return True
                noise = g_y * path.increments.dW[n - 1][:, None] - g_y**2 * path.dt / 2
                allowed = E(allowed * np.exp(f_y * path.dt + noise.sum(axis=0)))
        return False

    def _overshoots(self, n: int, y: Array, z: Array, to_x: Callable[[Array], Array]) -> bool:
        """A nonlinear f can keep an unstable solution bounded, and wrong, so that nothing grows."""
        mesh, path, flat = self.mesh, self.path, self.scheme.noise == "1d"

        def step(start: Array) -> Array:
            eq, w = Equation(mesh, path.final, flat), BackwardNoise(path, n - 1, flat)
            E, slopes = Expectation(mesh, path.dt, flat), (z[0] if flat else z).copy()
            return self.scheme(eq, path.time(n - 1), start, slopes, path.dt, w, E)[0]

        size = 1e-7 * (np.abs(y).max() or 1)
        response = (step(y + size) - step(y.copy())) / size
        low, high = np.array(mesh.problem.region).T[..., None]
        inside = ((low <= mesh.x) & (mesh.x <= high)).all(axis=0)
        return bool(min(response[inside].min(initial=0), to_x(response).min()) < -1)
