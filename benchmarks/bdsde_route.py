"""Correct BDSDE schemes and their mutants, for `calibrate.py --route bdsde`.

Each is written out by hand, with a factor on each of its terms: 1 in the correct scheme.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from route import Route

import sdeverify as sv

SLIPS = {"10% off": 0.9, "1% off": 1.01, "0.1% off": 0.999}
BUILT_IN_EVERY = 20  # one run in so many is of a built-in scheme, which takes four times as long


def half(c, eq, t, y, z, dt, w, E):
    right = (t + dt, w.B_next, y, z)
    phi = y + c["f"] * eq.f(*right) * dt + c["g"] * eq.g(*right) * w.dB
    return E(phi), c["z"] * E.dW(phi) / dt


def first(c, eq, t, y, z, dt, w, E):
    right = (t + dt, w.B_next, y, z)
    g = eq.g(*right)
    rate = c["g_y"] * eq.g_dy(*right) * g - c["g_B"] * eq.g_dB(*right)
    phi = y + c["f"] * eq.f(*right) * dt + g * w.dB + rate * (w.dB**2 - c["Itô"] * dt) / 2
    return E(phi), c["z"] * E.dW(phi) / dt


def derivative_free(c, eq, t, y, z, dt, w, E):
    right, root = (t + dt, w.B_next, y, z), np.sqrt(dt)
    g = eq.g(*right)
    moved = eq.g(t + dt, w.B_next - c["B"] * root, y + c["y"] * g * root, z)
    new = E(y + eq.f(*right) * dt + g * w.dB + (moved - g) * (w.dB**2 - dt) / (2 * root))
    return new, c["z"] * eq.at(t).sigma * eq.gradient(new)


def with_areas(c, eq, t, y, z, dt, w, E):
    right = (t + dt, w.B_next, y, z)
    g = eq.g(*right)
    rates = g[:, None] * eq.g_dy(*right) - eq.g_dB(*right).swapaxes(0, 1)
    area = (w.I - w.I.swapaxes(0, 1)) / 2
    doubles = (rates * (w.I + (c["area"] - 1) * area)).sum((0, 1))
    phi = y + eq.f(*right) * dt + (g * w.dB).sum(0) + doubles
    return E(phi), E.dW(phi) / dt


def heun(c, eq, t, y, z, dt, w, E):
    sigma, f = eq.at(t + (1 - c["time"]) * dt).sigma, eq.f(t + dt, w.B_next, y, z)
    guess, share = E(y + c["guess"] * dt * f), c["share"] / 2
    left = eq.f(t, w.B, guess, sigma * eq.gradient(guess))
    new = E(y + (1 - share) * dt * f) + share * dt * left
    return new, sigma * eq.gradient(new)


def crank_nicolson(c, eq, t, y, z, dt, w, E):
    """The θ-scheme of Zhao, Chen and Peng (2006) at θ = ½. It carries Z from step to step."""
    f, share = eq.f(t + dt, w.B_next, y, z), c["share"] / 2
    new_z = 2 * E.dW(y + c["f in z"] * dt * f / 2) / dt - E(z)
    known = new = E(y + (1 - share) * dt * f)
    for _ in range(3):
        new = known + share * dt * eq.f(t, w.B, new, new_z)
    return new, new_z


def adams_bashforth(c, eq, t, y, z, dt, w, E, past):
    phi = y + dt * (f := eq.f(t + dt, w.B_next, y, z))
    if past:
        (last,) = past
        phi = phi + c["slope"] * dt * (f - last.E(eq.f(last.t, last.B, last.y, last.z))) / 2
    new = E(phi) + (1 - c["start"]) * dt * (not past)
    return new, eq.at(t).sigma * eq.gradient(new)


def bdf3(c, eq, t, y, z, dt, w, E, past):
    if len(past) < 2:
        return heun(defaultdict(lambda: 1.0, share=c["start"]), eq, t, y, z, dt, w, E)
    y2, y3 = E(past[0].y), E(E(past[1].y))
    third = y - 2 * y2 + y3  # a slip in it keeps the sums that lower orders need
    new_z = E.dW(2 * y - y2 + c["z"] * third) / dt
    known, new = E(3 * y - 3 * y2 / 2 + c["y3"] * y3 / 3), E(y)
    for _ in range(4):
        new = (known + c["f"] * dt * eq.f(t, w.B, new, new_z)) * 6 / 11
    return new + (c["third"] - 1) * (new - E(3 * y - 3 * y2 + y3)), new_z


def noisy_two_step(c, eq, t, y, z, dt, w, E, past):
    """Order 1, with the double integral of each step added in the next."""
    right = (t + dt, w.B_next, y, z)
    phi = y + c["f"] * eq.f(*right) * dt + eq.g(*right) * w.dB
    for last in past:
        rate = eq.g_dy(*right) * eq.g(*right) - eq.g_dB(*right)
        phi = phi + c["late"] * rate * (last.w.dB**2 - dt) / 2
    return E(phi), E.dW(phi) / dt


@dataclass(frozen=True)
class Base:
    step: Callable[..., Any]
    terms: str  # that can slip, between commas
    claims: Mapping[str, Any]


def _strong(order: float, **others: Any) -> dict[str, Any]:
    return {"strong_y": order, "strong_z": order, **others}


_PLAIN = {"g": "zero", "forward": "brownian"}
ONE_STEP = [
    Base(half, "f,g,z", _strong(0.5, g="yz")),
    Base(first, "f,g_y,g_B,Itô", _strong(1)),
    Base(first, "z", {"strong_y": 1}),
    Base(first, "g_y", {"strong_z": 1}),
    Base(half, "f,g", {"weak_y": 1, "weak_z": 1}),
    Base(derivative_free, "B,y,z", _strong(1)),
    Base(with_areas, "area", _strong(1, noise="general")),
    Base(heun, "guess,share,time", _strong(2, g="zero")),
    Base(crank_nicolson, "share", _strong(2, **_PLAIN)),
]
MULTI_STEP = [
    Base(adams_bashforth, "slope,start", _strong(2, g="zero", history=1)),
    Base(bdf3, "y3,f,z,third,start", _strong(3, **_PLAIN, history=2)),
    Base(noisy_two_step, "f,late", _strong(1, history=1)),
]


def untraceable(step: Any, claims: Any) -> Any:
    def on_floats(eq, t, y, z, dt, w, E):
        return step(eq, t, y, z, float(dt), w, E)

    return on_floats, claims


def own_grid(step: Any, claims: Any) -> Any:
    """Untraceable too, so that only the probe speaks for it."""
    return untraceable(step, {**claims, "grid": sv.Grid(interpolation="septic", nodes=12)})


@dataclass
class _Kept:
    t: float
    B: Any
    y: Any
    z: Any
    w: Any
    E: Any


@dataclass
class _OwnHistory:
    """It knows a new sweep by a Y that it did not return."""

    step: Any
    length: int
    past: list[_Kept] = field(default_factory=list)
    returned: Any = None

    def __call__(self, eq, t, y, z, dt, w, E):
        past = self.past if np.array_equal(y, self.returned) else []
        self.past = [_Kept(t + dt, w.B_next, y, z, w, E), *past][: self.length]
        self.returned, z = self.step(eq, t, y, z, dt, w, E, past)
        return self.returned.copy(), z


def own_history(step: Any, claims: Any) -> Any:
    return _OwnHistory(step, claims["history"]), {**claims, "history": 0}


FORMS = {
    "traceable": (ONE_STEP, lambda step, claims: (step, claims)),
    "untraceable": (ONE_STEP, untraceable),
    "own grid": (ONE_STEP, own_grid),
    "history=": (MULTI_STEP, lambda step, claims: (step, claims)),
    "own history": (MULTI_STEP, own_history),
}


def declared(base: Base, form: str, **factors: float) -> Any:
    step = partial(base.step, defaultdict(lambda: 1.0, factors))
    step, claims = FORMS[form][1](step, base.claims)
    name = f"{base.step.__name__}, {form}" + "".join(f", {k} × {v}" for k, v in factors.items())
    return sv.bdsde_scheme(**claims, name=name)(step)


class BdsdeRoute(Route):
    one_in = 200
    most_seconds = 10

    @cached_property
    def _correct(self) -> list[Any]:
        return [declared(base, form) for form, (bases, _) in FORMS.items() for base in bases]

    def correct_scheme(self, seed: int) -> Any:
        if seed % BUILT_IN_EVERY == 0:
            name = ("bdsde_half", "bdsde_first", "bdsde_1_5")[seed // BUILT_IN_EVERY % 3]
            return getattr(sv.schemes, name)
        return self._correct[np.random.default_rng(seed).integers(len(self._correct))]

    def faulty_schemes(self) -> list[tuple[str, Any]]:
        """Every term of every form is 0.1% off in one mutant, and some are further off."""
        places = [
            (base, form, term)
            for form, (bases, _) in FORMS.items()
            for base in bases
            for term in base.terms.split(",")
        ]
        return [
            (kind, declared(base, form, **{term: factor}))
            for kind, factor in SLIPS.items()
            for base, form, term in places[:: 1 if kind == "0.1% off" else 5]
        ]
