"""Grids, expectations and `solve_bdsde`, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from scipy.stats import norm

import sdeverify as sv
from sdeverify.core.errors import InputError, SchemeError
from sdeverify.families.bdsde.simulation.direct import splitting
from sdeverify.families.bdsde.simulation.grid import Mesh
from sdeverify.families.bdsde.simulation.sweep import exact_state
from sdeverify.families.bdsde.simulation.view import Expectation, Path
from sdeverify.noise.brownian import Source

t, x, y, z, B, B_T, x1, x2, z1, z2 = sp.symbols("t x y z B B_T x1 x2 z1 z2")


def error(solution):
    return np.sqrt(np.mean((solution.y[0] - solution.exact_y[0]) ** 2))


@pytest.mark.parametrize(
    ("interpolation", "tolerance"),
    [("fourier", 1e-12), ("linear", 1e-2), ("cubic", 1e-5), ("quintic", 1e-7), ("septic", 1e-10)],
)
def test_expectations_of_a_sine(interpolation, tolerance):
    problem = sv.BDSDE(terminal=sp.sin(x), drift=0.3, sigma=0.5, period=2 * sp.pi)
    mesh, h = Mesh(problem, sv.Grid(points=32, interpolation=interpolation)), 0.25
    E, points = Expectation(mesh, 0, h, flat=True), mesh.x.T
    moved, damping = points + 0.3 * h, np.exp(-h / 8)
    np.testing.assert_allclose(E(np.sin(points)), damping * np.sin(moved), atol=tolerance)
    slope = E.dW(np.sin(points)) / h
    np.testing.assert_allclose(slope, 0.5 * damping * np.cos(moved), atol=tolerance)


def test_the_expectation_stops_at_the_boundary():
    """A martingale keeps its mean, and an eigenfunction that vanishes at the ends decays."""
    mesh = Mesh(sv.BDSDE(exact=x, domain=(0, 1)), sv.Grid(points=33))
    E, points = Expectation(mesh, 0, 0.2, flat=True), mesh.x.T
    expected = 1 + points + np.exp(-(np.pi**2) * 0.1) * np.sin(np.pi * points)
    np.testing.assert_allclose(E(1 + points + np.sin(np.pi * points)), expected, atol=1e-8)


def test_a_plain_bsde_gives_the_black_scholes_price_of_a_smooth_payoff():
    """The payoff is a call with half a year left, so the price is one with a year and a half."""
    rate, drift, volatility = 0.05, 0.1, 0.3
    d1 = (x + (rate + volatility**2 / 2) * 0.5) / (volatility * 0.5**0.5)
    Phi = lambda d: (1 + sp.erf(d / sp.sqrt(2))) / 2  # noqa: E731
    problem = sv.BDSDE(
        f=-rate * y - (drift - rate) / volatility * z,
        terminal=sp.exp(x) * Phi(d1) - np.exp(-rate / 2) * Phi(d1 - volatility * 0.5**0.5),
        drift=drift - volatility**2 / 2,
        sigma=volatility,
    )
    found = sv.solve_bdsde(problem, np.zeros(33), sv.schemes.bdsde_1_5, x=0)
    spread = volatility * 1.5**0.5
    d = (rate + volatility**2 / 2) * 1.5 / spread
    price = norm.cdf(d) - np.exp(-1.5 * rate) * norm.cdf(d - spread)
    assert found.y[0, 0] == pytest.approx(price, abs=2e-5)
    assert found.z[0, 0] == pytest.approx(volatility * norm.cdf(d), abs=2e-4)


@pytest.mark.parametrize("space", [{}, {"domain": [(-1, 1), (0, 1)]}])
def test_two_dimensions_without_a_period(space, brownian):
    u = sp.sin(x1 + x2 / 2 + t) * sp.cos(B - B_T)
    sigma = [[0.4, 0.1], [0, 0.3]]
    problem = sv.BDSDE.manufactured(u, f=z1 - z2 / 2, g=y / 2, sigma=sigma, **space)
    grid, B_values = sv.Grid(points=29, nodes=5), brownian(32, paths=16)
    coarse, fine = (sv.solve_bdsde(problem, B_values, steps=n, grid=grid) for n in (4, 32))
    assert fine.z.shape == fine.exact_z.shape == (33, 2, 41, 41, 16)
    assert error(fine) < error(coarse) / 5


def test_the_grid_reaches_as_far_as_f_carries_the_solution():
    problem = sv.BDSDE(f=3 * z, exact=(x + 0.6 * (10 - t)) / 10, sigma=0.2, T=10)
    assert error(sv.solve_bdsde(problem, np.zeros(201), grid=sv.Grid(points=101))) < 1e-6


def test_linear_interpolation_adds_dx_squared_over_dt():
    """Theorem 5.5. On the heat equation there is no other error."""
    heat = sv.BDSDE(exact=sp.exp((t - 1) / 2) * sp.sin(x), period=2 * sp.pi)

    def with_grid(points, steps):
        grid = sv.Grid(points=points, interpolation="linear", nodes=60)
        return error(sv.solve_bdsde(heat, np.zeros(steps + 1), grid=grid))

    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    for points, steps in [(128, 16), (256, 16), (256, 64)]:
        # A node at the share θ of its cell adds the variance θ(1 − θ)Δx², in every step.
        dx = 2 * np.pi / points
        share = nodes / np.sqrt(steps) / dx % 1
        variance = steps * dx**2 * np.average(share * (1 - share), weights=weights)
        predicted = variance / 2 * np.exp(-0.5) / np.sqrt(2)
        assert with_grid(points, steps) == pytest.approx(predicted, rel=0.1)


def test_finite_differences_and_the_tree_converge_on_5_47(brownian):
    problem, B_values = sv.problems.bao_bounded, brownian(512, paths=100)
    for scheme, per_cell in (("finite-differences", 2), (sv.schemes.bdsde_half, 1)):
        errors = []
        for J in (4, 16):
            grid = sv.Grid(points=2 * J + 1, interpolation="linear", quadrature="binomial")
            found = sv.solve_bdsde(problem, B_values, scheme, steps=per_cell * J**2, grid=grid)
            np.testing.assert_allclose(found.y[:, [0, -1]], found.exact_y[:, [0, -1]], atol=1e-12)
            errors.append(error(found))
        assert 3 < errors[0] / errors[1] < 8  # order 1/2 in dt, which falls by 16


def test_at_the_origin_the_half_order_error_on_5_48_has_slope_one(brownian):
    B_values = brownian(128, paths=1000)
    solutions = (
        sv.solve_bdsde(sv.problems.bao_periodic, B_values, sv.schemes.bdsde_half, steps=n, x=[0, 1])
        for n in (8, 128)
    )
    coarse, fine = (np.abs(s.y[0] - s.exact_y[0]).mean(axis=1) for s in solutions)
    np.testing.assert_allclose(np.log2(coarse / fine) / 4, [1, 0.5], atol=0.1)
    np.testing.assert_allclose([coarse[0], fine[0]], [0.064096, 0.0035995], rtol=0.3)  # Table 5.2


def test_table_5_3_at_its_finest_step(brownian):
    for scheme, printed in ((sv.schemes.bdsde_half, 0.0876), (sv.schemes.bdsde_first, 0.0121)):
        found = sv.solve_bdsde(sv.problems.bao_exponential, brownian(128, paths=1000), scheme, x=0)
        y_error, z_error = np.abs([found.y[0] - found.exact_y[0], found.z[0] - found.exact_z[0]])
        assert y_error.mean() == pytest.approx(printed, rel=0.3)
        assert z_error.mean() == pytest.approx(y_error.mean(), rel=0.01)


def test_the_reference_solver_has_order_three_halves_on_a_solution_with_memory():
    problem, noise = (
        sv.problems.bdsde_memory,
        Source(np.random.default_rng(0), 1, 128).draw(1 / 64, 64),
    )
    mesh, errors = Mesh(problem, sv.Grid(points=17)), []
    for steps in (8, 64):
        path = Path(noise.coarsened(steps))
        *_, (_, found, _) = splitting(mesh, path)
        errors.append(np.sqrt(np.mean((found - exact_state(problem, path, 0, mesh.x)[0]) ** 2)))
    assert np.log2(errors[0] / errors[1]) / 3 > 1.35


def test_one_path_gives_plain_arrays_and_may_start_anywhere(brownian):
    found = sv.solve_bdsde(sv.problems.bao_periodic, 0.7 + brownian(256)[:, 0, 0])
    assert found.y.shape == found.z.shape == (len(found.t), len(found.x)) == (257, 41)
    assert found.spatial_error < error(found) < 0.01


def test_a_grid_that_cannot_resolve_the_problem_is_reported():
    fine = sv.BDSDE(
        terminal=sp.exp(500 * (sp.cos(x) - 1)) * sp.sin(300 * x), sigma=1e-3, period=2 * sp.pi
    )
    with pytest.warns(UserWarning, match=r"spatial error .* not negligible"):
        sv.solve_bdsde(fine, [0, 0], x=np.linspace(-0.1, 0.1, 50))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"B": [0]}, "two or more times"),
        ({"B": [0, np.nan]}, "finite real numbers"),
        ({"B": [[0, 1], [2]]}, "finite real numbers"),
        ({"B": np.zeros((5, 2))}, r"shape \(times, 1\)"),
        ({"steps": 3}, "must divide the 4 increments"),
        ({"x": 2}, r"x must lie in \[-1, 1\]"),
        ({"scheme": "euler"}, "one for BDSDEs"),
        ({"grid": 33}, "must be a Grid"),
        ({"grid": sv.Grid(interpolation="fourier")}, "needs a periodic problem"),
        ({"scheme": "finite-differences"}, "take their points"),
        ({"scheme": "finite-differences", "grid": sv.Grid(points=33)}, "at least 256 steps"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        sv.solve_bdsde(sv.problems.bao_bounded, **{"B": np.zeros(5), **arguments})


def test_data_that_fail_on_the_grid_are_not_blamed_on_the_scheme():
    with pytest.raises(InputError, match=r"terminal data .* not all finite"):
        sv.solve_bdsde(sv.BDSDE(terminal=sp.log(x + 2)), [0, 1])
    with pytest.raises(InputError, match="leaves every grid"):
        sv.solve_bdsde(sv.BDSDE(terminal=x, sigma=x**2), [0, 1])
    with pytest.raises(SchemeError, match="not finite"):
        sv.solve_bdsde(sv.BDSDE(f=y**3, terminal=5, period=1), np.zeros(33))


@pytest.mark.parametrize("points", [None, 257])
def test_a_boundary_costs_half_a_step(points):
    """With f = 1, Y is the mean exit time, and the scheme rounds that time up to a whole step."""
    problem = sv.BDSDE(f=1, exact=x * (1 - x), domain=(0, 1))
    found = sv.solve_bdsde(problem, np.zeros(129), x=[0.25, 0.5], grid=sv.Grid(points=points))
    np.testing.assert_allclose(128 * (found.y[0] - found.exact_y[0]), 0.5, atol=0.02)


def test_a_rectangle_costs_half_a_step_and_x_is_a_pair_of_axes():
    """The component that stops misses half a step of its share of f: 1 or 4, equally likely."""
    u = x1 * (1 - x1) + x2 * (2 - x2)
    problem = sv.BDSDE(f=5, exact=u, sigma=[[1, 0], [0, 2]], domain=[(0, 1), (0, 2)])
    a, b = np.array([0.4, 0.5]), np.array([0.8, 1, 1.2])
    found = sv.solve_bdsde(problem, np.zeros(129), x=(a, b), grid=sv.Grid(points=49))
    np.testing.assert_allclose(found.y[0], (a * (1 - a))[:, None] + b * (2 - b) + 2.5 / 256, 1e-3)
    np.testing.assert_allclose(found.z[0, 0, :, 0], 1 - 2 * a, atol=5 / 128)  # f·dt
    np.testing.assert_allclose(found.z[0, 1, 0], 4 - 4 * b, atol=5 / 128)
    with pytest.raises(InputError, match="pair of axes"):
        sv.solve_bdsde(problem, np.zeros(9), x=[[0, 0], [0, 1], [1, 1]])


def test_nodes_that_miss_the_boundary_are_named():
    problem = sv.BDSDE(f=1, exact=x * (1 - x), domain=(0, 1))
    with pytest.warns(UserWarning, match="Leave the quadrature and nodes out"):
        sv.solve_bdsde(problem, np.zeros(17), grid=sv.Grid(nodes=24))


@pytest.mark.parametrize(
    ("f", "cause", "steps", "truth"),
    [
        (100 * (1 - y), "∂f/∂y reaches 100", 100, 1),
        (70 * (1 - y), "∂f/∂y reaches 70", 70, 1),
        (10 * z, "∂f/∂z", 200, np.sin(10) * np.exp(-0.5)),
    ],
)
def test_an_unstable_step_is_refused_with_a_cure_that_works(f, cause, steps, truth):
    problem = sv.BDSDE(f=f, terminal=sp.sin(x), period=2 * sp.pi)
    with pytest.raises(SchemeError, match=f"unstable.*{cause}.*Take {steps} steps"):
        sv.solve_bdsde(problem, np.zeros(33))
    found = sv.solve_bdsde(problem, np.zeros(steps + 1), x=0)
    assert found.y[0, 0] == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize(
    ("f", "steps"),
    [(40 * (y - y**3), r"\d+"), (-100 * sp.Max(y, 0), 100), (200 * (t - 1) * y, 194)],
)
def test_instability_that_stays_bounded_or_starts_late(f, steps):
    with pytest.raises(SchemeError, match=f"unstable.*Take {steps} steps"):
        sv.solve_bdsde(sv.BDSDE(f=f, terminal=sp.sin(x)), np.zeros(33))


def test_stiffness_that_does_no_harm_is_accepted():
    @sv.bdsde_scheme(strong_y=1, g="zero")
    def implicit(eq, t, y, z, dt, w, E):
        right = (t + dt, w.B_next, y, z)
        phi = y + dt * eq.f(*right) / (1 - dt * eq.f_dy(*right))
        return E(phi), E.dW(phi) / dt

    stiff = sv.BDSDE(f=100 * (1 - y), terminal=sp.sin(x))
    assert sv.solve_bdsde(stiff, np.zeros(33), implicit, x=0).y[0, 0] == pytest.approx(1)
    # Stiff only far out. By Cameron and Martin, E exp(−∫W²) = cosh(√2)^−½.
    found = sv.solve_bdsde(sv.BDSDE(f=-(x**2) * y, terminal=1), np.zeros(17), x=0)
    assert found.y[0, 0] == pytest.approx(np.cosh(2**0.5) ** -0.5, abs=0.03)


def test_a_stiff_drift_asks_for_more_steps():
    problem = sv.BDSDE(drift=-50 * x, terminal=x**2)
    with pytest.raises(InputError, match=r"drift .* is stiff.*Take 50 steps"):
        sv.solve_bdsde(problem, np.zeros(17))
    np.testing.assert_allclose(sv.solve_bdsde(problem, np.zeros(401)).y[0], 0.01, rtol=0.01)
