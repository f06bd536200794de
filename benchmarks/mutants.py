"""Faulty schemes, made systematically from correct ones.

Each base scheme is written with `c(name)` on every coefficient that its order conditions fix. So
any change to one lowers the order: that label comes from the conditions, not from the verifier.
The structural faults are applied only where the expansion shows that they matter.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

import sdeverify as sv
from sdeverify.families.sde.simulation.stepper import Stepper

FACTORS = {"0.1% off": 1.001, "1% off": 1.01, "10% off": 1.1, "wrong sign": -1.0, "dropped": 0.0}
Step = Callable[..., Any]


def push(b: Any, dW: Any) -> Any:
    return np.einsum("ijp,jp->ip", b, dW)


def euler(c: Step, sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
    return x + c("a") * sde.drift(t, x) * dt + c("b") * push(sde.diffusion(t, x), w.dW)


def milstein(c: Step, sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
    b = sde.diffusion(t, x)
    double = (c("dW²") * w.dW**2 - c("dt") * dt) / 2
    correction = c("b·b'") * b * sde.diffusion_dx(t, x) * double
    return x + c("a") * sde.drift(t, x) * dt + c("b") * b * w.dW + correction


def milstein_general(c: Step, sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
    lie = np.einsum("iklp,ljp->ijkp", sde.diffusion_dx(t, x), sde.diffusion(t, x))
    transposed = np.swapaxes(w.I, 0, 1)
    double = c("symmetric") * (w.I + transposed) / 2 + c("area") * (w.I - transposed) / 2
    return euler(c, sde, t, x, dt, w) + np.einsum("ijkp,jkp->ip", lie, double)


def heun(c: Step, sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
    a, noise = sde.drift(t, x), push(sde.diffusion(t, x), w.dW)
    y = x + a * dt + c("stage") * noise
    drift = c("a") * a + c("a at stage") * sde.drift(t + dt, y)
    noise = c("b") * noise + c("b at stage") * push(sde.diffusion(t + dt, y), w.dW)
    return x + (drift * dt + noise) / 2


def _taylor(c: Step, sde: Any, t: Any, x: Any, dt: Any, dW: Any, dZ: Any) -> Any:
    """The terms that strong order 3/2 and weak order 2 share."""
    a, a1, a2 = sde.drift(t, x), sde.drift_dx(t, x), sde.drift_dxx(t, x)
    b, b1, b2 = sde.diffusion(t, x), sde.diffusion_dx(t, x), sde.diffusion_dxx(t, x)
    rate_a = c("a_t") * sde.drift_dt(t, x) + c("a·a'") * a * a1 + c("b²·a''") * b**2 * a2 / 2
    rate_b = c("b_t") * sde.diffusion_dt(t, x) + c("a·b'") * a * b1 + c("b²·b''") * b**2 * b2 / 2
    first = c("a") * a * dt + c("b") * b * dW + c("b·b'") * b * b1 * (dW**2 - dt) / 2
    return x + first + c("b·a'") * b * a1 * dZ + rate_b * (dt * dW - dZ) + rate_a * dt**2 / 2


def taylor_1_5(c: Step, sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
    b, b1, b2 = sde.diffusion(t, x), sde.diffusion_dx(t, x), sde.diffusion_dxx(t, x)
    triple = c("b·b'²") * b * b1**2 + c("b²·b'' triple") * b**2 * b2
    return _taylor(c, sde, t, x, dt, w.dW, w.dZ) + triple * (w.dW**2 - 3 * dt) * w.dW / 6


def weak_2(c: Step, sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
    dW = np.sqrt(dt) * w.three_point()
    return _taylor(c, sde, t, x, dt, dW, dt * dW / 2)


def platen_1_5(c: Step, sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
    a, b, root, dW = sde.drift(t, x), sde.diffusion(t, x), np.sqrt(dt), w.dW
    up, down = (x + c("stage drift") * a * dt + sign * b * root for sign in (1, -1))
    a_up, a_down = sde.drift(t + dt, up), sde.drift(t + dt, down)
    b_up, b_down = sde.diffusion(t + dt, up), sde.diffusion(t + dt, down)
    far = sde.diffusion(t + dt, up + b_up * root) - sde.diffusion(t + dt, up - b_up * root)
    return (
        x
        + c("dW") * b * dW
        + c("dt") * (a_up + 2 * a + a_down) * dt / 4
        + c("I(1,0)") * (a_up - a_down) * w.dZ / (2 * root)
        + c("I(1,1)") * (b_up - b_down) * (dW**2 - dt) / (4 * root)
        + c("I(0,1)") * (b_up - 2 * b + b_down) * (dW * dt - w.dZ) / (2 * dt)
        + c("I(1,1,1)") * (far - b_up + b_down) * (dW**2 / 3 - dt) * dW / (4 * dt)
    )


def sra1(c: Step, sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
    a, late, early = sde.drift(t, x), sde.diffusion(t + c("c1") * dt, x), sde.diffusion(t, x)
    stage = x + c("A") * 3 / 4 * a * dt + c("B") * 3 / 2 * push(late, w.dZ) / dt
    drift = c("α1") * a + c("α2") * 2 * sde.drift(t + c("c0") * 3 / 4 * dt, stage)
    area = push(c("β22") * early - c("β21") * late, w.dZ) / dt
    return x + drift * dt / 3 + c("β1") * push(late, w.dW) + area


def platen_weak_2(c: Step, sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
    a, b, root = sde.drift(t, x), sde.diffusion(t, x), np.sqrt(dt)
    drifted = x + c("stage drift") * a * dt
    up, down = (sde.diffusion(t + dt, drifted + s * c("spread") * b * root) for s in (1, -1))
    drift = c("a") * a + c("a at stage") * sde.drift(t + dt, drifted + c("stage") * b * w.dW)
    noise = c("dW") * (up + down + 2 * b) * w.dW + c("I") * (up - down) * (w.dW**2 - dt) / root
    return x + drift * dt / 2 + noise / 4


class Altered:
    """An object with some attributes replaced."""

    def __init__(self, original: Any, **changed: Any) -> None:
        self._original = original
        vars(self).update(changed)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def _stale(sde: Any, t: Any) -> Any:
    return SimpleNamespace(
        drift=lambda _, y: sde.drift(t, y), diffusion=lambda _, y: sde.diffusion(t, y)
    )


def _transposed(sde: Any) -> Any:
    return Altered(sde, diffusion_dx=lambda t, y: np.swapaxes(sde.diffusion_dx(t, y), 0, 2))


# (sde, t, dt, w) -> the sde and the w that the step gets instead
STRUCTURAL: dict[str, Step] = {
    "swapped I(1,0) and I(0,1)": lambda sde, t, dt, w: (sde, Altered(w, dZ=dt * w.dW - w.dZ)),
    "dZ replaced by its mean": lambda sde, t, dt, w: (sde, Altered(w, dZ=dt * w.dW / 2)),
    "transposed I": lambda sde, t, dt, w: (sde, Altered(w, I=np.swapaxes(w.I, 0, 1))),
    "J for I": lambda sde, t, dt, w: (sde, Altered(w, I=w.J)),
    "transposed Jacobian": lambda sde, t, dt, w: (_transposed(sde), w),
    "stale stage time": lambda sde, t, dt, w: (_stale(sde, t), w),
    "missing √dt": lambda sde, t, dt, w: (sde, Altered(w, dW=w.dW / np.sqrt(dt))),
    "wrong noise channel": lambda sde, t, dt, w: (sde, Altered(w, dW=w.dW[::-1])),
    "wrong channel of dZ": lambda sde, t, dt, w: (sde, Altered(w, dZ=w.dZ[::-1])),
    "two points for three": lambda sde, t, dt, w: (sde, Altered(w, three_point=w.two_point)),
}
_AREA_FAULTS = ("swapped I(1,0) and I(0,1)", "dZ replaced by its mean", "missing √dt")


@dataclass(frozen=True)
class Base:
    step: Step
    claim: dict[str, Any]
    faults: tuple[str, ...]

    def scheme(self, label: str = "", c: Step = lambda _: 1, fault: str = "", **claim: Any) -> Any:
        def step(sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
            if fault:
                sde, w = STRUCTURAL[fault](sde, t, dt, w)
            return self.step(c, sde, t, x, dt, w)

        name = f"{self.step.__name__}: {label}" if label else self.step.__name__
        return sv.scheme(**{**self.claim, **claim}, name=name)(step)

    def coefficients(self) -> list[str]:
        names: dict[str, float] = {}
        spy = self.scheme(c=lambda name: names.setdefault(name, 1.0))
        Stepper(spy, getattr(sv.problems, f"periodic_{spy.noise}")).traits  # noqa: B018  runs it
        return list(names)


BASES = [
    Base(euler, {"strong": 0.5, "noise": "general"}, ("missing √dt", "wrong noise channel")),
    Base(milstein, {"strong": 1, "noise": "1d"}, ("missing √dt",)),
    Base(
        milstein_general,
        {"strong": 1, "noise": "general"},
        ("transposed I", "J for I", "transposed Jacobian", "wrong noise channel", "missing √dt"),
    ),
    Base(
        heun,
        {"strong": 1, "noise": "commutative", "calculus": "stratonovich"},
        ("missing √dt", "wrong noise channel"),
    ),
    Base(taylor_1_5, {"strong": 1.5, "noise": "1d"}, _AREA_FAULTS),
    Base(platen_1_5, {"strong": 1.5, "noise": "1d"}, (*_AREA_FAULTS, "stale stage time")),
    Base(
        sra1,
        {"strong": 1.5, "noise": "additive"},
        (*_AREA_FAULTS, "stale stage time", "wrong noise channel", "wrong channel of dZ"),
    ),
    Base(weak_2, {"weak": 2, "noise": "1d"}, ("two points for three",)),
    Base(platen_weak_2, {"weak": 2, "noise": "1d"}, ("stale stage time", "missing √dt")),
]


def mutants(bases: Sequence[Any] = BASES) -> Iterator[tuple[str, Any]]:
    """Each faulty scheme, with the kind of its fault."""
    for base in bases:
        for name in base.coefficients():
            for kind, factor in FACTORS.items():
                slip = {name: factor}
                yield kind, base.scheme(f"{name} {kind}", lambda key, s=slip: s.get(key, 1))
        for fault in base.faults:
            yield "structural", base.scheme(fault, fault=fault)
        if base.claim["noise"] != "additive":  # there the two calculi agree
            other = "ito" if "calculus" in base.claim else "stratonovich"
            yield "structural", base.scheme("wrong calculus", calculus=other)
