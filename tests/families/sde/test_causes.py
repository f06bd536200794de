"""A common mistake is named when it is made, and not otherwise."""

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core.settings import Settings
from sdeverify.families.sde.checks.causes import probe_with_causes


def milstein(sde, t, x, dt, w, slope="iklp", double=lambda w: w.I, dW=lambda w, dt: w.dW, a=1):
    b = sde.diffusion(t, x)
    second = np.einsum(f"{slope},ljp,jkp->ip", sde.diffusion_dx(t, x), b, double(w))
    return x + a * sde.drift(t, x) * dt + np.einsum("ijp,jp->ip", b, dW(w, dt)) + second


def cause(scheme):
    (check,) = probe_with_causes(
        scheme, getattr(sv.problems, f"periodic_{scheme.noise}"), Settings()
    )
    assert check.verdict == "fail"
    return " ".join(health.message for health in check.health)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"double": lambda w: w.J}, "right in the other calculus"),
        ({"dW": lambda w, dt: w.dW / np.sqrt(dt)}, "not scaled by √dt"),
        ({"dW": lambda w, dt: w.dW * np.sqrt(dt)}, "once too often"),
        ({"double": lambda w: w.I.swapaxes(0, 1)}, "integrals are transposed"),
        ({"slope": "lkip"}, "Jacobian of the diffusion is transposed"),
        ({"a": 1.1}, ""),
    ],
    ids=["calculus", "unscaled", "scaled twice", "integrals", "Jacobian", "none"],
)
@pytest.mark.long
def test_mistakes_in_milsteins_step(mistake, words):
    found = cause(sv.scheme(strong=1, noise="general")(lambda *given: milstein(*given, **mistake)))
    assert words in found and bool(found) == bool(words)


def test_a_stage_at_the_wrong_time():
    @sv.scheme(weak=2, noise="additive")
    def heun(sde, t, x, dt, w):
        kick = np.einsum("ijp,jp->ip", sde.diffusion(t + dt / 2, x), w.dW)
        a = sde.drift(t, x)
        return x + (a + sde.drift(t, x + a * dt + kick)) * dt / 2 + kick

    assert "wrong time" in cause(heun)


def test_a_solver_with_memory_that_draws_unscaled_noise():
    @sv.solver(weak=1, noise="1d")
    def two_step(sde, times, x, ws):
        dt, before = times[1] - times[0], sde.drift(times[0], x)
        for t, w in zip(times, ws, strict=False):
            now = sde.drift(t, x)
            x, before = x + (3 * now - before) * dt / 2 + sde.diffusion(t, x) * w.normal(), now
        return x

    assert "not scaled by √dt" in cause(two_step)
