"""The BSDE filter and its backward system."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.filter.algorithms.bsde import DENSITY
from sdeverify.families.filter.algorithms.uniform_grid import UniformGrid
from sdeverify.families.filter.catalogue.correlated import CorrelatedBenes
from sdeverify.families.filter.simulation.dense import dense_zakai
from sdeverify.families.filter.simulation.exact import kalman_bucy
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning

x, x1, x2, t = sp.symbols("x x1 x2 t")
bsde = sv.schemes.bsde_filter
run = partial(bsde.run, check=False)  # the filter alone, with its own warnings
pytestmark = pytest.mark.filterwarnings(
    "error::sdeverify.families.filter.simulation.interface.FilterWarning"
)


def seen(model, steps, dt=None, paths=4):
    return model.simulate(steps, dt, paths=paths, seed=3).observations


def test_the_grid_interpolates_polynomials_and_vanishes_outside():
    grid, points = UniformGrid(np.array([[-2, 2]]), [41]), np.array([-1.23, 0.0, 0.5, 1.449, 9.0])
    found = grid.interpolation(points[None]) @ (grid.x[0] ** 9 + 1)
    assert np.allclose(found, [*points[:-1] ** 9 + 1, 0])


def test_the_closed_form_is_the_mean_that_the_theorems_speak_of():
    """Ẽ[exp(iωU_T) Q_T | V] by sampling U, with V held as a standard Wiener path."""
    law, rng, steps, dt = CorrelatedBenes(), np.random.default_rng(0), 200, 0.0025
    model = sv.problems.benes_correlated
    dV = rng.standard_normal(steps) * dt**0.5
    U, log_Q = np.full((1, 20_000), 0.4), 0
    for step in dV:
        h = model.observation(0, U)
        log_Q = log_Q + h * step - h * h * dt / 2
        own = law.rho * dt**0.5 * rng.standard_normal(U.shape)
        U = U + model.drift(0, U) * dt + own + law.correlation * (step - h * dt)
    frequencies = np.array([0, 1.3])
    sampled = np.exp(1j * frequencies[:, None] * U + log_Q).mean(1)
    exact = law.transform(frequencies, dV[:, None, None], dt, np.array([0.4])).ravel()
    assert np.abs(sampled - exact).max() < 0.04 * abs(exact[0])


def test_a_record_gives_the_exact_mean_covariance_and_density():
    model = sv.problems.benes_correlated
    y, points = seen(model, 512), np.linspace(-3, 4, 15)
    track, exact = run(model, y, 1 / 1024), model.exact(model, y, 1 / 1024)
    assert np.allclose(track.mean[-1], exact.mean, atol=5e-3)
    assert np.allclose(track.covariance[-1], exact.covariance, atol=5e-3)
    assert np.allclose(track.density(points), exact.density(points[None]), atol=3e-3)


def test_two_observations_and_coefficients_that_vary_in_time():
    model = sv.DiffusionModel(
        sp.sin(3 * t) - x,
        0.6 + t / 2,
        [x * (1 + t) / 2, 1 - x / 2],
        correlation=[[t / 2, -0.3]],
        noise=[1.2, 0.8],
        mean=0,
        covariance=0.5,
    )
    y = seen(model, 256)
    track, exact = run(model, y, 1 / 256), kalman_bucy(model, model.standardised(y), 1 / 256)
    assert np.allclose(track.mean[-1], exact.mean, atol=1e-2)
    assert np.allclose(track.covariance[-1], exact.covariance, atol=1e-2)


def test_a_fine_grid_is_stable():
    model = sv.problems.kalman_bucy_correlated
    y = seen(model, 64)
    usual, fine = (run(model, y, 1 / 64, fineness=f).mean for f in (3, 60))
    assert np.allclose(usual, fine, atol=1e-5)


@pytest.mark.long
def test_a_long_record_with_a_large_constant_in_the_sensor():
    model = sv.DiffusionModel(100 - x, 0.9, x, correlation=0.4, mean=100, covariance=0.5)
    y = seen(model, 4000, 0.01, paths=1)
    running = bsde.start(model, 0.01)
    for row in y:
        found = running.update(row)
    assert found.mean == pytest.approx(kalman_bucy(model, y, 0.01).mean[0], abs=0.03)
    # Theorem 3.5 with φ = 1, where each side is about exp(200,000).
    Y = running.filter.backward(np.ones_like, y)
    start = model.prior.density(Y.x[None]) @ Y.values[0] * running.filter.grid.cell
    assert np.log(start) + Y.log_scale[0] == pytest.approx(running.filter.log_mass, abs=0.5)


def test_mass_that_leaves_the_grid_is_reported():
    model = sv.DiffusionModel(3, 0.5, x, mean=0, covariance=0.5)
    with pytest.raises(Breakdown, match="leaving the grid"):
        run(model, seen(model, 800, 0.01), 0.01)


def test_an_unstable_step_is_reported():
    model = sv.DiffusionModel(-x, 1, x, mean=0, covariance=0.5, noise=0.1)
    with pytest.warns(FilterWarning, match="too long"), pytest.raises(Breakdown, match="unstable"):
        run(model, seen(model, 100, 0.05), 0.05)


@pytest.mark.parametrize(
    ("diffusion", "covariance", "options", "message"),
    [
        (2 + sp.sin(x), 1, {}, "do not depend on the state"),
        (1, 0, {}, "prior has none"),
        (1, 1e-12, {}, "the limit is"),
        (1, 1, {"order": 2}, "order must be"),
        (1, 1, {"fineness": "fine"}, "fineness"),
    ],
)
def test_what_cannot_be_filtered_is_refused(diffusion, covariance, options, message):
    model = sv.DiffusionModel(-x, diffusion, x, mean=1, covariance=covariance)
    with pytest.raises(sv.InputError, match=message):
        run(model, np.zeros(4), 0.01, **options)


@pytest.mark.long
def test_the_filter_and_the_theorems_pass():
    claims = ("step", "Theorem 3.2", "Theorem 3.5", "Theorem 3.6")
    assert sv.verify(bsde.variant(bsde.function, *claims), workers=1).verdict == "pass"


def verdicts(faulty, *claims):
    result = sv.verify(bsde.variant(faulty, *claims), budget="quick", workers=1)
    return [check.verdict for check in result.checks]


@pytest.mark.long
def test_the_sign_of_z_reversed_fails():
    class Reversed(bsde.function):
        def z_coefficient(self, sign, correlation, sigma):
            return -super().z_coefficient(sign, correlation, sigma)

    assert verdicts(Reversed, "step", "Theorem 3.2", "Theorem 3.6") == ["fail"] * 3


@pytest.mark.long
def test_the_same_sign_of_z_in_both_systems_breaks_their_duality():
    class SameSign(bsde.function):
        def z_coefficient(self, sign, correlation, sigma):
            return super().z_coefficient(DENSITY, correlation, sigma)

    assert verdicts(SameSign, "Theorem 3.5") == ["fail"]


def test_two_nonlinear_states_of_which_one_has_no_noise_of_its_own():
    model = sv.DiffusionModel(
        [x2 - x1 / 2, -sp.sin(x1) - x2],
        [0, 0.8],
        [x1 + sp.sin(x2) / 2, x2],
        correlation=[[0, 0], [0.4, -0.2]],
        noise=[0.8, 1.3],
        mean=[0.2, -0.1],
        covariance=[[0.4, 0.1], [0.1, 0.5]],
        T=0.25,
    )
    y, points = seen(model, 32, paths=2), np.array([[0, 0.5], [0.3, -1]])
    track, exact = run(model, y, 1 / 128), dense_zakai(model, model.standardised(y), 1 / 128)
    assert np.allclose(track.mean[-1], exact.mean, atol=1e-2)
    assert np.allclose(track.covariance[-1], exact.covariance, atol=1e-2)
    assert np.allclose(track.density(points), exact.density(points), atol=5e-3)
    # Theorem 3.5: the test function, carried back, has the same mean under the prior.
    solver = bsde.start(model, 1 / 128, paths=2).filter
    Y, ones = (solver.backward(phi, y) for phi in (lambda x: x[1], lambda x: 1))
    top, bottom = (model.prior.density(Y.x) @ each.values[0] for each in (Y, ones))
    assert np.allclose(
        top / bottom * np.exp(Y.log_scale - ones.log_scale)[0], exact.mean[1], atol=1e-2
    )


@pytest.mark.long
def test_a_correlation_in_the_wrong_axes_fails_in_two_dimensions():
    class Swapped(bsde.function):
        def z_coefficient(self, sign, correlation, sigma):
            return super().z_coefficient(sign, correlation[::-1], sigma)

    rate = replace(
        bsde.rates["step in two dimensions"], sizes=[8, 16, 32, 64, 128], paths=32, effort=2
    )
    claim = sv.filter_scheme(correlated=True, step=rate)
    assert sv.verify(claim(Swapped), workers=1).verdict == "fail"


def test_a_steep_sensor_does_not_let_the_tails_grow():
    model = sv.DiffusionModel(-x, 1, x**3, noise=0.5, mean=0.2, covariance=0.5, box=(-5, 5))
    y = seen(model, 100, 0.005, paths=1)
    exact = dense_zakai(model, model.standardised(y), 0.005, 3)
    assert np.allclose(run(model, y, 0.005).mean[-1], exact.mean, atol=0.02)
