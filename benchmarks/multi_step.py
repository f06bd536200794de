"""Solvers with memory, written as in mutants.py: `c(name)` is on each coefficient that matters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from mutants import STRUCTURAL, Base, Step, push

import sdeverify as sv


def adams_bashforth(c: Step, steps: Iterator[Any], x: Any) -> Any:
    """Buckwar and Winkler (2006): two steps in the drift."""
    before = None
    for sde, t, dt, w in steps:
        a = sde.drift(t, x)
        before = a if before is None else before
        drift = c("a") * 3 * a - c("a before") * before
        x, before = x + drift * dt / 2 + c("b") * push(sde.diffusion(t, x), w.dW), a
    return x


def bdf2_milstein(c: Step, steps: Iterator[Any], x: Any) -> Any:
    """BDF2 in the drift, with Milstein's noise. Its start, by Euler's step, is an order lower."""
    past = None
    for sde, t, dt, w in steps:
        b = sde.diffusion(t, x)
        noise = b * w.dW + b * sde.diffusion_dx(t, x) * c("b·b'") * (w.dW**2 - dt) / 2
        new = x + sde.drift(t, x) * dt + b * w.dW
        if past is not None:
            known = (c("x") * 4 * x - c("x before") * past[0]) / 3
            known += c("noise") * noise - c("noise before") * past[1] / 3
            for _ in range(2):  # each round gains a factor dt
                new = known + c("a") * 2 * sde.drift(t + dt, new) * dt / 3
        x, past = new, (x, noise)
    return x


def reversible_heun(c: Step, steps: Iterator[Any], x: Any) -> Any:
    """Kidger, Foster, Li and Lyons (2021). Its second root is −1, so its memory never fades."""
    other = x
    for sde, t, dt, w in steps:
        drift, noise = sde.drift(t, other) * dt, push(sde.diffusion(t, other), w.dW)
        other = 2 * x - other + drift + c("stage") * noise
        drift = c("a") * drift + c("a at stage") * sde.drift(t + dt, other) * dt
        noise = c("b") * noise + c("b at stage") * push(sde.diffusion(t + dt, other), w.dW)
        x = x + (drift + noise) / 2
    return x


def averaged_noise(c: Step, steps: Iterator[Any], x: Any) -> Any:
    """Leimkuhler and Matthews (2013): each step takes half of the last step's noise."""
    before = 0
    for sde, t, dt, w in steps:
        noise = push(sde.diffusion(t, x), w.dW)
        x = x + c("a") * sde.drift(t, x) * dt + (c("b") * noise + c("b before") * before) / 2
        before = noise
    return x


def two_step_weak_2(c: Step, steps: Iterator[Any], x: Any) -> Any:
    """The weak Taylor step of order 2, with the drift's own rate taken from the step before."""
    past = None
    for sde, t, dt, w in steps:
        a, slope, dW = sde.drift(t, x), sde.drift_dx(t, x), np.sqrt(dt) * w.three_point()
        b, b1, b2 = sde.diffusion(t, x), sde.diffusion_dx(t, x), sde.diffusion_dxx(t, x)
        rate_b = c("b_t") * sde.diffusion_dt(t, x) + c("a·b'") * a * b1
        rate_b += c("b²·b''") * b**2 * b2 / 2
        move = c("a") * a * dt + c("b") * b * dW + c("b·b'") * b * b1 * (dW**2 - dt) / 2
        move += (c("b·a'") * b * slope + rate_b) * dW * dt / 2
        if past is not None:
            move += c("rate") * (a - past) * dt / 2
        x, past = x + move, a + c("noise before") * b * slope * dW
    return x


@dataclass(frozen=True)
class Solver(Base):
    def scheme(self, label: str = "", c: Step = lambda _: 1, fault: str = "", **claim: Any) -> Any:
        def steps(sde: Any, times: Any, ws: Any) -> Iterator[Any]:
            for t, dt, w in zip(times, np.diff(times), ws, strict=False):
                seen, w = STRUCTURAL[fault](sde, t, dt, w) if fault else (sde, w)
                yield seen, t, dt, w

        def solve(sde: Any, times: Any, x: Any, ws: Any) -> Any:
            return self.step(c, steps(sde, times, ws), x)

        name = f"{self.step.__name__}: {label}" if label else self.step.__name__
        return sv.solver(**{**self.claim, **claim}, name=name)(solve)


_CHANNELS = ("missing √dt", "wrong noise channel")
SOLVERS = [
    Solver(adams_bashforth, {"strong": 0.5, "weak": 1, "noise": "diagonal"}, _CHANNELS),
    Solver(bdf2_milstein, {"strong": 1, "noise": "1d"}, ("missing √dt",)),
    Solver(
        reversible_heun,
        {"strong": 0.5, "noise": "commutative", "calculus": "stratonovich"},
        _CHANNELS,
    ),
    Solver(averaged_noise, {"strong": 0.5, "noise": "additive"}, _CHANNELS),
    Solver(two_step_weak_2, {"weak": 2, "noise": "1d"}, ("two points for three",)),
]
