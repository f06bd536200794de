"""The models and the exact filters, against closed forms and against one another."""

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.filter.simulation import dense, exact
from sdeverify.families.filter.simulation.exact import fine_wonham

t, x, x1, x2, w = sp.symbols("t x x1 x2 w")


def standard(model, steps, paths=3):
    record = model.simulate(steps, paths=paths, seed=1)
    return model.standardised(record.observations), record.dt


def test_kalman_bucy_solves_the_riccati_equation_with_correlated_noise():
    a, rho, tilde, c = -1, 0.9, 0.5, 1.1
    model = sv.problems.kalman_bucy_correlated
    seen, dt = standard(model, 4096)
    mean, P = np.full(3, 0.5), 0.5
    for (dY,) in seen:
        mean = mean + a * mean * dt + (c * P + tilde) * (dY - c * mean * dt)
        P += (2 * a * P + rho**2 + tilde**2 - (c * P + tilde) ** 2) * dt
    found = exact.kalman_bucy(model, seen, dt)
    assert found.mean[0] == pytest.approx(mean, abs=1e-3)
    assert found.covariance[0, 0] == pytest.approx(P, abs=1e-4)


def test_kalman_estimates_a_constant_as_bayes_does():
    model = sv.DiscreteModel(x, x, noise=2, mean=1, covariance=3)
    seen = np.array([0.5, 2.5, -1.0, 4.0])
    found = exact.kalman(model, model.standardised(seen[:, None, None]))
    precision = 1 / 3 + 4 / 4
    assert found.covariance.item() == pytest.approx(1 / precision)
    assert found.mean.item() == pytest.approx((1 / 3 + seen.sum() / 4) / precision)


@pytest.mark.parametrize(
    ("name", "reference", "steps"),
    [
        ("kalman_1d", "Kalman", 5),
        ("kalman_2d", "Kalman", 5),
        ("benes", "Beneš", 256),
        ("kalman_bucy_correlated", "Kalman–Bucy", 256),
        ("kalman_bucy_2d", "Kalman–Bucy", 64),
        ("linear_sensors_2d", "Kalman–Bucy", 64),
    ],
)
@pytest.mark.long
def test_the_dense_grid_agrees_with_each_closed_form(name, reference, steps):
    model = getattr(sv.problems, name)
    seen, dt = standard(model, steps, paths=2)
    label, closed_form = exact.reference_for(model)
    on_grid = dense.dense_bayes if model.kind == "discrete" else dense.dense_zakai
    wanted, found = closed_form(model, seen, dt), on_grid(model, seen, dt)
    point = np.full((model.states, 1), 0.3)
    assert label == reference
    assert found.mean == pytest.approx(wanted.mean, abs=3e-4)
    assert found.covariance == pytest.approx(wanted.covariance, abs=3e-4)
    assert found.density(point) == pytest.approx(wanted.density(point), abs=1e-3)


def test_benes_is_recognised_only_with_its_own_prior():
    def reference(covariance):
        model = sv.DiffusionModel(sp.tanh(x), 1, x, mean=0, covariance=covariance)
        return exact.reference_for(model)[0]

    assert (reference(0), reference(1)) == ("Beneš", "a dense grid")


def test_a_chain_that_never_jumps_is_a_test_of_two_hypotheses():
    model = sv.ChainModel(np.zeros((2, 2)), [0, 3], [0.25, 0.75], noise=2)
    record = model.simulate(16, paths=3)
    odds = 3 * np.exp((3 * record.observations.sum(0)[0] - 4.5) / 4)
    found = fine_wonham(model, model.standardised(record.observations), record.dt)
    assert found.mean[0] == pytest.approx(odds / (1 + odds))


@pytest.mark.parametrize("name", ["varying_correlation", "kalman_bucy_2d", "sine_map", "chain"])
@pytest.mark.long
def test_the_simulated_signal_has_the_posterior_law(name):
    chain = sv.ChainModel([[-1, 1], [2, -2]], [0, 2], [0.9, 0.1], values=[-1, 1], noise=0.7)
    model = chain if name == "chain" else getattr(sv.problems, name)
    record = model.simulate(5 if model.kind == "discrete" else 32, paths=1000)
    found = exact.reference_for(model)[1](model, model.standardised(record.observations), record.dt)
    miss = (record.signal[-1] - found.mean)[0]
    for centred in (miss, miss * found.mean[0], miss**2 - found.covariance[0, 0]):
        assert abs(centred.mean()) < 4.5 * centred.std() / np.sqrt(len(centred))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sv.DiffusionModel(-x1, 1, x2, mean=0, covariance=1), "unknown symbols"),
        (lambda: sv.DiffusionModel(-x1, 1, x2, mean=[0, 0], covariance=1), "drift needs shape"),
        (lambda: sv.DiffusionModel("-x", 1, x, mean=0, covariance=1), "sympy expression"),
        (lambda: sv.DiffusionModel(-x, 1, x, mean=0, covariance=-1), "negative eigenvalue"),
        (lambda: sv.DiffusionModel(-x, 1, x, mean=0, covariance=1, noise=0), "singular"),
        (lambda: sv.DiffusionModel(x**3, 1, x, mean=9, covariance=1).simulate(20), "not finite"),
        (lambda: sv.DiscreteModel(x + w, x + w, mean=0, covariance=1), "in t and x"),
        (lambda: sv.ChainModel([[-1, 2], [1, -2]], [0, 1], [0.5, 0.5]), "Each row"),
        (lambda: sv.ChainModel([[-1, 1], [2, -2]], [0, 1], [0.5, 0.6]), "sum to 1"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(build, message):
    with pytest.raises(sv.InputError, match=message):
        build()


@pytest.mark.parametrize("noise", [0.02, 1e-3, 0])
def test_the_dense_grid_is_right_however_small_the_shocks(noise):
    line = sv.DiscreteModel(0.9 * x + 0.01 + noise * w, x, mean=0, covariance=1)
    plane = sv.DiscreteModel([x1 + x2 / 10, 0.9 * x2 + noise * w], x1, mean=[0, 0], covariance=1)
    for model in (line, plane):
        seen, _ = standard(model, 5)
        wanted, found = exact.kalman(model, seen), dense.dense_bayes(model, seen)
        assert found.mean == pytest.approx(wanted.mean, abs=3e-4)
        assert found.covariance == pytest.approx(wanted.covariance, abs=3e-4)


def test_the_dense_grid_follows_coefficients_that_change_with_time():
    model = sv.DiffusionModel(
        t - x, 1 - t / 2, (1 + t) * x, correlation=t / 2, mean=0, covariance=0.5
    )
    seen, dt = standard(model, 256)
    wanted, found = exact.kalman_bucy(model, seen, dt), dense.dense_zakai(model, seen, dt)
    assert found.mean == pytest.approx(wanted.mean, abs=3e-4)
    assert found.covariance == pytest.approx(wanted.covariance, abs=3e-4)


@pytest.mark.parametrize(
    "model",
    [
        sv.DiscreteModel(sp.sin(x) + w / 1000, x, noise=1e-4, mean=0, covariance=1),
        sv.DiffusionModel(-sp.sin(x), 1, x, mean=0, covariance=1e-8),
    ],
)
def test_a_grid_that_cannot_resolve_the_density_gives_no_verdict(model):
    claim = sv.filter_scheme(models=model.kind, samples=0.5)
    result = sv.verify(claim(sv.schemes.particle_filter.function), model, workers=1)
    assert result.verdict == "inconclusive"
    assert "too narrow for it. Give the model a box=" in str(result)
