"""A problem that the user gives adds an obligation, and is judged only by a sound reference."""

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.sde.simulation.pilot import rough_spot

x, x1, x2 = sp.symbols("x x1 x2")
JUMP = sv.SDE(lambda t, x: -np.sign(x), lambda t, x: 1 + 0 * x, x0=0.1, name="jump")
AT_ZERO = sv.SDE(1 - x, 2 * sp.sqrt(sp.Max(x, 0)), x0=1, name="at_zero")
WELL = sv.SDE(x - x**3, 0.7, 0.5, name="well")
PENDULUM = sv.SDE([x2, -sp.sin(x1) - 0.3 * x2], [0, 0.5], [1, 0], name="pendulum")


def flat(scheme, **claim):
    return sv.scheme(noise="1d", **claim)(scheme)


def ladder_on(problem, scheme):
    result = sv.verify(scheme, problem, evidence="ladder")
    (check,) = (c for c in result.checks if c.problem == getattr(problem, "name", problem))
    return check


def test_an_easy_problem_does_not_hide_an_overstated_claim():
    @sv.solver(strong=1, noise="general")
    def euler(sde, times, x, ws):
        for t, dt, w in zip(times, np.diff(times), ws, strict=False):
            x = sv.schemes.euler(sde, t, x, float(dt), w)
        return x

    result = sv.verify(euler, "manufactured_additive", evidence="ladder", budget="quick")
    verdicts = {check.problem: check.verdict for check in result.checks}
    assert (verdicts["manufactured_additive"], result.verdict) == ("pass", "fail")


def test_an_undecided_problem_is_no_pass():
    result = sv.verify(flat(sv.schemes.weak_taylor_2, weak=2), JUMP, budget="quick")
    assert result.verdict != "pass"
    assert [each.key for each in result.unmet] == ["weak/run/jump"]


@pytest.mark.parametrize(
    ("drift", "spot"), [(-sp.sign(x - 0.3), 0.3), (-sp.Abs(x + 0.2), -0.2), (x * sp.Abs(x) / 9, 0)]
)
def test_jumps_and_kinks_are_found(drift, spot):
    assert rough_spot(sv.SDE(drift, 1, 0.1)) == pytest.approx([spot], abs=0.01)
    assert rough_spot(WELL) is None


@pytest.mark.parametrize("problem", [WELL, PENDULUM], ids=["one state", "two"])
@pytest.mark.long
def test_weak_orders_on_a_smooth_problem_need_no_sampling(problem):
    def declared(scheme):
        return sv.scheme(weak=2, noise="1d" if problem.states == 1 else "additive")(scheme)

    good = ladder_on(problem, declared(sv.schemes.weak_taylor_2))
    assert (good.verdict, good.samples, good.order) == ("pass", None, pytest.approx(2, abs=0.1))
    bad = ladder_on(problem, declared(sv.schemes.euler))
    assert (bad.verdict, bad.order) == ("fail", pytest.approx(1, abs=0.1))


def test_a_noise_far_below_the_grids_spacing_costs_no_order():
    quiet = sv.SDE(2 * sp.tanh(x) - x, 0.2, 0.1, T=5, name="quiet")
    check = ladder_on(quiet, flat(sv.schemes.taylor_1_5, weak=2))
    assert (check.verdict, check.order) == ("pass", pytest.approx(2, abs=0.1))


def test_a_small_jump_is_no_pass_at_order_one_and_a_kink_is():
    def verdict(bend):
        problem = sv.SDE(-x - bend / 20, 1 + sp.sin(x) / 2, 0, name="bent")
        return ladder_on(problem, flat(sv.schemes.milstein, strong=1)).verdict

    assert (verdict(sp.sign(x)), verdict(sp.Abs(x))) == ("inconclusive", "pass")


@pytest.mark.parametrize(("shift", "method"), [(0, "on a grid"), (100, "Monte Carlo")])
def test_logistic_growth_gets_a_logarithmic_grid_or_else_is_sampled(shift, method):
    y = x - shift
    growth = sv.SDE(y * (1 - y / 1000), y / 10, 10 + shift, T=10, name="growth")
    check = ladder_on(growth, flat(sv.schemes.euler, weak=1))
    assert (check.verdict, method in check.quantity) == ("pass", True)


def test_a_reference_that_sticks_to_a_boundary_blames_nobody():
    check = ladder_on(AT_ZERO, flat(sv.schemes.euler, weak=1))
    assert (check.verdict, check.order) == ("inconclusive", None)
    assert "reference not trusted" in [health.name for health in check.health]


def test_the_moments_of_cir_and_heston():
    # dX = k(m − X) dt + s√X dW has the mean m + (x − m)e and the variance below, with e = exp(−kt).
    def mean_and_variance(k, m, s, start, e):
        variance = s**2 / k * (start * (e - e**2) + m * (1 - e) ** 2 / 2)
        return [m + (start - m) * e, variance]

    for problem, parameters in [("cir", (1, 1, 2, 1)), ("heston", (2, 0.09, 0.3, 0.06))]:
        moments = getattr(sv.problems, problem).moments(0.7)
        found = [moments[0, -1], moments[-1, -1] - moments[0, -1] ** 2]
        assert found == pytest.approx(mean_and_variance(*parameters, np.exp(-0.7 * parameters[0])))
    integrated_variance = 0.09 * 0.7 - 0.03 * (1 - np.exp(-1.4)) / 2
    assert moments[0, 1] == pytest.approx(0.05 * 0.7 - integrated_variance / 2)


@pytest.mark.long
def test_exact_moments_judge_what_a_step_does_at_the_boundary():
    def absorbed(sde, t, x, dt, w):
        moved = sv.schemes.euler(sde, t, x, dt, w)
        return np.where(sde.diffusion(t, x) == 0, x, moved)

    assert ladder_on("cir", flat(sv.schemes.euler, weak=1)).verdict == "pass"
    assert ladder_on("cir", flat(absorbed, weak=1)).verdict == "fail"


@pytest.mark.long
def test_a_long_run_in_a_double_well():
    long = sv.SDE(x - x**3, 0.7, 0.5, T=10, name="long")
    check = ladder_on(long, flat(sv.schemes.milstein, strong=1))
    assert (check.verdict, "amplification" in check.quantity) == ("pass", True)


@pytest.mark.long
def test_weighting_paths_by_their_amplification_hides_no_fault():
    def without_the_term(sde, t, x, dt, w):
        return sv.schemes.euler(sde, t, x, dt, w)

    long = sv.SDE(x - x**3, 0.7 + sp.sin(x) / 4, 0.5, T=6, name="long")
    check = ladder_on(long, flat(without_the_term, strong=1))
    assert (check.verdict, "amplification" in check.quantity) == ("fail", True)
