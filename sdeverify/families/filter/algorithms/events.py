"""Partitions of time that follow the observations: Newton (1983), §5.3."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.symbolic.matrices import Matrices

# A path seen at times dt apart passes a level by this many √dt: Siegmund (1979).
_OVERSHOOT = 0.5826


class Partition:
    """Ends a step once the length of (ΔY, clock·Δt) reaches the threshold, on each record."""

    def __init__(self, channels: int, paths: int, threshold: float, clock: float) -> None:
        self.open = np.zeros((channels + 1, paths))  # Δt and ΔY since the last event
        self._scales, self._threshold = np.append(clock, np.ones(channels)) ** 2, threshold
        self.events = np.zeros(paths, dtype=int)

    def steps(self, fine: Array, dt: float) -> Iterator[tuple[Array, Array]]:
        """The steps that these increments complete, as Δt (paths,) and ΔY (m, paths).

        All records take their first step together, and so on. One with none left takes zeros.
        """
        totals = np.concatenate([np.full_like(fine[:, :1], dt), fine], axis=1)
        ended = np.empty((len(fine), fine.shape[-1]), dtype=bool)
        reach = max(self._threshold - _OVERSHOOT * dt**0.5, 0) ** 2
        for row, total in enumerate(totals):
            total += self.open
            ended[row] = self._scales @ (total * total) >= reach
            self.open = total * ~ended[row]
        rows, records = np.nonzero(ended)
        rank = np.cumsum(ended, axis=0)[rows, records] - 1
        table = np.zeros((rank.max(initial=-1) + 1, *self.open.shape))
        table[rank, :, records] = totals[rows, :, records]
        self.events += ended.sum(0)
        return ((step[0], step[1:]) for step in table)


def uneven_paradigm(m: Matrices, p: Array, dt: Array, dY: Array) -> Array:
    """The paradigm, (4.4.3), with a step length for each record and so no off-line tables."""
    driven, drifted = m.driven(dY, p), m.A @ p
    higher = m.driven(dY, driven / 2 + m.driven(dY, driven) / 6)
    mixed = (m.stratonovich @ driven - m.A @ driven / 2) + m.driven(dY, drifted) / 2
    return p + driven + higher + dt * (m.stratonovich @ p + mixed + dt * (m.A @ drifted) / 2)
