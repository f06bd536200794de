"""What becomes of a disturbance as dt falls to 0: Dahlquist's root condition, by experiment.

A step that reads Z or earlier values is a recursion, whose roots do not shrink with dt. One just
outside the unit circle makes it diverge, but only after more steps than a ladder takes.
"""

from dataclasses import replace

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.simulation.traits import fourier_mesh
from sdeverify.families.bdsde.simulation.units import ORIGIN, Units, states_in

_STEP, _POINTS = 2.0**-30, 7
_QUARTER = 192  # steps
_KICK, _KICKED = 0.1, 12  # its size, and its step: after any start-up
_GONE = 1e-6  # a smaller change in a step may be the solution's own, or round-off
_GROWS = 1.02  # in a quarter of the run: a root of 1.0001
_EXPONENTIAL = 0.9  # the share of its rate that the growth must keep; a power of n keeps 0.71
_BLOWN_UP = 1e5


def root_checks(scheme: BDSDEScheme, problem: BDSDE, settings: Settings) -> list[Check]:
    changes = _changes(scheme, problem)
    summary = f"a disturbance does not grow in {4 * _QUARTER} very short steps"
    check = Check("stability-probe", problem.name, "pass", summary)
    if root := _growing_root(changes):
        summary = (
            f"however short the step, a disturbance grows by a factor of {root:.5g} in each, "
            "so the scheme diverges"
        )
        check = replace(check, verdict="fail", summary=summary, order=0.0)
    claims = scheme.orders("strong") | scheme.orders("weak")
    return [replace(check, claim=claim, claimed=claimed) for claim, claimed in claims.items()]


def fading_steps(scheme: BDSDEScheme, problem: BDSDE) -> int:
    """After how many a disturbance has gone, up to the run's length. It is 0 if it never fades."""
    changes = _changes(scheme, problem)
    _, second, _, last = changes.reshape(4, -1).max(axis=1)
    if not last < max(second / _GROWS, _GONE):
        return 0
    return int(np.flatnonzero(changes > _GONE).max(initial=0))


def _changes(scheme: BDSDEScheme, problem: BDSDE) -> Array:
    """The size of each step's change of Y and Z, after a wrong Z at the start and a kick in f."""
    mesh, steps = fourier_mesh(scheme, problem, _POINTS), _KICKED + 4 * _QUARTER
    kick = _KICK / _STEP * (1 + np.sin(mesh.x.T)) / 2
    kicked = ORIGIN + (steps - _KICKED) * _STEP
    units = Units(kick=lambda t: kick * (abs(t - kicked) < 0.75 * _STEP))
    states = states_in(units, scheme, mesh, _STEP, steps, np.zeros(1), z_error=_KICK)
    with np.errstate(all="ignore"):
        return np.abs(np.diff(states[_KICKED:], axis=0)).max(axis=(1, 2, 3))


def _growing_root(changes: Array) -> float | None:
    if len(blown := np.flatnonzero(~(changes < _BLOWN_UP))):
        return float((_BLOWN_UP / changes[0]) ** (1 / max(blown[0], 1)))
    _, second, third, last = np.maximum(changes.reshape(4, -1).max(axis=1), _GONE)
    if last > _GROWS * third and np.log(last / third) > _EXPONENTIAL * np.log(third / second):
        return float((last / third) ** (1 / _QUARTER))
    return None
