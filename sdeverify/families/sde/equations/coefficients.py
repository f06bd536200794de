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
    adds an axis of length d before the paths.
    """

    def __init__(self, problem: SDE, calculus: str = "ito", flat: bool = False) -> None:
        self.problem, self.calculus, self._flat = problem, calculus, flat
        self.values_read = 0  # a measure of work that does not depend on the machine

    @property
    def parameters(self) -> dict[str, float]:
        """The values at which the equation is being tried, by name."""
        return dict(self.problem.parameters)

    def derivative(self, name: str, t: Any, x: Any, dt: int = 0, dx: int = 0) -> Reals:
        """A partial derivative of "drift" or "diffusion": `dt` times in t and `dx` times in x."""
        if name == "drift" and self.calculus == "stratonovich":
            name = "stratonovich_drift"
        x = np.asarray(x)
        if not self._flat and x.shape[:1] != (self.problem.states,):
            raise ValueError(
                f"sde.{name} needs a state of shape ({self.problem.states}, paths), not {x.shape}"
            )
        values = self.problem.field(name, dt, dx)(t, x[None] if self._flat else x)
        self.values_read += values.size
        return values.reshape(x.shape)[()] if self._flat else values

    drift = _accessor("drift")
    drift_dt = _accessor("drift", dt=1)
    drift_dx = _accessor("drift", dx=1)
    drift_dxx = _accessor("drift", dx=2)
    diffusion = _accessor("diffusion")
    diffusion_dt = _accessor("diffusion", dt=1)
    diffusion_dx = _accessor("diffusion", dx=1)
    diffusion_dxx = _accessor("diffusion", dx=2)
