import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.sde.equations.coefficients import Equation
from sdeverify.families.sde.simulation.expectations import FourierGrid, Moments
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.families.sde.simulation.transition import Transition

t, x, x1, x2 = sp.symbols("t x x1 x2")
LINEAR = sv.SDE([x2 - x1, t - x1], [[x1 / 2, x2 / 3], [1, x1 / 2]], [1, -1], name="linear")


def weak_ladder(scheme, problem=None, **claim):
    if claim:
        scheme = sv.scheme(**{"noise": scheme.noise, **claim})(scheme)
    checks = sv.verify(scheme, problem, evidence="ladder").checks
    name = getattr(problem, "name", problem)
    return next(check for check in checks if name in (None, check.problem))


def method(kind, scheme, problem):
    return kind(problem, Transition(Stepper(scheme, problem), 0.0, problem.x0), 0)


def test_moments_match_the_closed_forms_for_gbm():
    moments = method(Moments, sv.schemes.euler, sv.problems.gbm)
    assert moments.exact[1] == pytest.approx(np.exp([0.5, 1 + 0.75**2]), rel=1e-11)
    second = ((1 + 0.5 / 8) ** 2 + 0.75**2 / 8) ** 8
    assert moments.approximate(8)[1] == pytest.approx([(1 + 0.5 / 8) ** 8, second], rel=1e-13)


def test_the_grid_solves_kolmogorovs_equation():
    # X_1 − x is normal with mean 1/2 and variance 4/3, so E cos X is known.
    grid = method(FourierGrid, sv.schemes.euler, sv.SDE(t, 2 * t, 0))
    nodes = 2 * np.pi * np.arange(-20, 21) / 41
    expected = np.exp(-2 / 3) * np.cos(nodes + 0.5) / np.sqrt(4 * 41)
    assert grid.exact[:, 0] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("problem", [None, LINEAR], ids=["periodic", "linear"])
@pytest.mark.long
def test_weak_orders_without_sampling_on_non_commutative_noise(problem):
    good = weak_ladder(sv.schemes.platen_weak_2, problem)
    assert (good.verdict, good.samples) == ("pass", None)
    assert good.order == pytest.approx(2, abs=0.02)
    bad = weak_ladder(sv.schemes.two_point_euler, problem, weak=2)
    assert (bad.verdict, bad.order) == ("fail", pytest.approx(1, abs=0.02))


@pytest.mark.long
def test_weak_order_two_needs_the_stand_in_for_levy_areas():
    @sv.scheme(weak=2, noise="general")
    def no_areas(sde, t, x, dt, w):
        w.two_point = lambda *shape: np.zeros((*shape, x.shape[-1]))
        return sv.schemes.platen_weak_2(sde, t, x, dt, w)

    assert sv.verify(no_areas, evidence="probe").verdict == "fail"
    assert weak_ladder(no_areas, LINEAR).verdict == "fail"


@pytest.mark.long
def test_talay_tubaro_extrapolation():
    euler = sv.scheme(weak=1, noise="1d")(sv.schemes.euler)
    once = sv.extrapolate(euler, weak=2)
    assert sv.assert_order(once).checks[0].order == pytest.approx(2, abs=0.05)
    assert sv.assert_order(sv.extrapolate(once, weak=3)).checks[0].order == pytest.approx(
        3, abs=0.1
    )
    assert sv.verify(sv.extrapolate(euler, weak=3)).verdict == "fail"


FOUR_STATES = sv.SDE(lambda t, x: 2 * np.sin(x[::-1]), lambda t, x: x[:, None] / 4, [1, 2, 0.5, -1])


@pytest.mark.long
def test_monte_carlo_is_the_fallback():
    check = weak_ladder(sv.schemes.milstein, FOUR_STATES, weak=1, noise="scalar")
    assert (check.verdict, check.samples > 1000) == ("pass", True)
    assert weak_ladder(sv.schemes.milstein, FOUR_STATES, weak=2, noise="scalar").verdict == "fail"


@pytest.mark.long
def test_sriw1_has_a_term_of_order_five_halves_in_its_second_moment():
    # At x = 0 only b = 1 and b''' = 6 remain, and E X² = h + O(h³). The tableau gives h − h^(5/2).
    sde, h = Equation(sv.SDE(0, 1 + x**3, 0)), 1e-6
    points, weights = np.polynomial.hermite_e.hermegauss(8)
    w = type("Noise", (), {"dW": np.sqrt(h) * points[None], "dZ": h**1.5 * points[None] / 2})
    second = sv.schemes.sriw1(sde, 0.0, np.zeros((1, 8)), h, w)[0] ** 2 @ weights / weights.sum()
    assert abs(second - h) / h**2.5 > 0.1
    assert weak_ladder(sv.schemes.sriw1, "periodic_1d", weak=2).verdict == "fail"


def frozen_clock(sde, t, x, dt, w):
    return sv.schemes.euler(sde, 0 * t, x, dt, w)


def frozen_solver(sde, times, x, ws):
    for w in ws:
        x = frozen_clock(sde, times[0], x, times[1] - times[0], w)
    return x


@pytest.mark.parametrize("noise", ["additive", "scalar"])
@pytest.mark.long
def test_the_ladder_alone_sees_a_frozen_clock(noise):
    extrapolated = sv.extrapolate(sv.scheme(weak=1, noise=noise)(frozen_clock), weak=2)
    for scheme in (extrapolated, sv.solver(weak=1, noise=noise)(frozen_solver)):
        assert sv.verify(scheme, budget=0.5).verdict == "fail"


@pytest.mark.parametrize(("claimed", "verdict"), [(1, "pass"), (2, "fail")])
def test_a_projected_step_is_judged_inside_its_radius(claimed, verdict):
    @sv.scheme(weak=claimed, noise="1d")
    def projected(sde, t, x, dt, w):
        return sv.schemes.euler(sde, t, np.clip(x, -(dt**-0.25), dt**-0.25), dt, w)

    assert sv.verify(projected, evidence="ladder").verdict == verdict
