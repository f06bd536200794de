"""A drift and a σ that depend on t, and the bearing-only filter."""

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv

t, x, y, z = sp.symbols("t x y z")
# X_1 given X_0 = x is normal, with mean x + 1/2 and variance 7/3.
MOVING = {"drift": t, "sigma": 1 + t, "terminal": sp.sin(x)}


@pytest.mark.parametrize(
    ("scheme", "steps", "points", "tolerance"),
    [(None, 64, None, 1e-4), ("finite-differences", 512, 48, 5e-3)],
)
@pytest.mark.parametrize("period", [2 * sp.pi, None])
def test_a_gaussian_forward_process(scheme, steps, points, tolerance, period):
    if scheme and not period:
        points, tolerance = 200, 5e-3
    problem, grid = sv.BDSDE(**MOVING, period=period), sv.Grid(points or 81)
    solution = sv.solve_bdsde(problem, np.zeros(steps + 1), scheme, grid=grid)
    expected = np.exp(-7 / 6) * np.sin(solution.x + 0.5)
    np.testing.assert_allclose(solution.y[0], expected, atol=tolerance)


def test_order_two_holds_against_the_direct_solver():
    problem = sv.BDSDE(
        f=y * z / 4, terminal=sp.sin(x), sigma=0.6 + t * sp.cos(x) / 4, period=2 * sp.pi, T=0.5
    )
    scheme = sv.bdsde_scheme(strong_y=2, strong_z=2, g="zero")(sv.schemes.bdsde_1_5)
    result = sv.assert_order(scheme, problem, evidence="ladder")
    assert result.found("strong Z") == pytest.approx(2, abs=0.1)


def heun(sigma):
    @sv.bdsde_scheme(strong_y=2, strong_z=2, g="zero")
    def step(eq, t, y, z, dt, w, E):
        f = eq.f(t + dt, w.B_next, y, z)
        guess = E(y + dt * f)
        left = eq.f(t, w.B, guess, sigma(eq, t, dt) * eq.gradient(guess))
        new = E(y + dt * f / 2) + dt * left / 2
        return new, sigma(eq, t, dt) * eq.gradient(new)

    return step


@pytest.mark.parametrize("evidence", ["proof", "probe"])
@pytest.mark.parametrize(("late", "verdict"), [(0, "pass"), (0.001, "fail")])
def test_sigma_at_the_wrong_time_fails(evidence, late, verdict):
    result = sv.verify(heun(lambda eq, t, dt: eq.at(t + late * dt).sigma), evidence=evidence)
    assert {c.verdict for c in result.checks if c.kind == f"strong-{evidence}"} == {verdict}


def test_a_step_that_names_no_time_is_for_coefficients_without_one():
    timeless = heun(lambda eq, t, dt: eq.sigma)
    assert "free of t" in str(sv.assert_order(timeless, evidence="proof,ladder"))
    with pytest.raises(sv.InputError, match=r"eq\.at\(t\)\.sigma"):
        sv.verify(timeless, sv.BDSDE(**MOVING, period=2 * sp.pi))


@pytest.mark.parametrize(("own", "verdict"), [(True, "pass"), (False, "fail")])
def test_each_earlier_step_has_its_own_expectation(own, verdict):
    @sv.bdsde_scheme(strong_y=2, g="zero", history=1)
    def bdf2(eq, t, y, z, dt, w, E, past):
        sigma, new = eq.at(t).sigma, E(y + dt * eq.f(t + dt, w.B_next, y, z))
        for last in past:
            known = E(4 * y - (last.E if own else E)(last.y)) / 3
            new = known + 2 / 3 * dt * eq.f(t, w.B, new, sigma * eq.gradient(new))
        return new, sigma * eq.gradient(new)

    assert sv.verify(bdf2, evidence="probe").checks[0].verdict == verdict


def test_the_bearing_only_filter_agrees_with_particles():
    steps, rng = 1536, np.random.default_rng(0)
    dt, target, particles = 12 / steps, 40.0, rng.normal(44, 1, 5000)
    log, increments = np.zeros(5000), []
    for _ in range(steps):
        increments.append(np.arctan2(20, target) * dt + rng.normal(0, dt**0.5))
        bearings = np.arctan2(20, particles)
        log += bearings * increments[-1] - bearings**2 * dt / 2
        target += -(4 + 2 * np.sin(target)) * dt + rng.normal(0, dt**0.5)
        particles += -(4 + 2 * np.sin(particles)) * dt + rng.normal(0, dt**0.5, 5000)

    path, points = np.cumsum([0, *increments[::-1]]), np.linspace(-24, 52, 229)
    density = sv.solve_bdsde(sv.problems.bao_bearing, path, x=points, grid=sv.Grid(229)).y[0]
    mean, spread = np.average(particles, weights=np.exp(log)), particles.std()
    assert np.average(points, weights=density) == pytest.approx(mean, abs=0.1 * spread)
    assert density.sum() / 3 == pytest.approx(np.exp(log).mean(), rel=0.05)  # the likelihood
    assert abs(mean - particles.mean()) > 0.2 * spread  # so the observations matter
