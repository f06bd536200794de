"""Stationary orders. They are Leimkuhler and Matthews's (2013), or follow from weak ones."""

import numpy as np
import pytest
import sympy as sp
from scipy.special import expit, ndtr

import sdeverify as sv
from sdeverify.core.settings import Settings
from sdeverify.families.sde.long_run.law import invariant_law
from sdeverify.families.sde.long_run.stationary import stationary_checks

x, x1, x2, q = sp.symbols("x x1 x2 q")


def overdamped(order, step):
    return sv.scheme(equation="overdamped", stationary=order)(step)


def on(problem, scheme):
    (check,) = stationary_checks(
        scheme, getattr(sv.problems, problem), Settings(), "springs" in problem
    )
    return check


def euler(sde, t, q, dt, w):
    return q + dt * sde.force(q) + np.sqrt(2 * sde.kT) * w.dW


def heun(sde, t, q, dt, w):
    guess = euler(sde, t, q, dt, w)
    return guess + dt * (sde.force(guess) - sde.force(q)) / 2


@pytest.mark.parametrize(("step", "order"), [(euler, 1), (heun, 2)])
def test_the_right_order_passes_and_one_more_fails(step, order):
    assert sv.verify(overdamped(order, step))
    result = sv.verify(overdamped(order + 1, step))
    assert (result.verdict, result.found("stationary")) == ("fail", order)


@pytest.mark.parametrize(
    ("letters", "claim", "order"),
    [
        ("BAOAB", "stationary", 2),
        ("OBABO", "stationary", 2),  # though p² alone shows order 4
        ("BAOA", "stationary", 1),
        ("BAOA", "stationary_positions", 2),
        ("ABO", "stationary", 1),
    ],
)
def test_splittings(letters, claim, order):
    right, wrong = (
        on("langevin_wells", sv.splitting(letters, **{claim: order + k})) for k in (0, 1)
    )
    assert (right.verdict, right.order) == ("pass", order)
    assert (wrong.verdict, wrong.order) == ("fail", order)


def test_a_noise_a_thousandth_too_strong_has_order_0_and_a_fix():
    def hot(sde, t, q, dt, w):
        return q + 1.0 * dt * sde.force(q) + np.sqrt(2.004 * sde.kT) * w.dW

    result = sv.verify(overdamped(1, hot))
    assert (result.verdict, result.found("stationary")) == ("fail", 0)
    assert "with 2 in place of 2.004" in result.fix


def one_noise_for_all(sde, t, q, dt, w):
    return q + dt * sde.force(q) + np.sqrt(2 * sde.kT) * w.dW[:1]


def third_noise_is_the_first(sde, t, q, dt, w):
    return q + dt * sde.force(q) + np.sqrt(2 * sde.kT) * w.dW[np.arange(len(q)) % 2]


def capped_force(sde, t, q, dt, w):
    return q + dt * np.clip(sde.force(q), -100, 100) + np.sqrt(2 * sde.kT) * w.dW


def clipped_noise(sde, t, q, dt, w):
    return q + dt * sde.force(q) + np.sqrt(2 * sde.kT) * w.dW.clip(-3 * dt**0.5, 3 * dt**0.5)


@pytest.mark.parametrize(
    ("step", "problem"),
    [
        (one_noise_for_all, "overdamped_pair"),
        (third_noise_is_the_first, "overdamped_three_springs"),
        (capped_force, "overdamped_large"),
        (clipped_noise, "overdamped_wells"),
    ],
)
def test_faults_that_one_problem_would_hide(step, problem):
    assert on(problem, overdamped(1, step)).verdict == "fail"


def test_a_step_that_keeps_the_law_but_has_no_thermostat_fails():
    @sv.scheme(equation="langevin", stationary=2)
    def verlet(sde, t, x, dt, w):
        q, p = x
        p = p + dt / 2 * sde.force(q)
        q = q + dt * p / sde.mass
        return np.stack([q, p + dt / 2 * sde.force(q)])

    check = on("langevin_wells", verlet)
    assert check.verdict == "fail"
    assert "does not forget" in check.summary


@pytest.mark.long
@pytest.mark.parametrize(("heat", "verdict"), [(1, "inconclusive"), (1.1, "fail")])
def test_a_step_that_forgets_slowly_fails_only_for_a_bias(heat, verdict):
    """Barker's rule reverses half of the moves, so positions diffuse. The law is kept exactly."""

    @sv.scheme(equation="langevin", stationary=2)
    def reversing(sde, t, x, dt, w):
        (q, p), kept = x, np.exp(-sde.friction * dt)
        p = kept * p + np.sqrt(heat * (1 - kept**2) * sde.mass * sde.kT / dt) * w.dW
        half = p + dt / 2 * sde.force(q)
        moved = q + dt * half / sde.mass
        pushed = half + dt / 2 * sde.force(moved)
        gain = sde.potential(moved) - sde.potential(q) + (pushed**2 - p**2).sum(0) / 2 / sde.mass
        is_taken = ndtr(w.normal()) < expit(-gain / sde.kT)
        return np.where(is_taken, [moved, pushed], [q, -p])

    assert on("langevin_wells", reversing).verdict == verdict


def looking_ahead(sde, times, q, ws):
    for n, dt in enumerate(np.diff(times)):
        following = ws[n + 1].dW if n + 1 < len(ws) else np.sqrt(dt) * ws[n].normal(len(q))
        q = q + dt * sde.force(q) + np.sqrt(2 * sde.kT) * (ws[n].dW + following) / 2
    return q


def test_a_noise_that_is_carried_over():
    kept = {}

    def in_a_global(sde, t, q, dt, w):
        last, kept[q.shape] = kept.get(q.shape, 0), w.dW
        return q + dt * sde.force(q) + np.sqrt(2 * sde.kT) * (w.dW + last) / 2

    for order, verdict in ((2, "pass"), (3, "fail")):
        solver = sv.solver(equation="overdamped", stationary=order)
        forms = solver(sv.schemes.leimkuhler_matthews), solver(looking_ahead)
        for scheme in (*forms, overdamped(order, in_a_global)):
            assert on("overdamped_wells", scheme).verdict == verdict


def test_a_solver_whose_steps_differ_is_not_judged_by_its_first():
    @sv.solver(equation="overdamped", stationary=1)
    def reheats(sde, times, q, ws):
        states = [q]
        for n, (dt, w) in enumerate(zip(np.diff(times), ws, strict=True)):
            heat = 2.2 if n % 20 == 19 else 2
            states.append(q := q + dt * sde.force(q) + np.sqrt(heat * sde.kT) * w.dW)
        return states

    assert on("overdamped_wells", reheats).verdict == "inconclusive"


def test_a_memory_that_grows_has_no_invariant_law():
    @sv.solver(noise="additive", stationary=1)
    def leapfrog(sde, times, x, ws):
        before, last = x, 0
        for dt, w in zip(np.diff(times), ws, strict=True):
            noise = np.einsum("ijp,jp->ip", sde.diffusion(0.0, x), w.dW)
            before, x, last = x, before + 2 * dt * sde.drift(0.0, x) + noise + last, noise
        return x

    check = on("ring_large", leapfrog)
    assert check.verdict == "fail"
    assert "unstable" in check.summary


def test_accepting_and_rejecting():
    def slipped(sde, t, q, dt, w):
        new = euler(sde, t, q, dt, w)
        forth, back = new - q - dt * sde.force(q), q - new - dt * sde.force(new)
        gain = 1.001 * (sde.potential(q) - sde.potential(new)) + (forth**2 - back**2)[0] / (4 * dt)
        return np.where(ndtr(w.normal()) < np.exp(gain / sde.kT), new, q)

    assert "no bias" in on("overdamped_wells", sv.schemes.mala).summary
    assert on("overdamped_wells", overdamped(1, slipped)).verdict == "fail"


@pytest.mark.parametrize(("drift", "verdict"), [(0, "pass"), (1, "fail")])
def test_a_choice_between_two_moves(drift, verdict):
    """Barker's flip gives the drift by itself. Its odds depend on the state and on the noise."""

    def flipped(sde, t, q, dt, w):
        push, force = np.sqrt(2 * sde.kT) * w.dW, sde.force(q)
        is_kept = ndtr(w.normal()) < expit((push * force).sum(axis=0) / sde.kT)
        return q + drift * dt * force + np.where(is_kept, push, -push)

    assert on("overdamped_wells", overdamped(1, flipped)).verdict == verdict
    weakly = sv.scheme(equation=sv.problems.overdamped_wells, weak=1)(flipped)
    assert sv.verify(weakly, evidence="probe").verdict == "inconclusive"


@pytest.mark.long
@pytest.mark.parametrize(("heat", "verdict"), [(1, "pass"), (1.01, "fail")])
def test_andersens_collisions(heat, verdict):
    @sv.scheme(equation="langevin", stationary=2)
    def andersen(sde, t, x, dt, w):
        q, p = x
        p = p + dt / 2 * sde.force(q)
        q = q + dt * p / sde.mass
        fresh = np.sqrt(heat * sde.mass * sde.kT / dt) * w.dW
        is_hit = ndtr(w.normal(len(q))) < sde.friction * dt
        return np.stack([q, np.where(is_hit, fresh, p + dt / 2 * sde.force(q))])

    assert on("langevin_wells", andersen).verdict == verdict
    assert verdict == "fail" or on("langevin_pair", andersen).verdict == "pass"


@pytest.mark.parametrize(("first", "verdict"), [(0.5, "pass"), (0.55, "fail")])
def test_single_precision(first, verdict):
    def unequal(sde, t, q, dt, w):
        guess = euler(sde, t, q, dt, w)
        return np.float32(guess + dt * first * (sde.force(guess) - sde.force(q)))

    assert on("overdamped_wells", overdamped(2, unequal)).verdict == verdict


def test_ones_own_potential_as_the_equation():
    problem = sv.Langevin((q**2 - 1) ** 2 + q / 3, mass=2, friction=0.3, kT=0.4)
    for order, verdict in ((2, "pass"), (3, "fail")):
        scheme = sv.scheme(equation=problem, stationary_positions=order)(sv.schemes.aboba)
        assert sv.verify(scheme).verdict == verdict


def test_noise_of_its_own_is_inconclusive():
    rng = np.random.default_rng(0)

    def own(sde, t, q, dt, w):
        return q + dt * sde.force(q) + np.sqrt(2 * sde.kT * dt) * rng.standard_normal(q.shape)

    result = sv.verify(overdamped(1, own))
    assert result.verdict == "inconclusive"
    assert "draw from w" in str(result)


def test_a_noise_class():
    assert sv.verify(sv.scheme(noise="1d", stationary=2)(sv.schemes.weak_taylor_2))
    assert sv.verify(sv.scheme(noise="1d", stationary=2)(sv.schemes.milstein)).verdict == "fail"


@pytest.mark.parametrize(
    "problem",
    [
        sv.SDE(x - x**3 + 0.2, 0.7, 0.5),
        sv.SDE(x * (1 - x), 0.3 * x, 0.2),
        pytest.param(sv.SDE([x2, -sp.sin(x1) - x2], [0, 1], [1, 0]), marks=pytest.mark.long),
    ],
)
def test_an_equation_of_ones_own(problem):
    declared = (sv.scheme(equation=problem, stationary=p)(sv.schemes.euler) for p in (1, 2))
    assert [sv.verify(scheme).verdict for scheme in declared] == ["pass", "fail"]


@pytest.mark.parametrize("name", ["gbm", "square_root"])
def test_a_problem_without_a_law_that_can_be_had_is_not_passed(name):
    scheme = sv.scheme(noise="1d", stationary=1)(sv.schemes.milstein)
    assert sv.verify(scheme, name).verdict == "inconclusive"


def test_the_true_law_has_the_known_moments():
    law = invariant_law(sv.SDE(x * (1 - x), 0.3 * x, 0.2))  # a gamma law
    assert law.points[0] @ law.weights == pytest.approx(1 - 0.3**2 / 2, abs=1e-9)
    law = invariant_law(sv.Langevin(2 * (q - 50) ** 2, mass=3, kT=0.5))
    assert np.cov(law.points, aweights=law.weights, ddof=0) == pytest.approx(np.diag([1 / 8, 1.5]))


def test_strong_and_weak_claims_on_langevins_equation():
    assert sv.verify(sv.splitting("BAOAB", strong=1), evidence="probe")
    assert sv.verify(sv.splitting("BAO", weak=2)).verdict == "fail"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sv.splitting("BAB"), "each at least once"),
        (lambda: sv.Langevin(x**2), "symbol named q"),
        (lambda: sv.Langevin(q**2, mass=0), "mass must be a positive"),
        (lambda: sv.verify("baoab", "gbm"), "sv.Langevin"),
        (lambda: sv.scheme(equation="langevin", noise="1d")(euler), "Leave noise out"),
        (
            lambda: sv.verify(sv.scheme(noise="1d", stationary_positions=1)(euler)),
            "claim stationary",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sv.InputError, match=message):
        call()
