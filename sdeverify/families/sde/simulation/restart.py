"""A whole-path solver that is started afresh for each step. Without memory, that is the solver."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.coefficients import Altered


def restarted(solver: Scheme, from_zero: bool) -> Scheme:
    """The step. `from_zero` is for a solver that counts time from 0, whatever times it is given."""
    solve = solver.function

    def step(sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
        if from_zero:
            sde, t = _Delayed(sde, t), 0 * dt
        states = np.asarray(solve(sde, np.array([t, t + dt]), x, [w]))
        return states[-1] if states.ndim > x.ndim else states

    return replace(solver, function=step, whole_path=False)


class _Delayed(Altered):
    """The same equation, with its clock at `start` when the solver's is at 0."""

    def __init__(self, sde: Any, start: Any) -> None:
        super().__init__(sde)
        self._start = start

    def derivative(self, name: str, t: Any, x: Any, dt: int = 0, dx: int = 0) -> Any:
        return self._sde.derivative(name, self._start + t, x, dt, dx)
