"""Schemes with a history: declared, or kept in ways of their own."""

from functools import partial

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core.results import worst

PLAIN = {"g": "zero", "forward": "brownian"}


def bdf3(eq, t, y, z, dt, w, E, later, slip=0.0, start=0.5):
    """`later` has Y at t + 2dt and t + 3dt. Its start-up is Heun's step, if `start` is ½."""
    if len(later) < 2:
        f = eq.f(t + dt, w.B_next, y, z)
        guess = E(y + dt * f)
        left = eq.f(t, w.B, guess, eq.gradient(guess))
        new = E(y + (1 - start) * dt * f) + start * dt * left
        return new, eq.gradient(new)
    y2, y3 = E(later[0]), E(E(later[1]))
    guess, z = E(3 * y - 3 * y2 + y3), E.dW(3 * y - 3 * y2 + y3) / dt
    new = (E(3 * y - 3 * y2 / 2 + y3 / 3) + dt * eq.f(t, w.B, guess, z)) * 6 / 11
    return new + slip * (new - guess), z  # the slip leaves order 2


def declared(**faults):
    def step(*arguments):
        return bdf3(*arguments[:-1], [each.y for each in arguments[-1]], **faults)

    return sv.bdsde_scheme(strong_y=3, strong_z=3, history=2, **PLAIN)(step)


def on_eq(step, eq, t, y, *rest):
    later = vars(eq).get("later", [])
    eq.later = [y, *later][:2]
    return step(eq, t, y, *rest, later)


def cleared_at_the_start(step, kept, eq, t, y, z, dt, w, E):
    later = [] if t + dt > eq.problem.T - dt / 2 else kept["later"]
    kept["later"] = [y, *later][:2]
    return step(eq, t, y, z, dt, w, E, later)


def cleared_at_the_end(step, kept, eq, t, y, z, dt, w, E):
    later = kept.get("later", [])
    kept["later"] = [] if t < dt / 2 else [y, *later][:2]
    return step(eq, t, y, z, dt, w, E, later)


def filed_by_time(step, kept, eq, t, y, z, dt, w, E):
    n = round(t / dt)
    kept[dt, n + 1] = y
    return step(eq, t, y, z, dt, w, E, [kept[dt, k] for k in (n + 2, n + 3) if (dt, k) in kept])


def own(way, **faults):
    step = partial(way, partial(bdf3, **faults), *([] if way is on_eq else [{}]))
    return sv.bdsde_scheme(strong_y=3, **PLAIN)(step)


def probed(scheme):
    """The worst verdict, without the ladders that were left out."""
    checks = [c for c in sv.verify(scheme, evidence="probe").checks if c.kind != "claim"]
    assert "error" not in [c.kind for c in checks]
    return {worst(c.verdict for c in checks)}


def test_bdf3_passes():
    sv.assert_order(declared())
    assert "multi-step" in sv.prove(declared()).reason


@pytest.mark.parametrize("fault", [{"slip": 0.001}, {"start": 0.4995}])
def test_a_slip_or_a_start_up_that_costs_an_order_fails(fault):
    checks = sv.verify(declared(**fault), evidence="probe").checks
    assert [(c.verdict, c.order) for c in checks if c.kind == "strong-probe"] == [("fail", 2)] * 2


@pytest.mark.parametrize("way", [on_eq, cleared_at_the_start, cleared_at_the_end, filed_by_time])
def test_a_history_of_its_own(way):
    assert probed(own(way)) == {"pass"}
    assert probed(own(way, slip=0.001)) == {"fail"}


@pytest.mark.parametrize(("slip", "verdict"), [(1, "pass"), (0.999, "fail")])
@pytest.mark.long
def test_a_start_up_does_not_hide_the_later_noisy_steps(slip, verdict, first_order):
    later = first_order(g_y=slip)

    @sv.bdsde_scheme(strong_y=1, history=3)
    def with_starter(eq, t, y, z, dt, w, E, past):
        return (later if len(past) == 3 else sv.schemes.bdsde_half)(eq, t, y, z, dt, w, E)

    assert probed(with_starter) == {verdict}


def test_the_past_holds_the_steps_before(brownian):
    calls = []

    @sv.bdsde_scheme(history=2)
    def recording(eq, t, y, z, dt, w, E, past):
        calls.append(((t + dt, w.B_next, y.copy(), z.copy(), w, E), past))
        y += 1
        return y, z

    sv.solve_bdsde(sv.problems.bdsde_1d, brownian(4), recording, grid=sv.Grid(9))
    assert [len(past) for _, past in calls] == [0, 1, 2, 2]
    np.testing.assert_equal([tuple(each) for each in calls[3][1]], [calls[2][0], calls[1][0]])
    with pytest.raises(sv.InputError, match="history"):
        sv.bdsde_scheme(history=-1)(recording)
