"""The Wiener chaos filter: its off-line part against the paper's equations, and its use."""

import math
from functools import partial

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import sdeverify as sv
from sdeverify.families.filter.algorithms.chaos import needs_no_areas
from sdeverify.families.filter.algorithms.chaos_expansion import ChaosExpansion, cosines
from sdeverify.families.filter.algorithms.chaos_galerkin import HermiteBasis
from sdeverify.families.filter.simulation.dense import dense_zakai
from sdeverify.families.filter.simulation.exact import kalman_bucy
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning

x, x1, x2, t = sp.symbols("x x1 x2 t")
chaos = sv.schemes.wiener_chaos
run = partial(chaos.run, check=False)  # the filter alone, with its own warnings
pytestmark = pytest.mark.filterwarnings(
    "error::sdeverify.families.filter.simulation.interface.FilterWarning"
)


def seen(model, steps, dt=None, paths=4):
    return model.simulate(steps, dt, paths=paths, seed=3).observations


def assert_near(track, exact, tolerance):
    assert np.abs(track.mean[-1] - exact.mean).max() < tolerance
    assert np.abs(track.covariance[-1] - exact.covariance).max() < tolerance


def test_the_basis_is_orthonormal_and_its_moments_are_a_gaussians():
    centre, scale = np.array([0.5, -1.0]), np.array([0.7, 1.3])
    basis = HermiteBasis(24, centre, scale)
    functions = basis(basis.nodes)
    gram = np.array([basis.project(functions[k]) for k in range(0, 300, 23)])
    assert np.allclose(gram, np.eye(300)[::23], atol=1e-12)
    mean, covariance = np.array([0.6, -1.2]), np.array([[0.5, 0.2], [0.2, 1.6]])
    law = sv.DiffusionModel([0, 0], [1, 1], x1, mean=mean, covariance=covariance).prior
    mass, first, second = (m @ basis.project(law.density(basis.nodes)) for m in basis.moments())
    assert mass == pytest.approx(1)
    assert np.allclose(first, mean - centre, atol=1e-6)
    assert np.allclose(second - np.outer(first, first), covariance, atol=1e-5)


def test_the_coefficients_solve_equation_5_6():
    rng = np.random.default_rng(0)
    A, B, dt, parts = 3 * rng.standard_normal((3, 3)), rng.standard_normal((2, 3, 3)), 0.2, 4
    expansion = ChaosExpansion(A, B, dt, order=3, modes=2, substeps=parts)
    indices = [tuple(alpha) for alpha in expansion.indices.powers]
    assert len(indices) == math.comb(4 + 3, 3)
    phi = np.eye(3 * len(indices), 3)
    for m in cosines(2, parts).T / math.sqrt(dt):
        system = np.kron(np.eye(len(indices)), A).reshape(len(indices), 3, len(indices), 3)
        for i, alpha in enumerate(indices):
            for v in np.flatnonzero(alpha):
                lower = indices.index(tuple(alpha - np.eye(4, dtype=int)[v]))
                system[i, :, lower] += alpha[v] * m[v // 2] * B[v % 2]
        phi = expm(system.reshape(len(phi), -1) * dt) @ phi
    assert np.allclose(expansion.phi.reshape(-1, 3), phi, atol=1e-11)


def test_the_series_is_geometric_brownian_motion_only_with_the_factorials():
    a, b, dY = -0.4, 0.8, np.array([0.3, -0.1, 0.25, 0.2])
    expansion = ChaosExpansion(np.array([[a]]), np.array([[[b]]]), 1 / 16, 12, 2, 4)
    terms = expansion.phi[:, 0, 0] * expansion.variables(dY[:, None, None])[:, 0]
    exact = math.exp((a - b * b / 2) / 4 + b * dY.sum())
    assert (terms / np.sqrt(expansion.factorials)).sum() == pytest.approx(exact, rel=1e-9)
    assert terms.sum() != pytest.approx(exact, rel=1e-2)


def test_the_correlated_benes_filter_agrees_with_a_dense_grid():
    model = sv.problems.benes_correlated
    y, points = seen(model, 256), np.linspace(-2, 3, 7)[None]
    exact, dense = model.exact(model, y, 1 / 512), dense_zakai(model, y, 1 / 512)
    assert np.allclose(exact.mean, dense.mean, atol=1e-3)
    assert np.allclose(exact.covariance, dense.covariance, atol=1e-3)
    assert np.allclose(exact.density(points), dense.density(points), atol=1e-3)


def test_a_record_gives_the_exact_mean_covariance_and_density():
    model = sv.problems.benes_correlated
    y, points = seen(model, 128), np.linspace(-3, 4, 15)
    track, exact = run(model, y, 1 / 256), model.exact(model, y, 1 / 256)
    assert_near(track, exact, 2e-4)
    assert np.allclose(track.density(points), exact.density(points[None]), atol=1e-4)
    running = chaos.start(model, 1 / 256)
    means = [running.update(row).mean for row in y[..., 0]]
    assert np.allclose(means, track.mean[1:, :, 0], atol=1e-12)


def test_two_nonlinear_states_with_noise_that_depends_on_them():
    model = sv.DiffusionModel(
        [sp.sin(x2) / 2 - x1, -x2 - 0.3 * x1],
        [[0.7 + sp.sin(x2) / 8, 0.2], [sp.cos(x1) / 5, 0.8]],
        x1 + sp.sin(x2) / 2,
        correlation=[0.3 + sp.sin(x1) / 8, -0.2],
        mean=[0.2, -0.1],
        covariance=[[0.4, 0.1], [0.1, 0.5]],
        T=0.25,
    )
    y = seen(model, 64, paths=2)
    assert_near(run(model, y, 1 / 256, basis=24), dense_zakai(model, y, 1 / 256), 2e-3)


def test_modes_use_the_observations_inside_a_step():
    model = sv.problems.benes_correlated
    y = seen(model, 256, paths=32)
    exact = model.exact(model, y, 1 / 512).mean
    means = [run(model, y, 1 / 512, every=8, modes=n, basis=24).mean[-1] for n in (1, 2)]
    one, two = (np.abs(mean - exact).mean() for mean in means)
    assert two < one / 3  # the second cosine has 98.6% of a linear function's variance


@pytest.mark.long
def test_a_long_record_with_a_large_constant_in_the_sensor():
    model = sv.DiffusionModel(100 - x, 0.9, x, correlation=0.4, mean=100, covariance=0.5)
    y = seen(model, 4000, 0.01, paths=1)
    running = chaos.start(model, 0.01)
    for row in y:
        found = running.update(row)
    assert running.filter.log_mass[0] == pytest.approx(100**2 * 40 / 2, rel=0.02)
    assert found.mean == pytest.approx(kalman_bucy(model, y, 0.01).mean[0], abs=2e-3)


@pytest.mark.long
def test_a_steep_drift_gets_a_stable_basis_or_a_warning():
    model = sv.DiffusionModel(x - x**3, 0.7, 2 * x, mean=0, covariance=0.5, T=5)
    y = seen(model, 2000, 0.005, paths=1)
    other = sv.schemes.bsde_filter.run(model, y, 0.005, check=False)
    assert np.abs(run(model, y, 0.005).mean - other.mean).max() < 0.05
    with pytest.warns(FilterWarning, match="basis is unstable"):
        chaos.start(model, 0.005, scale=0.7)


def test_a_density_that_leaves_the_basis_is_reported():
    model = sv.DiffusionModel(3, 0.5, x, mean=0, covariance=0.5)
    with pytest.warns(FilterWarning, match="leaving"), pytest.raises(Breakdown, match="leaving"):
        run(model, seen(model, 800, 0.01), 0.01)


@pytest.mark.filterwarnings("ignore::sdeverify.families.filter.simulation.interface.FilterWarning")
def test_an_unstable_step_is_reported():
    model = sv.DiffusionModel(-x, 1, x, mean=0, covariance=0.5, noise=0.1)
    with pytest.warns(FilterWarning, match="too long"), pytest.raises(Breakdown, match="too long"):
        run(model, seen(model, 100, 0.1), 0.1)


@pytest.mark.parametrize(
    ("drift", "covariance", "options", "message"),
    [
        (t - x, 1, {}, "must not depend on t"),
        (-x, 0, {}, "prior has none"),
        (-sp.log(x), 0.01, {"scale": 1}, "not finite"),
        (-x, 1, {"basis": 10**6}, "basis must be"),
        (-x, 1, {"chaos": 1.5}, "chaos must be"),
        (-x, 1, {"chaos": 12, "modes": 64}, "too many"),
        (-x, 1, {"modes": 4}, "every=16"),
        (-x, 1, {"scale": -1}, "must be positive"),
        (-x, 1, {"centre": [0, 1]}, "one for each state"),
    ],
)
def test_what_cannot_be_filtered_is_refused(drift, covariance, options, message):
    model = sv.DiffusionModel(drift, 0.1, x, mean=1, covariance=covariance)
    with pytest.raises(sv.InputError, match=message):
        run(model, np.zeros(4), 0.01, **options)


def test_order_one_is_not_claimed_where_areas_matter():
    assert needs_no_areas(sv.problems.kalman_bucy_2d)
    assert not needs_no_areas(sv.problems.two_sensors_brief)


CLAIMS = ("step at N = 2", "spectral decay in basis")


@pytest.mark.long
def test_the_filter_passes():
    assert sv.verify(chaos.variant(chaos.function, *CLAIMS), workers=1).verdict == "pass"


@pytest.mark.long
def test_without_the_factorials_it_has_order_one_half():
    class AsPrinted(chaos.function):
        def terms(self, expansion):
            return expansion.phi

    result = sv.verify(chaos.variant(AsPrinted, *CLAIMS), workers=1)
    assert [check.verdict for check in result.checks] == ["fail", "fail"]
    assert result.found("step at N = 2") == pytest.approx(0.5, abs=0.15)


@pytest.mark.long
def test_a_filter_that_drops_the_higher_modes_fails():
    class FirstModeOnly(chaos.function):
        def __init__(self, model, dt, paths, rng, **options):
            super().__init__(model, dt, paths, rng, **options | {"modes": 1})

    result = sv.verify(chaos.variant(FirstModeOnly, "modes"), budget="quick", workers=1)
    assert result.verdict == "fail"


def test_three_states():
    model = sv.problems.space_correlated
    y = seen(model, 64, paths=2)
    track, exact = (
        run(model, y, 1 / 128, basis=12),
        kalman_bucy(model, model.standardised(y), 1 / 128),
    )
    assert_near(track, exact, 5e-3)


@pytest.mark.parametrize("dt", [0.02, 0.05])
def test_a_long_step_does_not_let_the_tails_grow(dt):
    model = sv.DiffusionModel(x - x**3, 0.7, x, noise=0.3, mean=0, covariance=1)
    y = seen(model, 60, dt, paths=1)
    exact = dense_zakai(model, model.standardised(y), dt, 2)
    assert_near(run(model, y, dt, basis=80), exact, 2e-3)
