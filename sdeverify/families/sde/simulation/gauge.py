"""A scheme at one state of its own equation, measured in that equation's units.

The step may never call `sde`, so it cannot be shown another equation. It sees the true times and
states, and its moves are rescaled afterwards.
"""

from dataclasses import dataclass

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.brownian import Brownian, Uneven
from sdeverify.noise.increment import Extra


@dataclass(frozen=True)
class Place:
    t: float
    x: Array  # (d, 1)
    duration: float  # the unit of time
    lengths: Array  # the unit of each state: how far it moves in that time, (d, 1)
    noise_shares: Array  # of that move. Errors in the noise are measured in it, however faint it is

    @property
    def distance(self) -> float:
        """Of the state and the time from 0, in these units. Their round-off is a share of it."""
        return float(np.abs(self.x / self.lengths).max() + self.t / self.duration)


class Gauge(Stepper):
    """Its callers count states and times from the place, in its units."""

    def __init__(self, base: Stepper, place: Place) -> None:
        self.scheme, self.problem, self.traits = base.scheme, base.problem, base.traits
        self._base, self._place = base.traits.one_step or base, place

    def step(self, t: float, x: Array, path: Brownian, index: int, extra: Extra) -> Array:
        return self.run(t, x, path, extra)[-1]

    def run(self, t: float, x: Array, path: Brownian, extra: Extra, every: bool = False) -> Array:
        place = self._place
        path = Uneven(path, np.full(path.steps, place.duration))
        start = place.x + place.lengths * x
        states = self._base.run(place.t + place.duration * t, start, path, extra, every)
        return (states - place.x) / place.lengths
