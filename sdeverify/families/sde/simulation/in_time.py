"""What a problem's coefficients do between the pilot's stops: switches, and brief pulses.

A run at the ladder's steps may pass over a pulse, and so may its reference.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.pilot import is_autonomous, visited
from sdeverify.noise.breaks import find_breaks
from sdeverify.noise.streams import stream

_SHARES = (np.arange(4097) + 0.382) / 4097  # of T; none is a round number
CELL = _SHARES[1] - _SHARES[0]
_ABRUPT = 1e-4  # a second difference, as a share of the coefficient there or of its usual size
_MOST_TIMES = 1024
_MOST_ENTRIES = 16  # a larger coefficient is followed in so many random sums
_JUMP, _ACROSS, _AROUND = 1e-5, 1e-9, 2e-6  # its least size, and two half-widths, as shares
_STENCILS = np.array([-_ACROSS, _ACROSS, -_AROUND, 0, _AROUND, -_AROUND / 8, 0, _AROUND / 8])
# The orders that the one step across a switch leaves: its error is the run's.
_LEFT = {
    ("drift", "jump"): {"strong": 1.0, "weak": 1.0},
    ("drift", "kink"): {"strong": 2.0, "weak": 2.0},
    ("diffusion", "jump"): {"strong": 0.5, "weak": 1.0},
    ("diffusion", "kink"): {"strong": 1.5, "weak": 2.0},
}


class Switch(NamedTuple):
    t: float
    coefficient: str
    kind: str  # "jump" or "kink"

    def order_left(self, claim: str) -> float:
        return _LEFT[self.coefficient, self.kind][claim]


def switches_below(problem: SDE, claim: str, order: float) -> list[Switch]:
    """Those that hold the usual schemes below this order, unless a step ends there."""
    if order <= min(left[claim] for left in _LEFT.values()):
        return []
    return [each for each in _switches(problem) if each.order_left(claim) < order]


@lru_cache(maxsize=4)
def eventful_times(problem: SDE) -> list[float]:
    """On both sides of a switch, and within a pulse, the largest first.

    The coefficients are smooth for half a `CELL` of T after each.
    """
    if not _courses(problem):
        return []
    table = np.vstack([course.scan for course in _courses(problem).values()])
    usual = np.maximum(np.median(np.abs(table), axis=1, keepdims=True), _ABRUPT)
    bends = (np.abs(np.diff(table, 2)) / np.maximum(np.abs(table[:, 1:-1]), usual)).max(axis=0)
    points = np.argsort(-bends, kind="stable")[: min((bends > _ABRUPT).sum(), _MOST_TIMES)] + 1
    changes = np.abs(np.diff(table)).max(axis=0)
    calmer_cells = np.where(changes[points - 1] < changes[points], points - 1, points)
    return list(dict.fromkeys(((_SHARES[calmer_cells] + CELL / 4) * problem.T).tolist()))


@lru_cache(maxsize=4)
def _switches(problem: SDE) -> list[Switch]:
    found = []
    for name, course in _courses(problem).items():
        for share in find_breaks(course, np.finfo(float).eps, _SHARES):
            if _AROUND < share < 1 - _AROUND and (kind := _kind(course(share + _STENCILS))):
                found.append(Switch(share * problem.T, name, kind))
    return found


def _kind(values: Array) -> str | None:
    """At a kink a second difference falls like the spacing, and elsewhere like its square."""
    across, wide, narrow = np.hsplit(values, [2, 5])
    if np.abs(np.diff(across)).max() > _JUMP:
        return "jump"
    coarse, fine = (np.abs(np.diff(each, 2)).max() for each in (wide, narrow))
    return "kink" if fine > max(coarse / 16, _JUMP * _AROUND) else None


class _Course:
    """A coefficient in time, at two states that the solution visits, as a share of its size."""

    def __init__(self, problem: SDE, name: str) -> None:
        self._problem, self._field = problem, problem.field(name)
        self._states = visited(problem)[:, [8, -1], 0]
        entries = problem.states * (problem.noises if name == "diffusion" else 1)
        self._mixing = None
        if entries > _MOST_ENTRIES:
            self._mixing = stream(0, "directions").normal(size=(_MOST_ENTRIES, entries))
        values = self._values(_SHARES)
        sizes = np.abs(values).max(axis=1, keepdims=True)
        self._sizes = np.where(sizes > 0, sizes, 1)
        self.scan = values / self._sizes

    def __call__(self, shares: Array) -> Array:
        """(entries, shares)."""
        return self.scan if shares is _SHARES else self._values(shares) / self._sizes

    def _values(self, shares: Array) -> Array:
        times = self._problem.T * np.clip(shares, 0, 1)
        with np.errstate(all="ignore"):
            if self._problem.symbolic and self._mixing is None:
                values = self._field(times, np.repeat(self._states[..., None], len(times), axis=-1))
            else:  # a user's function takes one time a call
                values = np.stack([self._at(t) for t in times], axis=-1)
        return np.nan_to_num(values.reshape(-1, len(times)), posinf=0, neginf=0)

    def _at(self, t: float) -> Array:
        values = self._field(t, self._states).reshape(-1, 2)
        return values if self._mixing is None else self._mixing @ values


@lru_cache(maxsize=4)
def _courses(problem: SDE) -> dict[str, _Course]:
    if problem.symbolic and is_autonomous(problem):
        return {}
    return {name: _Course(problem, name) for name in ("drift", "diffusion")}
