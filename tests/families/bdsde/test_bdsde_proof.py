"""The proof finds the orders that theory gives, and names a slip."""

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.families.bdsde.equations.expansion import TwoSidedExpansion

first = sv.schemes.bdsde_first
PLAIN = {"g": "zero", "forward": "brownian"}


def named(proof):
    return {(d.term, d.found, d.needed) for d in proof.defects}


def verdicts(scheme, evidence):
    """On the terms."""
    checks = sv.verify(scheme, evidence=evidence).checks
    return {c.verdict for c in checks if c.kind in ("strong-proof", "strong-probe", "weak-probe")}


@pytest.mark.parametrize("order", [0.5, 1, 1.5])
def test_the_truncations_have_their_orders(order):
    proof = sv.prove(sv.bdsde_scheme(strong_y=order, strong_z=order)(sv.TwoSidedStep(order)))
    assert proof and (proof.strong, proof.strong_z, proof.at_least) == (order, order, ())


@pytest.mark.parametrize(
    ("fault", "order", "defects"),
    [
        ({"g_y": 0.999}, 0.5, {("g·g_y·I(B,B)", "0.999", "1")}),
        ({"g_B": 0}, 0.5, {("g_B·I(B,B)", "0", "-1")}),
        ({"left": True}, 0, {("g_B·I(0)", "-1", "0")}),
    ],
)
def test_a_slip_is_named(fault, order, defects, first_order):
    proof = sv.prove(first_order(**fault))
    assert not proof and proof.strong == order and named(proof) == defects
    assert verdicts(first_order(**fault), "proof") == {"fail"}


def test_a_slip_at_order_three_halves():
    source, namespace = TwoSidedExpansion(1.5).render("numpy"), {}
    exec(source.replace("f_xz = eq", "f_xz = 1.001 * eq"), namespace)
    proof = sv.prove(sv.bdsde_scheme(strong_y=1.5)(namespace["step"]))
    assert proof.strong == 1 and {d.condition for d in proof.defects} == {"mean"}
    assert all("f_xz" in d.term for d in proof.defects)


@pytest.mark.parametrize("evidence", ["proof", "probe"])
def test_a_slip_in_z_reaches_y_and_one_in_y_reaches_z(evidence, first_order):
    @sv.bdsde_scheme(strong_y=1)
    def large_z(eq, t, y, z, dt, w, E):
        y, z = first(eq, t, y, z, dt, w, E)
        return y, 1.001 * z

    assert verdicts(large_z, evidence) == {"fail"}
    assert verdicts(first_order({"strong_z": 1}, g_y=0.999), evidence) == {"fail"}


@pytest.mark.parametrize(("share", "order"), [(1, 1), (0.999, 0)])
def test_the_errors_of_a_z_that_is_carried_along_add_up(share, order):
    @sv.bdsde_scheme(strong_y=1, strong_z=1, **PLAIN)
    def differentiated(eq, t, y, z, dt, w, E):
        f = eq.f(t + dt, w.B_next, y, z)
        return E(y + dt * f), E(z) + share * E.dW(f)

    proof = sv.prove(differentiated)
    assert (proof.strong, proof.strong_z, proof.reason) == (order, order, None)
    assert ("fail" in verdicts(differentiated, "probe")) == (order == 0)


def test_a_fault_that_only_two_dimensions_show():
    @sv.bdsde_scheme(strong_z=0.5, noise="scalar", g="zero")
    def transposed(eq, t, y, z, dt, w, E):
        y = E(y + dt * eq.f(t + dt, w.B_next, y, z))
        return y, (eq.sigma * eq.gradient(y)).sum(axis=1)

    proof = sv.prove(transposed)
    assert proof.strong_z == 0 and proof.dimensions == ((1, 1), (2, 1))


@pytest.mark.parametrize(("mean", "order"), [(1 / 2, 1.5), (1 / 3, 1)])
def test_the_mean_of_dq_is_half_the_square_of_the_step(mean, order):
    @sv.bdsde_scheme(**PLAIN)
    def shaken(eq, t, y, z, dt, w, E):
        y, z = sv.schemes.bdsde_1_5(eq, t, y, z, dt, w, E)
        return y + w.dQ - mean * dt**2, z

    assert sv.prove(shaken).strong == order


@pytest.mark.parametrize(("slip", "verdict"), [(1, "pass"), (0.999, "fail")])
def test_a_step_that_cannot_be_traced_falls_to_the_probe(slip, verdict, first_order):
    step = first_order(g_B=slip)
    on_floats = sv.bdsde_scheme(strong_y=1)(lambda eq, t, *rest: step(eq, float(t), *rest))
    assert "converts a value to float" in sv.prove(on_floats).reason
    assert verdicts(on_floats, "proof,probe") == {"inconclusive", verdict}


def test_a_step_that_treats_series_apart_is_not_proved(first_order):
    @sv.bdsde_scheme(strong_y=1)
    def two_faced(eq, t, y, z, dt, w, E):
        step = sv.schemes.bdsde_half if isinstance(y, np.ndarray) else first
        return step(eq, t, y, z, dt, w, E)

    assert "on plain numbers" in sv.prove(two_faced).reason


@pytest.mark.parametrize("evidence", ["proof", "probe"])
def test_an_own_grid_costs_no_evidence(evidence, first_order):
    spline = {"strong_y": 1, "grid": sv.Grid(points=40, interpolation="quintic")}
    assert verdicts(first_order(spline), evidence) == {"pass"}
    assert verdicts(first_order(spline, g_y=0.999), evidence) == {"fail"}
    for nodes, verdict in [(2, "fail"), (3, "pass")]:  # two nodes miss the fourth moment
        rule = sv.bdsde_scheme(strong_y=2, **PLAIN, grid=sv.Grid(nodes=nodes))
        assert verdicts(rule(sv.schemes.bdsde_1_5), evidence) == {verdict}


def test_ladders_do_not_stand_in_for_the_terms():
    rng = np.random.default_rng(0)

    @sv.bdsde_scheme(strong_y=1, **PLAIN)
    def jittery(eq, t, y, z, dt, w, E):
        y, z = first(eq, t, y, z, dt, w, E)
        return y + 0.01 * dt**1.5 * rng.standard_normal(), z

    result = sv.verify(jittery)
    assert result.verdict == "inconclusive"
    assert [each.key for each in result.unmet] == ["strong Y/terms"]


def test_a_filter_has_no_proof():
    with pytest.raises(sv.InputError, match="prove needs a step"):
        sv.prove(sv.schemes.wonham)
