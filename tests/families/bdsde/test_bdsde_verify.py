"""Correct schemes pass, and each check fails a wrong one."""

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.core.errors import InputError
from sdeverify.families.bdsde.checks.limit import limit_covariance
from sdeverify.families.bdsde.simulation.grid import Mesh
from sdeverify.families.bdsde.simulation.view import Path
from sdeverify.noise.brownian import Source

t, x, y, z, B, B_T = sp.symbols("t x y z B B_T")
half, first, three_halves = sv.schemes.bdsde_half, sv.schemes.bdsde_first, sv.schemes.bdsde_1_5
LADDER = {"evidence": "ladder", "budget": 0.5}


def failures(result):
    return [check for check in result.checks if check.verdict == "fail"]


def test_a_step_written_by_hand_passes(first_order):
    result = sv.assert_order(first_order({"strong_y": 1, "strong_z": 1, "weak_y": 1}))
    for claim in result.claims:
        assert result.found(claim) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("scheme", [half, first, three_halves])
@pytest.mark.long
def test_built_in_schemes_meet_their_local_conditions(scheme):
    result = sv.verify(scheme, evidence="probe")
    assert {c.claim for c in result.checks if c.verdict == "pass"} == set(scheme.claims) - {
        "limit law"
    }
    assert result.verdict == "inconclusive"  # the conditions are only necessary


@pytest.mark.parametrize(
    ("fault", "claim", "order", "defects"),
    [
        ({"g_B": 0}, "strong Y", 0.5, {("g_B·I(B,B)", "0", "-1")}),
        ({"g_y": 0}, "strong Y", 0.5, {("g·g_y·I(B,B)", "0", "1")}),
        ({"g_y": 0.99}, "strong Y", 0.5, {("g·g_y·I(B,B)", "0.99", "1")}),
        (
            {"g_B": -1, "g_y": -1},
            "strong Y",
            0.5,
            {("g_B·I(B,B)", "1", "-1"), ("g·g_y·I(B,B)", "-1", "1")},
        ),
        ({"sigma": False}, "strong Z", 0, set()),
    ],
)
def test_faulty_first_order_schemes_fail_the_probe(fault, claim, order, defects, first_order):
    scheme = first_order({claim.lower().replace(" ", "_"): 1}, **fault)
    (check,) = failures(sv.verify(scheme, evidence="probe"))
    assert (check.claim, check.order) == (claim, order)
    assert {(d.term, d.found, d.needed) for d in check.defects} == defects


@pytest.mark.long
def test_the_half_order_scheme_fails_order_one_on_5_48():
    *_, check = failures(
        sv.verify(sv.bdsde_scheme(strong_y=1)(half), "bao_periodic", evidence="ladder")
    )
    assert check.problem == "bao_periodic" and check.order == pytest.approx(0.5, abs=0.12)


def test_z_is_judged_apart_from_y():
    @sv.bdsde_scheme(strong_y=1, strong_z=1)
    def rough_z(eq, t, y, z, dt, w, E):
        y, z = first(eq, t, y, z, dt, w, E)
        return y, z + w.dB

    result = sv.verify(rough_z, "bao_periodic", **LADDER)
    assert {c.claim: c.verdict for c in result.checks} == {"strong Y": "pass", "strong Z": "fail"}


@pytest.mark.long
def test_weak_order_two_fails_a_first_order_scheme():
    scheme = sv.bdsde_scheme(weak_y=2, weak_z=2)(first)
    result = sv.verify(scheme, "bao_periodic")
    kinds = {(c.kind, c.claim) for c in failures(result)}
    assert kinds == {(f"weak-{kind}", f"weak {v}") for kind in ("probe", "ladder") for v in "YZ"}


def test_a_scheme_that_ignores_dz_is_caught():
    @sv.bdsde_scheme(strong_y=1.5)
    def without_dz(eq, t, y, z, dt, w, E):
        w.dZ = w.dB * dt / 2
        return three_halves(eq, t, y, z, dt, w, E)

    (check,) = failures(sv.verify(without_dz, evidence="probe"))
    assert (check.problem, check.order) == ("bdsde_memory", 1)


@pytest.mark.long
def test_general_noise_needs_the_areas():
    @sv.bdsde_scheme(strong_y=1, noise="general")
    def with_areas(eq, t, y, z, dt, w, E):
        right = (t + dt, w.B_next, y, z)
        g = eq.g(*right)
        rates = g[:, None] * eq.g_dy(*right) - eq.g_dB(*right).swapaxes(0, 1)
        phi = y + eq.f(*right) * dt + (g * w.dB).sum(0) + (rates * w.I).sum((0, 1))
        return E(phi), E.dW(phi) / dt

    sv.assert_order(with_areas, "bdsde_area", evidence="probe,ladder")
    without = sv.bdsde_scheme(strong_y=1, noise="general")(first)
    (check,) = failures(sv.verify(without, evidence="probe"))
    assert (check.problem, check.order) == ("bdsde_area", 0.5)


def test_a_problem_without_an_exact_solution():
    problem = sv.BDSDE(
        f=z / 2, g=y * sp.cos(x), terminal=sp.cos(x), sigma=0.8, T=0.5, period=2 * sp.pi
    )
    result = sv.assert_order(sv.bdsde_scheme(strong_y=1)(first), problem, uniform=True, **LADDER)
    assert result.found("strong Y") == pytest.approx(1, abs=0.12)


@pytest.mark.long
def test_bounded_domain_and_the_largest_error_over_time():
    scheme = sv.bdsde_scheme(strong_y=1, bounded=True)(first)
    result = sv.assert_order(scheme, "bao_bounded", uniform=True, **LADDER)
    assert result.found("strong Y") == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("claimed", "verdict"), [(1, "pass"), (1.5, "fail")])
@pytest.mark.long
def test_the_mean_exit_time_has_order_one(claimed, verdict):
    problem = sv.BDSDE(f=1, exact=x * (1 - x), domain=(0, 1))
    scheme = sv.bdsde_scheme(strong_y=claimed, strong_z=1, weak_z=1, bounded=True)(first)
    result = sv.verify(scheme, problem, evidence="ladder")
    assert result.verdict == verdict
    assert result.found("strong Y") == pytest.approx(1, abs=0.05)


@pytest.mark.long
def test_a_narrow_domain_with_a_backward_noise(first_order):
    problem = sv.BDSDE.manufactured(sp.exp(x) * sp.cos(B + t), f=z / 2, g=y / 2, domain=(0, 1))
    claims = {"strong_y": 1, "strong_z": 1, "bounded": True}
    sv.assert_order(first_order(claims), problem, evidence="ladder")
    assert sv.verify(first_order(claims, g_B=0), problem, evidence="ladder").verdict == "fail"


@pytest.mark.long
def test_a_ladder_starts_where_the_forward_step_is_stable():
    scheme = sv.bdsde_scheme(strong_y=1)(first)
    stiff = sv.BDSDE.manufactured(sp.sin(x + t), f=-y, drift=-20 * x)
    *_, check = sv.assert_order(scheme, stiff, evidence="ladder").checks
    assert check.order == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="too stiff for a ladder"):
        sv.verify(scheme, sv.BDSDE(drift=-1e6 * x, terminal=x), evidence="ladder")


@pytest.mark.parametrize(
    ("interpolation", "claimed", "verdict", "order"),
    [("linear", 2, "pass", 2), ("linear", 3, "fail", 2), ("cubic", 4, "pass", 4)],
)
def test_order_in_space(interpolation, claimed, verdict, order):
    result = sv.verify(
        sv.bdsde_scheme(space=claimed, grid=sv.Grid(interpolation=interpolation))(first)
    )
    assert result.verdict == verdict
    assert result.found("spatial") == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(("quadrature", "order"), [("gauss-hermite", 2), ("binomial", 1)])
@pytest.mark.long
def test_a_plain_bsde_with_each_quadrature(quadrature, order):
    scheme = sv.bdsde_scheme(strong_y=2, g="zero", grid=sv.Grid(quadrature=quadrature))(
        three_halves
    )
    result = sv.verify(scheme, budget=0.25)
    assert result.verdict == ("pass" if order == 2 else "fail")
    assert result.found("strong Y") == pytest.approx(order, abs=0.1)


def test_a_coarse_grid_is_reported_and_not_blamed_on_the_time_step():
    coarse = sv.bdsde_scheme(strong_y=1, grid=sv.Grid(points=12, interpolation="linear"))(first)
    result = sv.verify(coarse, "bao_periodic", budget=0.1)
    assert result.verdict == "inconclusive"
    assert "spatial error not negligible" in [h.name for c in result.checks for h in c.health]


@pytest.mark.long
def test_the_limit_law_holds_for_the_half_order_scheme_and_not_for_a_larger_error(first_order):
    (check,) = sv.assert_order(sv.bdsde_scheme(limit_law=True)(half)).checks
    assert check.values["whitened variance"] == pytest.approx(1, abs=0.1)
    assert len(check.figures) == 2
    larger = first_order({"limit_law": True}, g_B=-0.3, g_y=-0.3)
    (check,) = failures(sv.verify(larger, "bao_periodic"))
    assert check.values["whitened variance"] == pytest.approx(1.3**2, abs=0.15)


def test_the_limit_covariance_of_a_linear_equation():
    """With g = c·y, √N times the relative error has variance c⁴T²/2."""
    c, T = 0.5, 2
    u = sp.exp(c * (B_T - B) + (c**2 + 1) * t / 2) * sp.sin(x)
    problem = sv.BDSDE(g=c * y, exact=u, T=T, period=2 * sp.pi)
    path = Path(Source(np.random.default_rng(0), 1, 4).draw(T / 1024, 1024))
    found = limit_covariance(Mesh(problem, sv.Grid()), path, [np.array([1.0])])[0, 0]
    start = np.exp(c * path.final[0]) * np.sin(1)
    np.testing.assert_allclose(found, start**2 * c**4 * T**2 / 2, rtol=0.06)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (lambda eq, y, z, E: 1 / 0, "raised ZeroDivisionError"),
        (lambda eq, y, z, E: eq.g_prime, "eq has no g_prime"),
        (lambda eq, y, z, E: E(1.0), "E takes a field"),
        (lambda eq, y, z, E: y, "not the pair (y, z)"),
        (lambda eq, y, z, E: (y[0], z), "y of shape"),
        (lambda eq, y, z, E: (y, z[None]), "z of shape"),
        (lambda eq, y, z, E: (y * 1j, z), "not a real array"),
        (lambda eq, y, z, E: (y, z * np.nan), "NaN"),
    ],
)
def test_a_broken_step_is_named_with_the_problem_and_the_cause(body, cause):
    scheme = sv.bdsde_scheme(strong_y=1, name="broken")(
        lambda eq, t, y, z, dt, w, E: body(eq, y, z, E)
    )
    result = sv.verify(scheme)
    assert result.verdict == "fail"
    assert "broken on a generic equation" in str(result)
    assert cause in str(result)


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ({"strong_y": -1}, "strong_y must be an order"),
        ({"weak_y": 3}, 'forward="brownian"'),
        ({"noise": "diagonal"}, "noise must be one of"),
        ({"space": 2}, "that of a spline"),
        ({"limit_law": True, "g": "zero"}, "comes from the backward noise"),
    ],
)
def test_bad_claims_are_explained(claims, message):
    with pytest.raises(InputError, match=message):
        sv.bdsde_scheme(**claims)(first)
