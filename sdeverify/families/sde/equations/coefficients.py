"""Drift, diffusion and their derivatives as numpy functions: the argument `sde` of a step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sdeverify.core.arrays import Reals
from sdeverify.families.sde.equations.sde import SDE


def _accessor(name: str, dt: int = 0, dx: int = 0) -> Callable[[Equation, Any, Any], Reals]:
    def access(self: Equation, t: Any, x: Any) -> Reals:
        return self.derivative(name, t, x, dt, dx)

    access.__qualname__ = f"sde.{name}"  # for the message about a missing argument
    return access


class Equation:
    """A problem's coefficients in one calculus. With `flat`, every array is (paths,).

    Otherwise the drift is (d, paths) and the diffusion (d, m, paths), and each derivative in x
    adds an axis of length d before the paths. With `equation="langevin"` the first axis is split
    as the state's is, into the `shape` (2, n).
    """

    def __init__(
        self, problem: SDE, calculus: str = "ito", flat: bool = False, shape: tuple[int, ...] = ()
    ) -> None:
        self.problem, self.calculus = problem, calculus
        self._shape = () if flat else shape or (problem.states,)
        self.values_read = 0  # a measure of work that does not depend on the machine

    @property
    def parameters(self) -> dict[str, float]:
        """The values at which the equation is being tried, by name."""
        return dict(self.problem.parameters)

    def derivative(self, name: str, t: Any, x: Any, dt: int = 0, dx: int = 0) -> Reals:
        """A partial derivative of "drift" or "diffusion": `dt` times in t and `dx` times in x."""
        if name == "drift" and self.calculus == "stratonovich":
            name = "stratonovich_drift"
        x, shape, field = np.asarray(x), self._shape, self.problem.field(name, dt, dx)
        if not shape:
            values = field(t, x[None]).reshape(x.shape)
        elif x.shape[: len(shape)] != shape:
            wanted = ", ".join(map(str, shape))
            raise ValueError(f"sde.{name} needs a state of shape ({wanted}, paths), not {x.shape}")
        elif len(shape) == 1:
            values = field(t, x)
        else:
            values = field(t, x.reshape(self.problem.states, *x.shape[2:]))
            values = values.reshape(shape + values.shape[1:])
        self.values_read += values.size
        return values if values.ndim else values[()]

    def force(self, q: Any) -> Reals:
        """−∇V at positions (n, paths), for Langevin's equations."""
        return self._of_positions("force", q)

    def potential(self, q: Any) -> Reals:
        """V at positions (n, paths), as (paths,)."""
        return self._of_positions("potential", q)[()]

    def _of_positions(self, name: str, q: Any) -> Reals:
        q, count = np.asarray(q), self._thermal("positions", name)
        if q.shape[:1] != (count,):
            raise ValueError(f"sde.{name} needs positions of shape ({count}, paths), not {q.shape}")
        values = self.problem.field(name)(0.0, q)
        self.values_read += values.size
        return values

    def _thermal(self, attribute: str, asked: str = "") -> Any:
        if not hasattr(self.problem, attribute):
            kinds = '"langevin"' + ' or "overdamped"' * (attribute in ("positions", "kT"))
            raise AttributeError(f"sde.{asked or attribute} is for a step with equation={kinds}")
        return getattr(self.problem, attribute)

    @property
    def kT(self) -> float:
        """The temperature, as an energy."""
        return float(self._thermal("kT"))

    @property
    def mass(self) -> float:
        """That of each position."""
        return float(self._thermal("mass"))

    @property
    def friction(self) -> float:
        """The rate at which the momenta decay."""
        return float(self._thermal("friction"))

    drift = _accessor("drift")
    drift_dt = _accessor("drift", dt=1)
    drift_dx = _accessor("drift", dx=1)
    drift_dxx = _accessor("drift", dx=2)
    diffusion = _accessor("diffusion")
    diffusion_dt = _accessor("diffusion", dt=1)
    diffusion_dx = _accessor("diffusion", dx=1)
    diffusion_dxx = _accessor("diffusion", dx=2)


class Altered(Equation):
    """Another `sde`, which is asked for everything but what a subclass's `derivative` gives."""

    def __init__(self, sde: Any) -> None:
        self._sde = sde

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sde, name)
