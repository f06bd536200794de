"""The Wonham filter of a Markov chain."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from types import SimpleNamespace

import numpy as np

import sdeverify as sv

# A path seen at times dt apart passes a level by this many √dt: Siegmund (1979).
_OVERSHOOT = 0.5826
# One long step of the filter, which the events divide.
_ON_EVENTS = sv.Rate(
    1,
    "events",
    sizes=[8, 16, 32, 64, 128, 256],
    hold={"step": 1},
    norm=1,
    paths=1024,
    substeps=1024,
)
# The sensors are weak enough that no step of any record doubles the sum.
_WITHOUT_DIVISION = sv.Rate(
    1,
    "step",
    sizes=[2**k for k in range(4, 13)],
    hold={"divide": False},
    problems=[
        sv.ChainModel(
            [[-1.3, 0.9, 0.4], [0.6, -1.1, 0.5], [0.2, 1.2, -1.4]],
            [[0.3, 1.1, 0.6], [0.4, -0.1, -0.5]],
            [0.5, 0.2, 0.3],
            noise=[1.2, 1.4],
            name="faint_chain",
        )
    ],
    norm=1,
    paths=2048,
    substeps=4,
)


class Partition:
    """Ends a step once the length of (ΔY, clock·Δt) reaches the threshold, on each record: §5.3."""

    def __init__(self, channels: int, paths: int, threshold: float, clock: float) -> None:
        self.open = np.zeros((channels + 1, paths))  # Δt and ΔY since the last event
        self._scales, self._threshold = np.append(clock, np.ones(channels)) ** 2, threshold
        self.events = np.zeros(paths, dtype=int)

    def steps(self, fine: sv.Array, dt: float) -> Iterator[tuple[sv.Array, sv.Array]]:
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


def uneven_paradigm(m: sv.Matrices, p: sv.Array, dt: sv.Array, dY: sv.Array) -> sv.Array:
    """The paradigm, (4.4.3), with a step length for each record and so no off-line tables."""
    driven, drifted = m.driven(dY, p), m.A @ p
    higher = m.driven(dY, driven / 2 + m.driven(dY, driven) / 6)
    mixed = (m.stratonovich @ driven - m.A @ driven / 2) + m.driven(dY, drifted) / 2
    return p + driven + higher + dt * (m.stratonovich @ p + mixed + dt * (m.A @ drifted) / 2)


@sv.filter_scheme(
    models="chain",
    step=sv.Rate(1, norm=1, paths=1024),
    events=_ON_EVENTS,
    rates={
        "events with a clock": replace(_ON_EVENTS, hold={"step": 1, "clock": 1.0}),
        "step without division": _WITHOUT_DIVISION,
    },
)
class wonham:
    """Newton's (1983) equation (1.2.6) by the paradigm, normalised at each step.

    With `events=n` a step ends when Y has moved by ε = √(m/n), which happens about n times in a
    unit of time, (5.3.1). With `clock=1` the elapsed time counts in that length too, (5.3.2).
    With `divide=False` it multiplies by 2 − s in place of dividing by the sum s, (5.2.6).
    """

    def __init__(
        self,
        model: sv.ChainModel,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        events: float | None = None,
        clock: float = 0.0,
        divide: bool = True,
    ) -> None:
        self.model, self.partition, self.divide = model, None, divide
        self.p = np.repeat(model.initial[:, None], paths, axis=1)
        self.log_mass = np.zeros(paths)
        if events is not None:
            if not all(isinstance(v, Real) for v in (events, clock)) or not events > 0 <= clock:
                raise sv.InputError("events must be a positive number, and clock 0 or more.")
            self.partition = Partition(
                model.channels, paths, (model.channels / events) ** 0.5, clock
            )
        step, fastest = 1 / events if events else dt, np.abs(model.generator).max()
        if step * fastest > 1:
            raise sv.filters.Breakdown(
                f"A step of {step:g} is unstable for a chain that jumps at the rate {fastest:g}. "
                f"Take at least {math.ceil(fastest)} steps in a unit of time."
            )

    def update(self, t: float, y: sv.Observed) -> None:
        spacing = y.dt / len(y.fine)
        fine = y.fine - self.model.centre * spacing
        shared = (self.model.centre * (y.dY - self.model.centre * y.dt / 2)).sum(0)
        self.log_mass = self.log_mass + shared
        if self.partition is None:
            w = SimpleNamespace(dW=fine.sum(0))
            new = sv.schemes.perturbed_paradigm(self.model, t, self.p, y.dt, w, perturbation={})
            self.p, self.log_mass = self._law(new)
            return
        for dt, dY in self.partition.steps(fine, spacing):
            new = uneven_paradigm(self.model.matrices, self.p, dt, dY)
            self.p, self.log_mass = self._law(new)

    def reciprocal(self, total: sv.Array) -> sv.Array:
        return 1 / total if self.divide else 2 - total

    def _law(self, p: sv.Array) -> tuple[sv.Array, sv.Array]:
        """Normalised; and the log of all that has been divided out."""
        total = p.sum(0)
        if not self.divide and not (np.abs(total - 1) < 1).all():
            raise sv.filters.Breakdown(
                f"A step makes the probabilities sum to {total[np.abs(total - 1).argmax()]:.3g}, "
                "too far from 1 to do without division. Take a smaller step, or divide=True."
            )
        if (p < -1e-3 * total).any():
            message = "A probability went negative and was set to 0. Take a smaller step."
            warnings.warn(message, sv.filters.FilterWarning, stacklevel=2)
        p = np.maximum(p * np.sign(total), 0)
        factor = self.reciprocal(p.sum(0))
        return p * factor, self.log_mass - np.log(factor)

    def posterior(self) -> sv.Posterior:
        p, log_mass = self.p, self.log_mass
        if self.partition is not None:
            rest = self.partition.open
            p, log_mass = self._law(uneven_paradigm(self.model.matrices, p, rest[0], rest[1:]))
        found = self.model.posterior(p, log_mass + np.log(p.sum(0)))
        # Newton's estimate, in which a sum that is not quite 1 is left so.
        return found if self.divide else replace(found, mean=self.model.values @ p)
