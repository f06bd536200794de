"""What trial sweeps show of a step: its memory, and whether it heeds B and the time of b and σ."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import SchemeError
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.equations.generic import generic
from sdeverify.families.bdsde.simulation.grid import Grid, Mesh
from sdeverify.families.bdsde.simulation.sweep import one_step, sweep, terminal_state
from sdeverify.families.bdsde.simulation.view import Equation, NoTimeGiven, Path
from sdeverify.noise.brownian import Source
from sdeverify.noise.streams import stream

TRIAL_STEPS = 32
SAME = 1e-12  # results that differ by less are equal, but for round-off
_NODES = {1: 8, 2: 5}  # by dimension: exact for every power of dt that can be seen


def fourier_mesh(scheme: BDSDEScheme, problem: BDSDE, points: int) -> Mesh:
    """A mesh without spatial error. A quadrature is part of the scheme, so its own is kept."""
    grid = replace(scheme.grid or Grid(), points=points, interpolation="fourier")
    if grid.quadrature != "binomial":
        grid = replace(grid, nodes=grid.nodes or _NODES[problem.dimension])
    return Mesh(problem, grid)


class Trial:
    """A whole sweep on a few paths."""

    def __init__(self, scheme: BDSDEScheme, mesh: Mesh) -> None:
        self.scheme, self.mesh, problem = scheme, mesh, mesh.problem
        source = Source(stream(0, "trial"), problem.noises, 3)
        self.path = Path(source.draw(problem.T / TRIAL_STEPS, TRIAL_STEPS))
        self.states = self._sweep(None)

    def _sweep(self, start: Array | None) -> list[Array]:
        with np.errstate(all="ignore"):
            states = sweep(self.scheme, self.mesh, self.path, start)
            return [np.vstack([y[None], z]) for _, y, z in states][::-1]

    def ignores_noise(self) -> bool:
        return bool(np.ptp(self.states, axis=-1).max() <= SAME)

    def remembers(self) -> bool:
        """Whether a step taken alone differs from the same step in the sweep."""
        if self.scheme.history:
            return True
        try:
            self._sweep(self.states[-1] / 2)  # it may file what it keeps under the time
            with np.errstate(all="ignore"):
                steps = enumerate(self.states[1:])
                alone = [one_step(self.scheme, self.mesh, self.path, *each) for each in steps]
        except SchemeError:
            return True
        finally:
            end_sweep(self.scheme, self.mesh, self.path.paths)
        return not np.allclose(alone, self.states[:-1], rtol=SAME, atol=SAME, equal_nan=True)


def end_sweep(scheme: BDSDEScheme, mesh: Mesh, paths: int) -> None:
    """A last step to t = 0, after a part of a sweep: a step may clear its history only there."""
    problem = mesh.problem
    path = Path(Source(stream(0, "trial"), problem.noises, paths).draw(problem.T / 100, 1))
    y, z = terminal_state(mesh, path)
    with suppress(SchemeError), np.errstate(all="ignore"):
        one_step(scheme, mesh, path, 0, np.vstack([y[None], z]))


def forward_class(scheme: BDSDEScheme) -> str:
    """The widest that the step is written for: "brownian", "general", or "timed" for b(t, x).

    It is not "timed" if it reads b or σ without a time. Nor if it has a history of its own and
    never asks for a time: then it takes E for the expectation of the earlier steps too.
    """
    if scheme.forward == "brownian":
        return "brownian"
    mesh = fourier_mesh(scheme, generic(1, 1, scheme.g, "timed"), 9)
    asked = []

    def watched(eq: Equation, *arguments: object) -> object:
        result = scheme.function(eq, *arguments)
        asked.append(eq.times_asked)
        return result

    try:
        trial = Trial(replace(scheme, function=watched), mesh)
    except NoTimeGiven:
        end_sweep(scheme, fourier_mesh(scheme, generic(1, 1, scheme.g, "general"), 9), 3)
        return "general"
    return "timed" if scheme.history or any(asked) or not trial.remembers() else "general"
