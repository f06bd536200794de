"""What a step does at large values, at other times, and to a disturbance."""

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core.settings import Settings
from sdeverify.families.bdsde.checks.branches import branch_checks
from sdeverify.families.bdsde.checks.probe import probe_checks
from sdeverify.families.bdsde.checks.roots import root_checks


def verdicts(checks, step, problem="bdsde_1d", **claims):
    scheme = sv.bdsde_scheme(**claims)(step)
    return [check.verdict for check in checks(scheme, getattr(sv.problems, problem), Settings())]


@pytest.mark.parametrize("is_generated", [False, True])
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda t, dt, y, z: (y, z), ["pass", "pass"]),
        (lambda t, dt, y, z: (y.clip(-1000, 1000), z), ["fail", "fail"]),
        (lambda t, dt, y, z: (np.maximum(y, -30), z), ["fail", "fail"]),
        (lambda t, dt, y, z: (y, z.clip(-5, 5)), ["fail", "fail"]),
        (lambda t, dt, y, z: (y.clip(-5 * dt**-0.25, 5 * dt**-0.25), z), ["pass", "pass"]),
        (lambda t, dt, y, z: (y + 0.001 * dt * (t < 0.25), z), ["fail", "fail"]),
        (lambda t, dt, y, z: (y, z * (1.001 if t == 0 else 1)), ["pass", "fail"]),
        (lambda t, dt, y, z: (y + dt * (t == 0), z), ["pass", "pass"]),
        (lambda t, dt, y, z: (y + 5 * dt**1.5 * (t < 0.25) + 5 * dt**1.5, z), ["pass", "pass"]),
    ],
    ids=[
        "none",
        "clip",
        "floor",
        "clip of Z",
        "receding",
        "early",
        "last Z",
        "last Y",
        "higher term",
    ],
)
def test_branches_in_the_result(first_order, is_generated, change, expected):
    base = sv.schemes.bdsde_first if is_generated else first_order()

    def step(eq, t, y, z, dt, w, E):
        return change(t, dt, *base(eq, t, y, z, dt, w, E))

    assert verdicts(branch_checks, step, strong_y=1, strong_z=1) == expected


@pytest.mark.parametrize(
    ("radius", "verdict"), [(lambda dt: 4, "fail"), (lambda dt: np.sqrt(-4 * np.log(dt)), "pass")]
)
def test_a_clipped_increment(first_order, radius, verdict):
    def step(eq, t, y, z, dt, w, E):
        w.dB = w.dB.clip(-radius(dt) * dt**0.5, radius(dt) * dt**0.5)
        return first_order()(eq, t, y, z, dt, w, E)

    assert verdicts(branch_checks, step, strong_y=1) == [verdict]


def test_a_shortcut_for_no_noise_that_drops_f(first_order):
    def step(eq, t, y, z, dt, w, E):
        if not eq.g(t, w.B, y, z).any():
            return E(y), E.dW(y) / dt
        return first_order()(eq, t, y, z, dt, w, E)

    assert verdicts(branch_checks, step, strong_y=1) == ["fail"]


def two_step(root):
    """It is consistent to order 2 for any second root."""

    def step(eq, t, y, z, dt, w, E, past):
        f = eq.f(t + dt, w.B_next, y, z)
        known = y + dt * f
        if past:
            (last,) = past
            earlier = -root * last.y - dt * (1 + root) / 2 * eq.f(last.t, last.B, last.y, last.z)
            known = (1 + root) * y + dt * (3 - root) / 2 * f + last.E(earlier)
        return E(known), eq.at(t).sigma * eq.gradient(E(known))

    return step


TWO_STEP = {"problem": "bsde_1d", "strong_y": 2, "g": "zero", "history": 1}


@pytest.mark.parametrize("root", [0, -0.999, -1, -1.001, 1.01, -3])
def test_a_root_outside_the_unit_circle_fails(root):
    assert verdicts(root_checks, two_step(root), **TWO_STEP) == [
        "fail" if abs(root) > 1 else "pass"
    ]


@pytest.mark.parametrize(("theta", "verdict"), [(0.5, "pass"), (0.4995, "fail")])
def test_a_recursion_in_z_has_a_root_too(theta, verdict):
    def step(eq, t, y, z, dt, w, E):
        f = eq.f(t + dt, w.B_next, y, z)
        return E(y + dt * f), (E.dW(y + (1 - theta) * dt * f) / dt - (1 - theta) * E(z)) / theta

    claims = {"strong_y": 1, "g": "zero", "forward": "brownian"}
    assert verdicts(root_checks, step, "bsde_1d_brownian", **claims) == [verdict]


@pytest.mark.long
@pytest.mark.parametrize(("root", "verdict"), [(-0.9, "pass"), (-0.999, "inconclusive")])
def test_a_start_up_that_fades_slowly_is_no_fault(root, verdict):
    assert verdicts(probe_checks, two_step(root), **TWO_STEP) == [verdict]
