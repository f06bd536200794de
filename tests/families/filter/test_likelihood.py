"""The log-likelihood of a record and E f(X), against values that no filter here computes."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats

import sdeverify as sv

x, x1, x2, x3, w = sp.symbols("x x1 x2 x3 w")
NOISE = np.array([[0.7, 0], [0.3, 1.6]])
GAINS = np.array([1.0, -0.5])
DT, STEPS = 0.01, 100


def linear(correlation=None):
    sensor = [x + 2, -x / 2]
    return sv.DiffusionModel(
        -x, 0.8, sensor, noise=NOISE, correlation=correlation, mean=0.5, covariance=0.4
    )


def kalman(rows, F, shift, Q, mean, variance):
    """The log density, and the last law, if (next X, row) = F·X + shift + N(0, Q)."""
    total = 0
    for row in rows:
        centre, joint = F * mean + shift, np.outer(F, F) * variance + Q
        total += stats.multivariate_normal(centre[1:], joint[1:, 1:]).logpdf(row)
        gain = np.linalg.solve(joint[1:, 1:], joint[1:, 0])
        mean, variance = centre[0] + gain @ (row - centre[1:]), joint[0, 0] - gain @ joint[1:, 0]
    return total, stats.norm(mean, variance**0.5)


def exact_linear(rows, correlation=(0, 0)):
    A, B = np.zeros((3, 3)), np.zeros((3, 3))
    A[:, 0], B[0], B[1:, 1:] = [-1, *GAINS], [0.8, *correlation], NOISE
    spreads = [linalg.expm(A * s) @ B for s in (np.arange(50) + 0.5) * DT / 50]
    Q = sum(each @ each.T for each in spreads) * DT / 50
    return kalman(rows, linalg.expm(A * DT)[:, 0], np.array([0, 2 * DT, 0]), Q, 0.5, 0.4)


SAMPLED = {"samples": 4000}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("extended_kalman", {}),
        ("wiener_chaos", {}),
        ("wiener_chaos", {"every": 4, "modes": 2}),
        ("bsde_filter", {}),
        ("sparse_grid_zakai", {"level": 4, "substeps": 2}),
        ("particle_filter", SAMPLED),
        ("spde_monte_carlo", {"samples": math.inf}),
        ("pathwise_euler", SAMPLED),
        ("pathwise_integral", SAMPLED | {"every": 2}),
    ],
)
def test_a_linear_diffusion_in_the_users_units(name, options):
    model = linear()
    rows = model.simulate(STEPS, DT, seed=2).observations
    track = getattr(sv.schemes, name).run(model, rows, DT, **options)
    exact, law = exact_linear(rows)
    assert track.log_likelihood == pytest.approx(exact, abs=0.05)
    assert track.expect(sp.cos(x)) == pytest.approx(law.expect(np.cos), abs=0.02)
    assert track.expect(lambda x: x**2) == pytest.approx(
        track.covariance[-1, 0, 0] + track.mean[-1, 0] ** 2, rel=1e-5
    )
    if options.get("samples") != math.inf:  # whose grid is too coarse for a jump
        assert track.expect(x > 0.2) == pytest.approx(law.sf(0.2), abs=0.03)


@pytest.mark.parametrize("name", ["extended_kalman", "particle_filter", "wiener_chaos"])
def test_correlated_noise_on_several_records(name):
    model = linear([[0.6, -0.3]])
    rows = model.simulate(STEPS, DT, paths=3).observations
    options = SAMPLED if name == "particle_filter" else {}
    track = getattr(sv.schemes, name).run(model, rows, DT, **options)
    exact, laws = zip(*(exact_linear(rows[..., n], (0.6, -0.3)) for n in range(3)), strict=True)
    assert track.log_likelihood == pytest.approx(exact, abs=0.08)
    wanted = [[law.mean() for law in laws], [law.moment(2) for law in laws]]
    assert track.expect([x, x**2]) == pytest.approx(np.array(wanted), abs=0.06)


def test_the_kalman_filter_is_exact_and_step_by_step_is_the_same():
    model = sv.DiscreteModel(0.9 * x + w / 2, [x + 2, -x / 2], noise=NOISE, mean=0.5, covariance=2)
    rows = model.simulate(30).observations
    Q = np.outer([1, *GAINS], [1, *GAINS]) / 4 + linalg.block_diag(0, NOISE @ NOISE.T)
    exact, _ = kalman(rows, 0.9 * np.array([1, *GAINS]), np.array([0, 2, 0]), Q, 0.5, 2)
    running = sv.schemes.extended_kalman.start(model)
    assert running.posterior.log_likelihood == 0
    last = [running.update(row) for row in rows][-1]
    assert last.log_likelihood == pytest.approx(exact, rel=1e-12)
    assert sv.schemes.extended_kalman.run(model, rows).log_likelihood == last.log_likelihood


@pytest.mark.parametrize(
    ("name", "samples", "tolerance"),
    [("implicit_filter", math.inf, 0.01), ("particle_filter", 20_000, 0.06)],
)
def test_a_curved_sensor_against_a_dense_grid(name, samples, tolerance):
    model = sv.DiscreteModel(
        x + sp.sin(x) / 2 + w / 2, 3 * x + x**2 / 2, noise=2.5, mean=0.5, covariance=1
    )
    rows, (z, dz) = model.simulate(6).observations, np.linspace(-9, 12, 500, retstep=True)
    u, kernel = stats.norm(0.5, 1).pdf(z) * dz, stats.norm(z + np.sin(z) / 2, 0.5).pdf(z[:, None])
    for row in rows:
        u = kernel @ u * dz * stats.norm(3 * z + z**2 / 2, 2.5).pdf(row)
    track = getattr(sv.schemes, name).run(model, rows, samples=samples)
    assert track.log_likelihood == pytest.approx(np.log(u.sum()), abs=tolerance)
    assert track.expect(np.sin) == pytest.approx(np.sin(z) @ u / u.sum(), abs=tolerance)


CHAIN = sv.ChainModel([[-1, 1], [2, -2]], [3, 5], [0.9, 0.1], values=[10, 20], noise=0.8)


@sv.filter_scheme(models="chain", step=1)
class silent_wonham(sv.schemes.wonham.function):
    def posterior(self):
        return self.model.posterior(self.p)


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        (sv.schemes.wonham, {"every": 4}),
        (sv.schemes.wonham, {"every": 100, "events": 200}),
        (silent_wonham, {}),
    ],
)
def test_a_chain_against_the_forward_algorithm(scheme, options):
    rows, u = CHAIN.simulate(1000, 0.001).observations, CHAIN.initial
    move, total = linalg.expm(CHAIN.generator * 0.001), 0
    for density in stats.norm(np.array([3, 5]) * 0.001, 0.8 * 0.001**0.5).pdf(rows):
        total += np.log(u @ density)
        u = u * density / (u @ density) @ move
    track = scheme.run(CHAIN, rows, 0.001, **options)
    assert track.log_likelihood == pytest.approx(total, abs=0.02)
    assert track.expect(x > 15) == pytest.approx(u[1], abs=0.01)


def test_a_gaussian_in_three_states():
    covariance = np.array([[1, 0.5, 0], [0.5, 2, 0.3], [0, 0.3, 0.5]])
    law = sv.Posterior.gaussian(np.array([[1.0], [0], [2]]), covariance)
    assert law.expect(x1 * x2 + x3) == pytest.approx([2.5])
    assert law.expect(lambda x: x[1] > 1) == pytest.approx([stats.norm.sf(0.5**0.5)], abs=1e-3)


def test_a_filter_that_gives_only_moments_is_not_taken_for_gaussian():
    @sv.filter_scheme(models="discrete", exact_on_linear=True)
    class moments(sv.filters.Linearised):
        def posterior(self):
            found = super().posterior()
            return sv.Posterior(found.mean, found.covariance)

    track = moments.run(sv.problems.kalman_1d, [0.3, 0.1])
    assert track.log_likelihood is None
    with pytest.raises(sv.InputError, match="only a mean and a covariance"):
        track.expect(x)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (x2, "unknown symbols"),
        ("x", "formula or a function"),
        (np.sum, "last axis"),
        (np.log, "not finite"),
    ],
)
def test_a_bad_f_is_named(f, message):
    with pytest.raises(sv.InputError, match=message):
        sv.Posterior.gaussian(np.zeros((1, 1)), np.eye(1)).expect(f)
