import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.core.errors import InputError
from sdeverify.families.filter.algorithms.implicit import invert
from sdeverify.families.filter.simulation.exact import reference_for
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning

x, w = sp.symbols("x w")
implicit = sv.schemes.implicit_filter
run = partial(implicit.run, check=False)  # the filter alone, with its own warnings


class WithoutJacobian(implicit.function):
    """The thesis's (3.11) as printed."""

    def volume_ratio(self, determinant):
        return 1.0


def exact(model, observations):
    return reference_for(model)[1](model, model.standardised(observations), 1.0)


@pytest.mark.long
def test_its_claims_hold():
    assert sv.verify(implicit).verdict == "pass"


def test_without_its_jacobian_it_fails():
    rate = replace(implicit.rates["nodes"], paths=16, effort=5)
    faulty = sv.filter_scheme(models="discrete", nodes=rate)(WithoutJacobian)
    assert sv.verify(faulty).verdict == "fail"


def test_the_error_without_the_jacobian_is_a_bias_in_the_mean():
    model = sv.problems.sine_map
    seen = model.simulate(5, paths=16).observations
    errors = [
        np.sqrt(np.mean((f.run(model, seen, samples=math.inf, check=False).mean[-1] - wanted) ** 2))
        for wanted in [exact(model, seen).mean]
        for f in (implicit, implicit.variant(WithoutJacobian))
    ]
    assert errors[0] < 1e-3 and errors[1] > 0.05


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize(("name", "nodes"), [("drifting_map", 300), ("plane_map", 80)])
def test_moments_and_density_are_those_of_bayes(name, nodes, adaptive):
    model = getattr(sv.problems, name)
    seen = model.simulate(2, paths=2).observations
    track = run(model, seen, nodes=nodes, samples=math.inf, points=5, adaptive=adaptive)
    wanted = exact(model, seen)
    points = np.random.default_rng(0).normal(size=(model.states, 20))
    assert track.mean[-1] == pytest.approx(wanted.mean, abs=0.01)
    assert track.covariance[-1] == pytest.approx(wanted.covariance, abs=0.02)
    assert track.density(points) == pytest.approx(wanted.density(points), abs=0.005)
    assert not track.density(points + 100).any()


def test_step_by_step_is_the_same_as_one_call():
    model = sv.problems.sine_map
    seen = model.simulate(4).observations
    running = implicit.start(model, seed=3, samples=20)
    means = [running.update(row).mean for row in seen]
    assert np.array_equal(means, run(model, seen, seed=3, samples=20).mean[1:])


def test_it_follows_a_long_record_far_from_its_start():
    model = sv.DiscreteModel(x + 50 + w / 2, x, mean=0, covariance=1)
    seen = model.simulate(400, paths=1).observations
    track, wanted = run(model, seen, samples=math.inf), exact(model, seen)
    assert track.mean[-1] == pytest.approx(wanted.mean, abs=0.01)
    assert track.covariance[-1] == pytest.approx(wanted.covariance, rel=0.01)


def test_a_decreasing_map_without_shocks():
    model = sv.DiscreteModel(1 - 1.2 * x, x, mean=0.3, covariance=1)
    variance = 1 / (1 + 1 / 1.2**2)
    mean = variance * (0.64 / 1.2**2 + 0.9)
    track = run(model, [0.9], samples=1)
    assert [track.mean[1, 0], track.covariance[1, 0, 0]] == pytest.approx([mean, variance], 2e-3)


def test_inversion_survives_where_plain_newton_diverges():
    model = sv.DiscreteModel(sp.atan(x) + w, x, mean=0, covariance=1)
    target, calm, guess = np.array([[0.2, -1.0, 2.0]]), np.zeros((1, 3)), np.full((1, 3), 9.0)
    with np.errstate(all="ignore"):
        found, slope = invert(model, 0, target, calm, guess, np.ones(1))
    assert found[0, :2] == pytest.approx(np.tan(target[0, :2]))
    assert slope[:2] == pytest.approx(np.cos(target[0, :2]) ** 2, rel=1e-4)
    assert np.isnan(found[0, 2])


@pytest.mark.parametrize(
    "transition", [40 * sp.tan(x + 10) + 50 * w, (x - 2) ** 2 + w, x + 2 * sp.sin(x) + w, w]
)
def test_a_map_that_is_not_invertible_is_refused(transition):
    model = sv.DiscreteModel(transition, 40 * x / (2000 + x), mean=2, covariance=1)
    with pytest.raises(InputError, match=r"invertible.*particle_filter"):
        run(model, [0.1])


def test_the_ships_map_folds_near_the_origin():
    model = sv.problems.circling_ship
    # The Jacobian's determinant is 1 + (αΔ)² − (βΔ/r²)².
    jacobian = model.transition(0, np.array([[0.30, 0.32], [0, 0]]), np.zeros((2, 1)), dx=1)
    assert np.sign(np.linalg.det(jacobian[:, :2].T)).tolist() == [-1, 1]
    with pytest.raises(InputError, match="invertible"):
        run(model, [0.8])
    assert run(model, [0.8], folded=0.1, samples=20).covariance[1, 0, 0] > 2


def test_mass_leaving_the_grid_is_reported():
    boxed = sv.DiscreteModel(x + 2 + w / 2, x, mean=0, covariance=0.5, box=(-6, 6))
    with pytest.raises(Breakdown, match="leaving the grid at t = 2"):
        run(boxed, [2, 4, 6], adaptive=False)
    with pytest.warns(FilterWarning, match="leaving the grid"):
        run(boxed, [30])


def test_collapsed_weights_are_reported():
    sharp = sv.DiscreteModel(x + w, x, noise=0.02, mean=0, covariance=1)
    with pytest.warns(FilterWarning, match="collapsed"):
        run(sharp, [0, 0], samples=math.inf, points=9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": 10**5}, "10,000,000,000 nodes"),
        ({"samples": 10**9}, "1,600,000,000,000 equations"),
        ({"nodes": 3}, "nodes must be"),
        ({"samples": 2.5}, "samples must be"),
        ({"width": 1}, "width must be"),
        ({"folded": -1}, "folded must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        implicit.start(sv.problems.plane_map, **options)


def test_unsupported_models_are_refused():
    with pytest.raises(InputError, match="DiffusionModel"):
        implicit.start(sv.problems.benes, 0.1)
    with pytest.raises(InputError, match="prior with a density"):
        implicit.start(sv.DiscreteModel(x + w, x, mean=0, covariance=0))
