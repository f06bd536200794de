"""How much each path of the solution amplifies the small errors made along it.

A path that lingers on a ridge amplifies them many thousand times. Over a long run a few such paths
would carry the whole norm of the error, and no order could be read from it.
"""

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.reference import reference_for
from sdeverify.noise.brownian import Brownian, Source
from sdeverify.noise.streams import stream

_PILOT_PATHS = 400


class Amplification:
    """The covariance of the linearised equation, when each step adds an error of unit rate."""

    def __init__(self, problem: SDE, paths: int) -> None:
        self._problem, self._x = problem, np.tile(problem.x0[:, None], paths)
        self._covariance = np.zeros((paths, problem.states, problem.states))
        self.factors = np.zeros(paths)

    def advance(self, t: float, path: Brownian, solution: Array) -> None:
        """`solution` has the states after each step of the path, (steps, d, paths)."""
        drift, diffusion = (self._problem.field(name, dx=1) for name in ("drift", "diffusion"))
        unit = np.eye(self._problem.states)
        for n, after in enumerate(solution):
            now, middle = t + (n + 0.5) * path.dt, (self._x + after) / 2
            pulled = path.dt * drift(now, middle).transpose(2, 0, 1)
            kicked = np.einsum("ijkp,jp->pik", diffusion(now, self._x), path.dW[n])
            jacobian = unit + np.nan_to_num(pulled + pulled @ pulled / 2 + kicked)
            self._covariance = jacobian @ self._covariance @ jacobian.mT + path.dt * unit
            self._x = after
            # A run that has left a ridge on the wrong side stays there, so the peak counts.
            self.factors = np.maximum(self.factors, np.sqrt(np.einsum("pii->p", self._covariance)))


def amplification_sizes(problem: SDE, steps: int) -> tuple[float, float]:
    """Roughly its median and its 99th percentile; the same on every call."""
    source, dt = Source(stream(0, "pilot"), problem.noises, _PILOT_PATHS), problem.T / steps
    reference, found = reference_for(problem, _PILOT_PATHS), Amplification(problem, _PILOT_PATHS)
    with np.errstate(all="ignore"):
        for n in range(steps):
            path = source.draw(dt, 1)
            found.advance(n * dt, path, reference.advance(n * dt, path, 1))
        return float(np.median(found.factors)), float(np.percentile(found.factors, 99))
