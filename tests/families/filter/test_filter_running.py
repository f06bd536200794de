"""Filters as a user runs them."""

import math

import numpy as np
import pytest
import sympy as sp
from sdeverify.schemes.wonham import uneven_paradigm

import sdeverify as sv
from sdeverify.families.filter.simulation.exact import reference_for
from sdeverify.families.filter.simulation.interface import FilterWarning

x, w = sp.symbols("x w")
CHAIN = sv.ChainModel([[-1, 1], [2, -2]], [0, 2], [0.9, 0.1], noise=0.5)
SCALED = sv.DiffusionModel(-x, 1, 3 * x, noise=2, mean=0.5, covariance=1)
SAMPLED = ["pathwise_integral", "pathwise_euler", "spde_monte_carlo", "particle_filter"]


def model_for(name):
    return CHAIN if name == "wonham" else SCALED


@pytest.mark.parametrize("name", [*SAMPLED, "extended_kalman", "wonham"])
def test_one_call_equals_step_by_step_and_is_near_the_exact_filter(name):
    scheme, model = getattr(sv.schemes, name), model_for(name)
    record = model.simulate(200, seed=3)
    track = scheme.run(model, record.observations[:, 0], record.dt, every=4, seed=5)
    running = scheme.start(model, record.dt, every=4, seed=5)
    means = [running.update(rows).mean for rows in record.observations.reshape(50, 4)]
    assert np.array_equal(means, track.mean[1:])
    assert track.covariance.shape == (51, 1, 1) and track.times[-1] == pytest.approx(1)
    seen = model.standardised(record.observations[..., None])
    exact = reference_for(model)[1](model, seen, record.dt)
    assert track.mean[-1] == pytest.approx(exact.mean[:, 0], abs=0.12)
    assert track.covariance[-1] == pytest.approx(exact.covariance[..., 0], abs=0.12)


def test_several_records_keep_their_axis_and_the_density_integrates_to_one():
    record = sv.problems.kalman_1d.simulate(6, paths=3)
    track = sv.schemes.extended_kalman.run(sv.problems.kalman_1d, record.observations)
    grid = np.linspace(-9, 9, 400)
    assert track.mean.shape == (7, 1, 3)
    assert np.trapezoid(track.density(grid), grid, axis=0) == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("name", ["pathwise_integral", "particle_filter", "wonham"])
@pytest.mark.long
def test_a_long_record_stays_as_accurate_as_a_short_one(name):
    """The likelihood of this record is above e^1000, beyond the range of a float."""
    chain = sv.ChainModel([[-1, 1], [2, -2]], [4, 6], [0.5, 0.5])
    offset = sv.DiffusionModel(-x, 1, x + 5, mean=0, covariance=1)
    model, options = (chain, {}) if name == "wonham" else (offset, {"resample": 0.5})
    record = model.simulate(3000, dt=1 / 32)
    track = getattr(sv.schemes, name).run(model, record.observations, record.dt, **options)
    exact = reference_for(model)[1](model, record.observations[..., None], record.dt)
    assert track.mean[-1] == pytest.approx(exact.mean[:, 0], abs=0.15)


def test_collapsed_weights_are_reported_with_the_cure():
    record = SCALED.simulate(400, dt=0.1)
    with pytest.warns(FilterWarning, match="collapsed at t = .* resample=0.5"):
        sv.schemes.spde_monte_carlo.run(SCALED, record.observations, 0.1, samples=200, check=False)


def test_resampling_gives_each_sample_its_share_of_copies():
    particles = sv.schemes.particle_filter.start(sv.problems.kalman_1d, paths=2, samples=500).filter
    weights = np.random.default_rng(0).dirichlet(np.full(500, 0.3), 2)
    particles.x[0], particles.weights = np.arange(500), weights
    particles.resample(np.array([1]))
    assert np.array_equal(particles.x[0, 0], np.arange(500))
    copies = np.bincount(particles.x[0, 1].astype(int), minlength=500)
    assert np.abs(copies - 500 * weights[1]).max() < 1


def test_events_come_at_the_stated_rate_however_the_record_is_cut():
    quiet = sv.ChainModel([[-1, 1], [2, -2]], [0, 0.5], [0.9, 0.1])
    record = quiet.simulate(1000, paths=50)
    whole = sv.schemes.wonham.start(quiet, record.dt, every=1000, paths=50, events=40)
    last = whole.update(record.observations)
    parts = sv.schemes.wonham.run(quiet, record.observations, record.dt, every=100, events=40)
    assert whole.filter.partition.events.mean() == pytest.approx(40, rel=0.1)
    assert parts.probabilities[-1] == pytest.approx(last.probabilities)


def test_the_step_between_events_is_the_paradigm():
    problem, dY = sv.problems.two_channel_chain, np.array([[0.3], [-0.2]])
    noise = type("Noise", (), {"dW": dY})
    wanted = sv.schemes.perturbed_paradigm(problem, 0, problem.x0[:, None], 0.1, noise, {})
    found = uneven_paradigm(problem.matrices, problem.x0[:, None], np.array([0.1]), dY)
    assert found == pytest.approx(wanted, rel=1e-12)


def test_variance_reduction_keeps_the_mean_in_two_dimensions():
    model, scheme = sv.problems.linear_sensors_2d, sv.schemes.spde_monte_carlo
    record = model.simulate(32)
    limit = scheme.run(model, record.observations, record.dt, samples=math.inf).mean[-1]
    plain = sv.final_mean(scheme, model, record.observations, record.dt, methods=())
    for methods in ("importance", "control", "start", ("importance", "control", "start")):
        found = sv.final_mean(scheme, model, record.observations, record.dt, methods=methods)
        assert (np.abs(found.mean - limit) < 4.5 * found.stderr).all()
        assert found.weight_variance < plain.weight_variance
    assert found.weight_variance < plain.weight_variance / 10


BOXED = sv.DiffusionModel(0, 1, x, mean=0, covariance=0.1, box=(-3, 3))
STIFF = sv.DiffusionModel(-100 * x, 1, x, mean=0, covariance=1)


@pytest.mark.parametrize(
    ("name", "model", "observations", "options", "message"),
    [
        ("pathwise_euler", "kalman_bucy_correlated", [0], {"dt": 1}, "are correlated"),
        ("wonham", SCALED, [0], {"dt": 1}, "it is a DiffusionModel"),
        ("wonham", CHAIN, [0], {"dt": 1}, "unstable .* at least 2 steps"),
        ("spde_monte_carlo", STIFF, [0] * 5, {"dt": 0.1}, "unstable"),
        ("extended_kalman", STIFF, [0] * 5, {"dt": 0.1}, "unstable"),
        ("particle_filter", SCALED, [0], {}, "dt, the time between"),
        ("particle_filter", SCALED, [0, np.nan], {"dt": 0.1}, "row 1"),
        ("particle_filter", SCALED, [[0, 1]], {"dt": 0.1}, r"shape \(steps, 1\)"),
        ("particle_filter", SCALED, [0] * 3, {"dt": 0.1, "every": 2}, "whole steps"),
        ("particle_filter", SCALED, [0], {"dt": 0.1, "particles": 9}, "takes: samples"),
        ("particle_filter", SCALED, [0], {"dt": 0.1, "samples": 0}, "2 or more"),
        ("particle_filter", BOXED, [1] * 20, {"dt": 0.1, "samples": math.inf}, "leaves the box"),
    ],
)
def test_trouble_is_named(name, model, observations, options, message):
    model = getattr(sv.problems, model) if isinstance(model, str) else model
    with pytest.raises(sv.InputError, match=message):
        getattr(sv.schemes, name).run(model, observations, check=False, **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [("extended_kalman", {}), ("particle_filter", {}), ("particle_filter", {"samples": math.inf})],
)
def test_a_step_just_past_stability_is_refused_and_one_just_short_of_it_warns(name, options):
    """Euler's factor is 1 − rate·dt, and its variance 1/(1 − rate·dt/2) times the true one."""

    def run(rate):
        model = sv.DiffusionModel(-rate * x, 1, x, mean=1, covariance=1, box=(-9, 9))
        getattr(sv.schemes, name).run(model, np.zeros(5), 0.01, check=False, **options)

    with pytest.raises(sv.InputError, match="unstable"):
        run(201)
    with pytest.warns(FilterWarning, match="overshoots"):
        run(190)


def test_an_oscillation_that_the_steps_compound_warns():
    """Each step magnifies by √1.04, and a hundred of them by 7."""
    x1, x2 = sp.symbols("x1 x2")
    model = sv.DiffusionModel([20 * x2, -20 * x1], [0, 1], x1, mean=[1, 0], covariance=1)
    with pytest.warns(FilterWarning, match="oscillation"):
        sv.schemes.extended_kalman.run(model, np.zeros(5), 0.01, check=False)


@pytest.mark.parametrize("name", ["pathwise_euler", "pathwise_integral"])
def test_an_offset_of_the_sensor_does_not_bias_a_pathwise_filter(name):
    def run(model, seen):
        options = {"every": 2, "samples": 2000, "resample": 0.5, "check": False}
        return getattr(sv.schemes, name).run(model, seen, 0.005, **options).mean[-1]

    plain, raised = (sv.DiffusionModel(-x, 1, x + c, mean=0, covariance=1) for c in (0, 600))
    seen = plain.simulate(200).observations
    assert run(raised, seen + 600 * 0.005) == pytest.approx(run(plain, seen), abs=1e-6)
    # A signal that leaves its start far behind, seen without the offset that it brings.
    moving = sv.DiffusionModel(40, 1, x, mean=0, covariance=1)
    seen = moving.simulate(200).observations
    exact = reference_for(moving)[1](moving, seen[..., None], 0.005)
    assert run(moving, seen) == pytest.approx(exact.mean[:, 0], abs=0.3)


def test_masked_observations_are_refused():
    scheme, masked = sv.schemes.extended_kalman, np.ma.masked_equal([0.1, -9999, 0.2], -9999)
    with pytest.raises(sv.InputError, match="masked or not finite in row 1"):
        scheme.run(sv.problems.kalman_1d, masked)
    with pytest.raises(sv.InputError, match="masked"):
        scheme.start(sv.problems.kalman_1d).update(masked[1])


@pytest.mark.parametrize("seed", range(3))
def test_the_implicit_filter_warns_of_an_outlier(seed):
    model = sv.DiscreteModel(0.9 * x + w / 2, x, noise=0.5, mean=0, covariance=1)
    with pytest.warns(FilterWarning, match="outlier"):
        sv.schemes.implicit_filter.run(model, [0, 0, 0, 6], seed=seed, check=False)


def test_the_box_of_a_fast_drift_fits_the_stationary_law():
    x1, x2 = sp.symbols("x1 x2")
    line = sv.DiffusionModel(-200 * x, 20, x, mean=0, covariance=1)
    spiral = sv.DiffusionModel(
        [30 * x2 - 2 * x1, -30 * x1 - 2 * x2], [[2, 0], [0, 2]], x1, mean=[0, 0], covariance=1
    )
    for model in (line, spiral):  # both stay standard normal
        assert (np.abs(model.box) > 5).all() and (np.abs(model.box) < 10).all()
