from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.core.errors import InputError
from sdeverify.families.filter.algorithms.sparse_steps import lower_terms
from sdeverify.families.filter.simulation.exact import reference_for
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning, Observed

t, x, x1, x2, x3, x4 = sp.symbols("t x x1 x2 x3 x4")
zakai = sv.schemes.sparse_grid_zakai
run = partial(zakai.run, check=False)  # the filter alone, with its own warnings
DIFFERENCES = {"method": "finite-difference"}


def exact(model, record):
    return reference_for(model)[1](model, model.standardised(record.observations), record.dt)


@pytest.mark.long
def test_its_claims_hold():
    claims = (
        "step",
        "convergence in level",
        "mesh of the hat functions",
        "mesh in three dimensions",
    )
    assert sv.verify(zakai.variant(zakai.function, *claims)).verdict == "pass"


class Stuck(zakai.function):
    def __init__(self, model, dt, paths, rng, level=6, **options):
        super().__init__(model, dt, paths, rng, min(level, 3), **options)


class FixedMesh(zakai.function):
    def __init__(self, model, dt, paths, rng, **options):
        super().__init__(model, dt, paths, rng, mesh=1.5, **options)


@pytest.mark.parametrize(
    ("claim", "faulty"),
    [("mesh in three dimensions", Stuck), ("step of the finite differences", FixedMesh)],
)
@pytest.mark.long
def test_a_faulty_grid_or_difference_fails(claim, faulty):
    rate = replace(zakai.rates[claim], paths=16, effort=4)
    assert sv.verify(sv.filter_scheme(rates={claim: rate})(faulty), workers=1).verdict == "fail"


@pytest.mark.long
def test_a_prediction_that_runs_too_fast_fails():
    class Hasty(zakai.function):
        def __init__(self, model, dt, paths, rng, **options):
            super().__init__(model, dt, paths, rng, **options)
            self.predict.dt *= 3

    hasty = zakai.variant(Hasty, "step of the finite differences")
    assert sv.verify(hasty, workers=1).verdict == "fail"


def test_finite_differences_have_order_one_half():
    # The upwind difference adds a diffusion |b|·mesh, and the least stable mesh is about √Δ.
    model = sv.DiffusionModel(1, 1, 0, mean=0, covariance=1)
    tracks = [run(model, np.zeros(n), 0.25 / n, level=5, **DIFFERENCES) for n in (16, 64)]
    coarse, fine = (track.covariance[-1, 0, 0] - 1.25 for track in tracks)
    assert np.log2(coarse / fine) / 2 == pytest.approx(0.5, abs=0.05)


def test_a_filter_with_a_biased_likelihood_fails():
    class Biased(zakai.function):
        def update(self, t, y):
            super().update(t, Observed(y.dt, y.fine + y.dt / len(y.fine) / 2))

    rate = sv.Rate(1, sizes=[4, 8, 16, 32, 64], hold={"level": 2}, problems=["kalman_bucy_1d"])
    assert sv.verify(sv.filter_scheme(step=rate)(Biased)).verdict == "fail"


def test_a_filter_that_stops_refining_fails():
    assert sv.verify(zakai.variant(Stuck, "convergence in level")).verdict == "fail"


def test_the_lower_terms_complete_the_fokker_planck_operator():
    model = sv.problems.plane_nonlinear
    state, sigma, b = model.state, model.formulas["diffusion"], model.formulas["drift"]
    u, a = sp.exp(state[0] - state[0] * state[1]), sigma * sigma.T
    pairs = [(i, j) for i in range(2) for j in range(2)]
    rest = sum(
        ((a[i, j] * u).diff(state[i], state[j]) - a[i, j] * u.diff(state[i], state[j])) / 2
        for i, j in pairs
    ) - sum((b[i] * u).diff(state[i]) for i in range(2))
    at = dict(zip(state, (0.4, -0.7), strict=True))
    parts = [float(term.subs(at)) for term in (u.diff(state[0]), u.diff(state[1]), u)]
    found = lower_terms(model)(0, np.array([0.4, -0.7])) @ parts
    assert found == pytest.approx(float(rest.subs(at)))


@pytest.mark.parametrize("sign", [1, -1])
def test_finite_differences_spread_a_density_by_the_noises_covariance(sign):
    sigma = np.array([[1, 0], [sign * 0.5, 0.8]])
    model = sv.DiffusionModel([0, 0], sigma.tolist(), 0, mean=[0, 0], covariance=1)
    track = run(model, np.zeros(20), 0.02, **DIFFERENCES)
    assert track.covariance[-1] == pytest.approx(np.eye(2) + 0.4 * sigma @ sigma.T, abs=2e-3)


@pytest.mark.filterwarnings("ignore:The grid does not resolve")
def test_finite_differences_inflate_the_thesis_example():
    model = sv.problems.weaving_target
    seen = model.simulate(50).observations
    plain, upwind = (run(model, seen, 0.01, **o).covariance[-1] for o in ({}, DIFFERENCES))
    assert (np.diag(upwind) > 1.3**2 * np.diag(plain)).all()
    with pytest.raises(Breakdown, match=r"unstable.*mesh of 0\.339"):
        run(model, seen, 0.01, mesh=0.3, **DIFFERENCES)


@pytest.mark.parametrize("d", [3, 4])
@pytest.mark.long
def test_order_one_against_kalman_bucy_in_more_dimensions(d):
    state, rng = sp.Matrix([x1, x2, x3, x4][:d]), np.random.default_rng(d)
    A, sigma, C = rng.uniform(-0.5, 0.5, (3, d, d))
    drift = sp.Matrix(A - np.eye(d) / 2) * state + sp.ones(d, 1) * t
    model = sv.DiffusionModel(
        drift, (sigma + np.eye(d)).tolist(), sp.Matrix(C) * state, mean=[1] * d, covariance=0.5
    )
    record = model.simulate(256, paths=3)
    wanted = exact(model, record)
    tracks = [run(model, record.observations, record.dt, every=n, level=2) for n in (32, 4)]
    for key in ("mean", "covariance"):
        coarse, fine = (np.linalg.norm(vars(k)[key][-1] - vars(wanted)[key]) for k in tracks)
        assert fine < 0.05 and coarse > 4 * fine


def test_the_density_is_that_of_benes():
    model = sv.problems.benes
    record = model.simulate(200, paths=2)
    track = run(model, record.observations, record.dt)
    points = np.linspace(-9, 9, 601)
    assert track.density(points) == pytest.approx(
        exact(model, record).density(points[None]), abs=4e-3
    )
    assert np.trapezoid(track.density(points), points, axis=0) == pytest.approx(1, abs=1e-5)


@pytest.mark.long
def test_a_double_well_reaches_its_stationary_law():
    model = sv.DiffusionModel(x - x**3, 0.8, 0, mean=0, covariance=0.5)
    points = np.linspace(-3, 3, 301)
    stationary = np.exp((points**2 - points**4 / 2) / 0.8**2)
    stationary /= np.trapezoid(stationary, points)
    found = [run(model, np.zeros(n), 3 / n).density(points) for n in (125, 250)]
    coarse, fine = np.abs(found - stationary).max(axis=1)
    assert fine < 0.02 and coarse / fine == pytest.approx(2, abs=0.2)


def test_it_follows_a_long_record_far_from_its_start():
    model = sv.DiffusionModel(100, 1, x, noise=0.5, mean=0, covariance=1)
    record = model.simulate(500, 0.02, paths=1)
    track = run(model, record.observations, record.dt, level=3)
    assert track.covariance[-1] == pytest.approx(0.5, rel=0.03)  # the steady state, σ·noise
    assert abs(track.mean[-1] - record.signal[-1]) < 4


def test_a_prior_much_wider_than_the_observations_noise():
    model = sv.DiffusionModel(0, 1, x, noise=0.01, mean=0, covariance=1e4)
    found = zakai.start(model, 0.1).update(7.0)
    assert [found.mean[0], found.covariance[0, 0]] == pytest.approx([70, 1e-3], rel=1e-4)


def test_an_unstable_step_is_reported_and_substeps_cure_it():
    model = sv.DiffusionModel(-30 * x, 1, x, mean=0, covariance=0.1)
    with pytest.raises(Breakdown, match=r"unstable.*substeps=12"):
        run(model, [0, 0], 0.1)
    track = run(model, [0, 0], 0.1, substeps=100)
    assert track.covariance[-1] == pytest.approx(1 / 60, rel=0.06)


def test_mass_leaving_the_grid_is_reported():
    with pytest.raises(Breakdown, match="leaving the grid"):
        run(sv.problems.kalman_bucy_1d, [0.1, 40], 0.1)


def test_a_density_that_the_grid_does_not_resolve_is_reported():
    model = sv.problems.weaving_target
    with pytest.warns(FilterWarning, match="Raise level above 3"):
        run(model, model.simulate(50).observations, 0.01, level=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 30}, r"has [\d,]{14,} nodes.* GB"),
        ({"points": 60}, "12,960,000 value"),
        ({"level": 1}, "level must be"),
        ({"degree": 4}, "degree must be"),
        ({"method": "upwind"}, "method must be"),
        ({"mesh": 0.3}, "mesh belongs"),
        ({"mesh": -1, **DIFFERENCES}, "mesh must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        zakai.start(sv.problems.bearing_tracking, 0.01, **options)


def test_unsupported_models_are_refused():
    five = sv.DiffusionModel([0] * 5, sp.eye(5), x1, mean=[0] * 5, covariance=1)
    point = sv.DiffusionModel(-x, 1, x, mean=0, covariance=0)
    correlated = sv.problems.kalman_bucy_correlated
    for model, message in ((five, "5 states"), (point, "prior with"), (correlated, "correlated")):
        with pytest.raises(InputError, match=message):
            zakai.start(model, 0.1)
