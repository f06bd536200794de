"""Equations made from another: the same one in other units, degenerate, or misread."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.evidence.branches import Endless
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.symbolic.fields import Field


class _Derived(SDE):
    symbolic = False
    solution = None

    def __init__(self, base: SDE, name: str) -> None:
        self._begin(base.x0, base.T, name)
        self._base, self.noises, self.classes = base, base.noises, base.classes
        self.parameters = base.parameters


@dataclass(frozen=True)
class Frame:
    """Units: the state is offset + stretch·(X − origin), and time clock + (t − start)/speed."""

    start: float
    origin: Array
    offset: Array | float = 0.0
    stretch: float = 1.0
    speed: float = 1.0
    clock: float = 0.0


class Framed(_Derived):
    """`calls_left` is how often its coefficients may still be asked for."""

    def __init__(self, base: SDE, frame: Frame, case: str = "") -> None:
        super().__init__(base, f"{base.name} with {case}" if case else base.name)
        self._frame, self.calls_left = frame, np.inf

    def _build_field(self, name: str, dt: int, dx: int) -> Field:
        frame, field = self._frame, self._base.field(name, dt, dx)
        rate = frame.speed ** (dt + (0.5 if name == "diffusion" else 1))
        scale = rate * frame.stretch ** (1 - dx)

        def framed(t: Any, y: Array) -> Array:
            self.calls_left -= 1
            if self.calls_left < 0:
                raise Endless
            x = frame.origin + (y.T - frame.offset) / frame.stretch
            return scale * field(frame.start + frame.speed * (t - np.float64(frame.clock)), x.T)

        return framed


# What becomes of the drift and of the diffusion. Steps take shortcuts for such equations.
DEGENERATE = {
    "no drift": ("zero", "kept"),
    "no noise": ("kept", "zero"),
    "constant drift": ("constant", "kept"),
    "constant noise": ("kept", "constant"),
    "constant coefficients": ("constant", "constant"),
}


class Degenerate(_Derived):
    """The drift that vanishes or is constant is that of `calculus`, as that is what a step sees."""

    def __init__(self, base: SDE, case: str, calculus: str) -> None:
        super().__init__(base, f"{base.name} with {case}")
        self._seen = "drift" if calculus == "ito" else "stratonovich_drift"
        self._drift, self._diffusion = DEGENERATE[case]

    def _build_field(self, name: str, dt: int, dx: int) -> Field:
        if name == "diffusion":
            return self._changed(name, self._diffusion, dt, dx)
        drift = self._changed(self._seen, self._drift, dt, dx)
        if name == self._seen or self._diffusion != "kept":
            return drift
        other, seen = (self._base.field(each, dt, dx) for each in (name, self._seen))
        return lambda t, x: drift(t, x) + other(t, x) - seen(t, x)

    def _changed(self, name: str, change: str, dt: int, dx: int) -> Field:
        field = self._base.field(name, dt, dx)
        if change == "kept":
            return field
        value = field(0.0, self.x0[:, None])[..., 0]
        if change == "zero" or dt or dx:
            value = np.zeros_like(value)
        return lambda t, x: np.multiply.outer(value, np.ones(x.shape[1:]))


class Autonomous(_Derived):
    """With its coefficients frozen at time 0."""

    def __init__(self, base: SDE) -> None:
        super().__init__(base, base.name)

    def _build_field(self, name: str, dt: int, dx: int) -> Field:
        field = self._base.field(name, 0, dx)
        return lambda t, x: field(np.float64(0), x) * (dt == 0)


class Transposed(_Derived):
    """The same equation, but it gives the Jacobian of its "drift" or "diffusion" transposed."""

    def __init__(self, base: SDE, coefficient: str) -> None:
        super().__init__(base, base.name)
        self._is_diffusion = coefficient == "diffusion"

    def _build_field(self, name: str, dt: int, dx: int) -> Field:
        field = self._base.field(name, dt, dx)
        if dx != 1 or (name == "diffusion") != self._is_diffusion:
            return field
        return lambda t, x: field(t, x).swapaxes(0, -x.ndim)
