import numpy as np
import pytest

import sdeverify as sv


def first_order_step(g_B=1.0, g_y=1.0, left=False, sigma=True):
    """Bao's (5.80)–(5.81), written by hand. The arguments put faults into it."""

    def step(eq, t, y, z, dt, w, E):
        right = (t + dt, w.B_next, y, z)
        g = eq.g(t, w.B, y, z) if left else eq.g(*right)
        correction = g_y * eq.g_dy(*right) * g - g_B * eq.g_dB(*right)
        phi = y + eq.f(*right) * dt + g * w.dB + correction * (w.dB**2 - dt) / 2
        return E(phi), E.dW(phi) / dt if sigma else eq.gradient(E(phi))

    return step


@pytest.fixture
def first_order():
    def declare(claims=None, **faults):
        claims = claims or {"strong_y": 1, "strong_z": 1}
        return sv.bdsde_scheme(**claims)(first_order_step(**faults))

    return declare


@pytest.fixture
def brownian():
    """Paths of B on [0, 1], (steps + 1, noises, paths)."""

    def draw(steps, paths=4, noises=1):
        increments = np.random.default_rng(0).normal(0, steps**-0.5, (steps, noises, paths))
        return np.concatenate([np.zeros((1, noises, paths)), increments.cumsum(axis=0)])

    return draw
