"""A run that is off says so, and names a cure that works. The truth here is a dense grid."""

import ast
import re

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.filter.simulation.exact import reference_for
from sdeverify.families.filter.simulation.witness import witness
from sdeverify.filters import Breakdown, FilterWarning

x, w = sp.symbols("x w")
WELL = sv.DiffusionModel(x - x**3, 0.7, x, noise=0.3, mean=0, covariance=1)
BISTABLE = sv.DiscreteModel(x / 2 + sp.tanh(x) + 0.6 * w, x, noise=1.5, mean=0, covariance=2)
pytestmark = pytest.mark.filterwarnings("error::sdeverify.filters.FilterWarning")


def exact(model, rows, dt):
    found = reference_for(model, 2)[1](model, model.standardised(rows[..., None]), dt)
    return found.mean[0, 0], found.covariance[0, 0, 0] ** 0.5


def error(track, model, rows, dt):
    mean, deviation = exact(model, rows, dt)
    return abs(track.mean[-1, 0] - mean) / deviation


def keywords(message):
    pairs = re.findall(r"(\w+)=([\d.]*\d)", str(message).partition("on this record:")[2])
    return {key: ast.literal_eval(value) for key, value in pairs}


@pytest.mark.parametrize(
    ("model", "dt"), [(WELL, 0.1), (sv.problems.timed_correlation, 0.05), (BISTABLE, 1)]
)
def test_the_witness_is_right_to_within_its_error_even_at_a_long_step(model, dt):
    rows = model.simulate(12, dt).observations
    said = witness(model, model.standardised(rows[..., None]).swapaxes(1, 2), dt, 2048)
    truth = exact(model, rows, dt)
    assert (said.errors[-1] < 0.02 * truth[1]).all()
    assert (
        np.abs(said.values[-1, :, 0] - truth) < 3 * said.errors[-1, :, 0] + truth[1] / 100
    ).all()


def test_a_filter_that_is_right_is_left_in_peace():
    rows = WELL.simulate(100, 0.005).observations
    for scheme in (sv.schemes.wiener_chaos, sv.schemes.bsde_filter):
        assert error(scheme.run(WELL, rows, 0.005), WELL, rows, 0.005) < 0.1


@pytest.mark.parametrize(("shift", "warns"), [(0.03, False), (0.11, True)])
@pytest.mark.parametrize("model", [BISTABLE, sv.problems.kalman_1d])
def test_the_line_is_at_a_tenth_of_a_deviation(model, shift, warns):
    @sv.filter_scheme(models="discrete", nodes=2)
    class shifted(sv.schemes.implicit_filter.function):
        def posterior(self):
            found = super().posterior()
            return sv.Posterior(found.mean + shift * found.covariance[0] ** 0.5, found.covariance)

    rows = model.simulate(5).observations
    shifted.run(model, rows, samples=np.inf)  # a user's filter is checked only on request
    if not warns:
        shifted.run(model, rows, samples=np.inf, check=True)
        return
    with pytest.warns(FilterWarning, match=r"shifted (is|may be) off.*use particle_filter"):
        shifted.run(model, rows, samples=np.inf, check=True)


def test_a_gaussian_filter_is_sent_to_one_that_sees_both_peaks():
    rows = np.array([[2.0], [-0.2], [0.4]])
    with pytest.warns(FilterWarning, match=r"is off.*use particle_filter") as said:
        first = sv.schemes.extended_kalman.run(BISTABLE, rows)
    cured = sv.schemes.particle_filter.run(BISTABLE, rows, **keywords(said[-1].message))
    assert error(cured, BISTABLE, rows, 1) < 0.1 < error(first, BISTABLE, rows, 1)


def test_a_long_step_is_cured_by_substeps():
    model = sv.DiffusionModel(12, 1, x, noise=0.5, mean=0, covariance=0.5, T=2)
    rows, scheme = model.simulate(20, 0.05).observations, sv.schemes.extended_kalman
    with pytest.warns(FilterWarning, match=r"pass substeps") as said:
        first = scheme.run(model, rows, 0.05)
    cured = scheme.run(model, rows, 0.05, **keywords(said[-1].message))
    assert error(cured, model, rows, 0.05) < 0.1 < error(first, model, rows, 0.05)
    assert cured.times == pytest.approx(first.times)


def test_a_breakdown_names_a_box_that_works():
    def model(box=None):
        return sv.DiffusionModel(3, 0.5, x, mean=0, covariance=0.5, box=box)

    rows, scheme = model().simulate(200, 0.02).observations, sv.schemes.bsde_filter
    with pytest.raises(Breakdown, match=r"leaving the grid.*give the model box=") as raised:
        scheme.run(model(), rows, 0.02)
    boxed = model(ast.literal_eval(re.search(r"box=(\[\[.*\]\])", str(raised.value))[1]))
    assert error(scheme.run(boxed, rows, 0.02, **keywords(raised.value)), boxed, rows, 0.02) < 0.1


def test_a_record_that_the_witness_cannot_follow_is_no_pass():
    with pytest.warns(FilterWarning, match=r"No cure could be confirmed"):
        sv.schemes.extended_kalman.run(BISTABLE, [0, 90])


def test_each_of_several_records_is_checked():
    @sv.filter_scheme(models="discrete", exact_on_linear=True)
    class deaf_to_one(sv.filters.Linearised):
        def update(self, t, y):
            super().update(t, sv.Observed(y.dt, y.fine * [1, 0, 1]))

    with pytest.warns(FilterWarning, match="on record 1"):
        deaf_to_one.run(sv.problems.kalman_1d, np.ones((3, 1, 3)), check=True)


@pytest.mark.parametrize(
    ("name", "options"), [("bsde_filter", {"order": 0.5}), ("wiener_chaos", {"chaos": 1})]
)
def test_substeps_converge_even_for_a_step_that_relies_on_the_squares_of_dy(name, options):
    model = sv.DiffusionModel(-x, 1, [x, sp.sin(x)], noise=0.7, mean=0.5, covariance=0.5)
    rows = model.simulate(10, 0.05).observations
    run = getattr(sv.schemes, name).run
    track = run(model, rows, 0.05, substeps=64, check=False, **options)
    assert error(track, model, rows, 0.05) < 0.02
    plain = sv.schemes.wiener_chaos.run(model, rows, 0.05, check=False)
    assert track.log_likelihood == pytest.approx(plain.log_likelihood, abs=0.02)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (WELL, {"dt": 0.1, "substeps": 2}, "1, or 4 or more"),
        (WELL, {"dt": 0.1, "substeps": 0.5}, "substeps must be"),
        (BISTABLE, {"substeps": 4}, "discrete time"),
    ],
)
def test_bad_substeps_are_named(model, options, message):
    with pytest.raises(sv.InputError, match=message):
        sv.schemes.particle_filter.run(model, [0.1], **options)
