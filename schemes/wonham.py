"""The Wonham filter of a Markov chain."""

import math
import warnings
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

import sdeverify as sv
from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.events import Partition, uneven_paradigm
from sdeverify.families.filter.equations.prior import is_number
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning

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


@sv.filter_scheme(
    models="chain",
    step=sv.Rate(1, norm=1, paths=1024),
    events=_ON_EVENTS,
    rates={"events with a clock": replace(_ON_EVENTS, hold={"step": 1, "clock": 1.0})},
)
class wonham:
    """Newton's (1983) equation (1.2.6) by the paradigm, normalised at each step.

    With `events=n` a step ends when Y has moved by ε = √(m/n), which happens about n times in a
    unit of time, (5.3.1). With `clock=1` the elapsed time counts in that length too, (5.3.2).
    """

    def __init__(
        self,
        model: Any,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        events: float | None = None,
        clock: float = 0.0,
    ) -> None:
        self.model, self.partition = model, None
        self.p = np.repeat(model.initial[:, None], paths, axis=1)
        if events is not None:
            if not all(is_number(v) for v in (events, clock)) or not events > 0 <= clock:
                raise sv.InputError("events must be a positive number, and clock 0 or more.")
            self.partition = Partition(
                model.channels, paths, (model.channels / events) ** 0.5, clock
            )
        step, fastest = 1 / events if events else dt, np.abs(model.generator).max()
        if step * fastest > 1:
            raise Breakdown(
                f"A step of {step:g} is unstable for a chain that jumps at the rate {fastest:g}. "
                f"Take at least {math.ceil(fastest)} steps in a unit of time."
            )

    def update(self, t: float, y: Any) -> None:
        spacing = y.dt / len(y.fine)
        fine = y.fine - self.model.centre * spacing
        if self.partition is None:
            w = SimpleNamespace(dW=fine.sum(0))
            self.p = _law(sv.schemes.normalised_paradigm(self.model, t, self.p, y.dt, w))
            return
        for dt, dY in self.partition.steps(fine, spacing):
            self.p = _law(uneven_paradigm(self.model.matrices, self.p, dt, dY))

    def posterior(self) -> Any:
        if self.partition is None:
            return self.model.posterior(self.p)
        rest, matrices = self.partition.open, self.model.matrices
        return self.model.posterior(_law(uneven_paradigm(matrices, self.p, rest[0], rest[1:])))


def _law(p: Array) -> Array:
    p = p / p.sum(0)
    if p.min() < -1e-3:
        message = "A probability went negative and was set to 0. Take a smaller step."
        warnings.warn(message, FilterWarning, stacklevel=2)
    p = np.maximum(p, 0)
    return p / p.sum(0)
