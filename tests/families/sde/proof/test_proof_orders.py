"""Schemes from the literature have their published orders, and slips in them are named."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core.errors import InputError
from sdeverify.families.sde.proof.orders import prove
from sdeverify.families.sde.proof.terms import local_error


def proved(step, noise="1d", calculus="ito", strong=None, weak=None, **parameters):
    declare = sv.scheme(noise=noise, calculus=calculus, strong=strong, weak=weak)
    return prove(declare(partial(step, **parameters)))


def orders(step, noise="1d", calculus="ito", **parameters):
    proof = proved(step, noise, calculus, strong=0.01, **parameters)
    assert proof.reason is None
    return proof.strong, proof.weak


def terms(proof):
    return {defect.term: (defect.found, defect.needed) for defect in proof.defects}


def times(b, dW):
    return np.einsum("ijp,jp->ip", b, dW)


def milstein(sde, t, x, dt, w, half=0.5, ito=1):
    a, b = sde.drift(t, x), sde.diffusion(t, x)
    return x + a * dt + b * w.dW + half * b * sde.diffusion_dx(t, x) * (w.dW**2 - ito * dt)


def euler_system(sde, t, x, dt, w):
    return x + sde.drift(t, x) * dt + times(sde.diffusion(t, x), w.dW)


def milstein_system(sde, t, x, dt, w, indices="iklp,ljp,jkp->ip", double=lambda w, dt: w.I):
    b, slope = sde.diffusion(t, x), sde.diffusion_dx(t, x)
    return euler_system(sde, t, x, dt, w) + np.einsum(indices, slope, b, double(w, dt))


def without_areas(w, dt):
    return 0.5 * (w.dW[:, None] * w.dW - dt * np.eye(len(w.dW))[:, :, None])


def diagonal_part(w, dt):
    return w.I * np.eye(len(w.dW))[:, :, None]


def slightly_off_the_diagonal(w, dt):
    return w.I + 1e-4 * (w.I - diagonal_part(w, dt))


def heun(sde, t, x, dt, w):
    first = euler_system(sde, t, x, dt, w)
    return (x + euler_system(sde, t + dt, first, dt, w)) / 2


def theta(sde, t, x, dt, w, weight=0.5):
    known = x + (1 - weight) * sde.drift(t, x) * dt + times(sde.diffusion(t, x), w.dW)
    y = x
    for _ in range(20):
        y = known + weight * sde.drift(t + dt, y) * dt
    return y


def platen_strong(sde, t, x, dt, w, c=(1, 1, 1, 1, 1, 1)):
    """Kloeden and Platen (11.2.1), with the stage times that time dependence needs."""
    a, b, root, s = sde.drift(t, x), sde.diffusion(t, x), np.sqrt(dt), t + dt
    up, down = x + a * dt + b * root, x + a * dt - b * root
    a_up, a_down = sde.drift(s, up), sde.drift(s, down)
    b_up, b_down = sde.diffusion(s, up), sde.diffusion(s, down)
    outer = sde.diffusion(s, up + b_up * root) - sde.diffusion(s, up - b_up * root)
    return (
        x
        + c[0] * b * w.dW
        + c[1] * (a_up - a_down) * w.dZ / (2 * root)
        + c[2] * (a_up + 2 * a + a_down) * dt / 4
        + c[3] * (b_up - b_down) * (w.dW**2 - dt) / (4 * root)
        + c[4] * (b_up - 2 * b + b_down) * (w.dW * dt - w.dZ) / (2 * dt)
        + c[5] * (outer - b_up + b_down) * (w.dW**2 / 3 - dt) * w.dW / (4 * dt)
    )


def platen_weak(sde, t, x, dt, w, law="three_point", areas=1):
    """Kloeden and Platen (15.1.3), for any noise."""
    a, b, root = sde.drift(t, x), sde.diffusion(t, x), math.sqrt(dt)
    m = b.shape[1]
    dW = root * getattr(w, law)(m)
    V = np.zeros((m, m, x.shape[-1]))
    for j in range(m):
        for r in range(j):
            V[j, r] = areas * dt * w.two_point()
            V[r, j] = -V[j, r]
    out = x + 0.5 * (sde.drift(t + dt, x + a * dt + times(b, dW)) + a) * dt
    for j in range(m):
        up, down = (sde.diffusion(t + dt, x + a * dt + s * root * b[:, j])[:, j] for s in (1, -1))
        out += (up + down + 2 * b[:, j]) * dW[j] / 4 + (up - down) * (dW[j] ** 2 - dt) / (4 * root)
        for r in set(range(m)) - {j}:
            up, down = (sde.diffusion(t, x + s * root * b[:, r])[:, j] for s in (1, -1))
            out += (up + down - 2 * b[:, j]) * dW[j] / 4
            out += (up - down) * (dW[j] * dW[r] + V[r, j]) / (4 * root)
    return out


THIRD = 0.3333333333333333
SRIW1 = {  # Rößler (2010), Table 5.2
    "A0": [[0, 0, 0, 0], [0.75, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]],
    "B0": [[0, 0, 0, 0], [1.5, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]],
    "A1": [[0, 0, 0, 0], [0.25, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0.25, 0]],
    "B1": [[0, 0, 0, 0], [0.5, 0, 0, 0], [-1, 0, 0, 0], [-5, 3, 0.5, 0]],
    "alpha": [THIRD, 0.6666666666666667, 0, 0],
    "beta": [
        [-1, 1.333333333333333, 0.6666666666666667, 0],
        [-1, 1.333333333333333, -THIRD, 0],
        [2, -1.333333333333333, -0.6666666666666667, 0],
        [-2, 1.666666666666667, -0.6666666666666667, 1],
    ],
}


def sri(sde, t, x, dt, w, tableau=SRIW1):
    A0, B0, A1, B1, alpha, beta = map(np.array, tableau.values())
    f, g, root = np.zeros((4, *x.shape)), np.zeros((4, *x.shape)), dt**0.5
    for i in range(4):
        H0 = x + np.tensordot(A0[i], f, 1) * dt + np.tensordot(B0[i], g, 1) * w.dZ / dt
        H1 = x + np.tensordot(A1[i], f, 1) * dt + np.tensordot(B1[i], g, 1) * root
        f[i] = sde.drift(t + A0[i].sum() * dt, H0)
        g[i] = np.einsum("iip->ip", sde.diffusion(t + A1[i].sum() * dt, H1))
    dW = w.dW
    noises = np.array([dW, (dW**2 - dt) / (2 * root), w.dZ / dt, (dW**3 - 3 * dt * dW) / (6 * dt)])
    return x + np.tensordot(alpha, f, 1) * dt + np.einsum("ns,nip,sip->ip", beta, noises, g)


def sra1(sde, t, x, dt, w, stage_time=0.75):
    early, late, a = sde.diffusion(t, x), sde.diffusion(t + dt, x), sde.drift(t, x)
    stage = x + 0.75 * a * dt + 1.5 * times(late, w.dZ) / dt
    drift = a / 3 + 2 / 3 * sde.drift(t + stage_time * dt, stage)
    return x + drift * dt + times(late, w.dW) + times(early - late, w.dZ) / dt


def taylor(sde, t, x, dt, w, second=0.5, swap=False):
    a, a1, a2, at = (getattr(sde, "drift" + d)(t, x) for d in ("", "_dx", "_dxx", "_dt"))
    b, b1, b2, bt = (getattr(sde, "diffusion" + d)(t, x) for d in ("", "_dx", "_dxx", "_dt"))
    I10, I01 = (w.dZ, dt * w.dW - w.dZ)[:: -1 if swap else 1]
    return (
        milstein(sde, t, x, dt, w)
        + a1 * b * I10
        + (bt + a * b1 + b * b * b2 / 2) * I01
        + b * (b * b2 + b1 * b1) * (w.dW**3 / 6 - dt * w.dW / 2)
        + (at / 2 + second * a * a1 + b * b * a2 / 4) * dt**2
    )


@pytest.mark.parametrize(
    ("step", "noise", "options", "expected"),
    [
        (milstein, "1d", {}, (1, 1)),
        (milstein, "1d", {"ito": 0}, (0, 0)),
        (milstein, "1d", {"ito": 0, "calculus": "stratonovich"}, (1, 1)),
        (milstein, "1d", {"calculus": "stratonovich"}, (0, 0)),
        (euler_system, "general", {}, (0.5, 1)),
        (euler_system, "additive", {}, (1, 1)),
        (milstein_system, "general", {}, (1, 1)),
        (milstein_system, "general", {"double": without_areas}, (0.5, 1)),
        (milstein_system, "commutative", {"double": without_areas}, (1, 1)),
        (milstein_system, "commutative", {"double": diagonal_part}, (0.5, 1)),
        (milstein_system, "commutative", {"double": slightly_off_the_diagonal}, (0.5, 1)),
        (milstein_system, "diagonal", {"double": diagonal_part}, (1, 1)),
        (milstein_system, "scalar", {"double": diagonal_part}, (1, 1)),
        (milstein_system, "commutative", {"indices": "iklp,ljp,kjp->ip"}, (1, 1)),
        (milstein_system, "commutative", {"indices": "lkip,ljp,jkp->ip"}, (0.5, 1)),
        (heun, "commutative", {"calculus": "stratonovich"}, (1, 1)),
        (heun, "general", {"calculus": "stratonovich"}, (0.5, 1)),
        (heun, "additive", {}, (1, 2)),
        (heun, "scalar", {}, (0, 0)),
        (theta, "general", {}, (0.5, 1)),
        (platen_strong, "1d", {}, (1.5, 2)),
        (platen_weak, "general", {}, (0, 2)),
        (platen_weak, "general", {"law": "normal"}, (0, 2)),
        (platen_weak, "general", {"law": "two_point"}, (0, 1)),
        (platen_weak, "general", {"areas": 1 + 1e-4}, (0, 1)),
        (platen_weak, "commutative", {"areas": 0}, (0, 2)),
        (sra1, "additive", {}, (1.5, 2)),
        (sra1, "additive", {"stage_time": 0}, (1, 1)),
        (taylor, "1d", {}, (1.5, 2)),
    ],
)
def test_known_orders(step, noise, options, expected):
    assert orders(step, noise, **options) == expected


@pytest.mark.parametrize(
    ("name", "expected"), [("taylor_1_5", (1.5, 2)), ("taylor_2", (2, 2)), ("paradigm", (1, 2))]
)
def test_generated_schemes_agree_with_the_independent_picard_expansion(name, expected):
    proof = prove(getattr(sv.schemes, name))
    assert (proof.strong, proof.weak, proof.at_least, proof.defects) == (*expected, (), ())


@pytest.mark.parametrize(("half", "found"), [(0.45, "0.9"), (0.50005, "1.0001"), (-0.5, "-1")])
def test_a_slip_in_milstein_is_named(half, found):
    proof = proved(milstein, strong=1, weak=1, half=half)
    assert (proof.strong, proof.weak) == (0.5, 1)
    assert terms(proof) == {"b·b'·I(1,1)": (found, "1")}
    assert f"the term b·b'·I(1,1) has coefficient {found}, should be 1" in str(proof)


@pytest.mark.parametrize(("place", "strong"), list(enumerate([0, 1, 0, 0.5, 1, 1])))
def test_a_slip_of_one_in_ten_thousand_shows_in_each_of_platens_terms(place, strong):
    assert orders(platen_strong, c=1 + 1e-4 * np.eye(6)[place])[0] == strong


def test_sriw1_has_weak_order_three_halves():
    # By hand: the stages bring a·b·b''·h^(3/2) times β1·v ΔW + β3·v ΔZ/h, with v = (A1 e)(B1 e).
    # Its covariance with b ΔW is of size h^(5/2), and nothing in the solution matches it.
    beta, v = np.array(SRIW1["beta"]), np.sum(SRIW1["A1"], 1) * np.sum(SRIW1["B1"], 1)
    assert beta[0] @ v + beta[2] @ v / 2 == pytest.approx(-1 / 4)
    proof = proved(sri, "diagonal", strong=1.5, weak=2)
    assert (proof.strong, proof.weak) == (1.5, 1.5)
    assert terms(proof)["φ''·a·b²·b''·h^(5/2)"] == ("-1/4", "0")


def test_a_slip_in_a_tableau_is_named():
    beta = np.array(SRIW1["beta"])
    beta[3] *= 1 + 1e-4
    proof = proved(sri, "diagonal", strong=1.5, tableau={**SRIW1, "beta": beta})
    assert terms(proof) == dict.fromkeys(["b²·b''·I(1,1,1)", "b·b'²·I(1,1,1)"], ("1.0001", "1"))


def test_a_fault_in_the_mean_alone():
    proof = proved(taylor, strong=1.5, second=0.4)
    assert (proof.strong, proof.weak) == (1, 1)
    assert terms(proof) == {"a·a'·h²": ("0.4", "1/2")}
    assert proof.defects[0].condition == "mean"


def test_swapped_integrals():
    proof = proved(taylor, strong=1.5, swap=True)
    assert (proof.strong, proof.weak) == (1, 2)
    assert terms(proof)["b·a'·I(1,0)"] == ("0", "1")
    assert terms(proof)["b·a'·I(0,1)"] == ("1", "0")


def test_transposes_are_named_in_systems():
    proof = proved(milstein_system, "general", strong=1, indices="iklp,ljp,kjp->ip")
    assert terms(proof)["b₂'·b₁·I(1,2)"] == ("0", "1")
    proof = proved(milstein_system, "scalar", strong=1, indices="lkip,ljp,jkp->ip")
    assert terms(proof) == {"b'·b·I(1,1)": ("0", "1"), "b'ᵀ·b·I(1,1)": ("1", "0")}


def test_a_term_that_is_no_differential_is_still_located():
    proof = proved(milstein_system, "scalar", strong=1, indices="ikip,ijp,jkp->ip")
    assert proof.strong == 0.5
    assert terms(proof) == {"I(1,1)": ("not made of elementary differentials", "b'·b")}


def test_a_weak_fault_is_named():
    # Two-point increments have fourth moment h², not 3h²: 1/24 in place of 1/8.
    proof = proved(platen_weak, "general", weak=2, law="two_point")
    assert terms(proof)["φ⁽⁴⁾·b⁴·h²"] == ("1/24", "1/8")


@pytest.mark.parametrize(
    ("step", "term"),
    [
        (lambda sde, t, x, dt, w: x + sde.drift(t, x) + sde.diffusion(t, x) * w.dW, "a"),
        (lambda sde, t, x, dt, w: x + sde.drift(t, x) / dt, "a·h⁻¹"),
        (lambda sde, t, x, dt, w: x + sde.diffusion(t, x) * w.normal(), "b·ξ1"),
    ],
)
def test_a_missing_dt_gives_order_zero(step, term):
    proof = proved(step, strong=0.5, weak=1)
    assert (proof.strong, proof.weak) == (0, 0)
    assert terms(proof) == {term: ("1", "0")}


def test_a_missing_x_is_named():
    proof = proved(lambda sde, t, x, dt, w: milstein(sde, t, x, dt, w) - x, strong=1)
    assert terms(proof) == {"x": ("0", "1")}


def test_missing_triple_integrals_cap_the_order():
    proof = prove(replace(sv.schemes.taylor_1_5, noise="general"))
    assert proof.strong == 0.5

    def with_areas(sde, t, x, dt, w):
        areas = milstein_system(sde, t, x, dt, w, double=lambda w, dt: w.I - without_areas(w, dt))
        return sv.schemes.taylor_1_5(sde, t, x, dt, w) + areas - euler_system(sde, t, x, dt, w)

    proof = proved(with_areas, "general", strong=1.5)
    assert proof.strong == 1
    assert "I(1,1,2)" in proof.defects[0].term
    assert "w does not offer the integral in b₃'·b₂'·b₁·I(1,2,3)" in str(proof)


def test_checks_pass_fail_and_note_a_better_order():
    scheme = sv.scheme(strong=1, weak=1, noise="1d")(taylor)
    strong, weak = sv.verify(scheme, evidence="proof").checks
    assert (strong.kind, strong.verdict, strong.interval) == ("strong-proof", "pass", (1.5, 1.5))
    assert "better than the 1 claimed" in weak.summary
    assert "1×1" in weak.summary
    strong, weak = sv.verify(
        replace(scheme, function=partial(milstein, half=0.45)), evidence="proof"
    ).checks
    assert (strong.verdict, strong.order, weak.verdict, weak.defects) == ("fail", 0.5, "pass", ())
    assert str(strong.defects[0]) in strong.summary


def test_a_claim_past_the_expansion_is_left_open(monkeypatch):
    monkeypatch.setattr("sdeverify.families.sde.proof.orders.DEPTHS", (4,))
    (check,) = sv.verify(sv.scheme(weak=2, noise="1d")(taylor), evidence="proof").checks
    assert check.status == "inconclusive"
    assert "at least 3/2" in check.summary


def test_an_undeclared_step_is_refused():
    with pytest.raises(InputError, match=r"sv\.scheme"):
        prove(milstein)


def test_local_error_of_euler():
    scheme = sv.scheme(noise="general")(euler_system)
    error = local_error(scheme, noises=2)
    table = {(str(term.differential), term.noise.word): term.coefficient for term in error}
    assert table["b₂'·b₁", (1, 2)] == pytest.approx(1)
    assert table["a''(b₂, b₂)", (0, 0)] == pytest.approx(0.5)
    assert sum(term.order == 1 for term in error) == 4
    assert {term.order for term in error} == {1, 1.5, 2}
