"""Bilinear problems, their schemes, the chain behind a filter, and the gate on them."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from scipy import sparse
from scipy.linalg import expm

import sdeverify as sv
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.brownian import Source
from sdeverify.noise.chain import ChainSource, chain_of
from sdeverify.noise.widened import WidenedSource
from sdeverify.symbolic.matrices import dense

TWO = sv.problems.two_channel_chain
CHAIN = chain_of(TWO.name, TWO.matrices.A, TWO.matrices.B, TWO.x0)


def final(name, problem, steps=8, paths=5):
    source = Source(np.random.default_rng(0), problem.noises, paths)
    start, path = np.tile(problem.x0[:, None], paths), source.draw(problem.T / steps, steps)
    return Stepper(getattr(sv.schemes, name), problem).run(0.0, start, path, source.extra)[-1]


@pytest.mark.parametrize("problem", [TWO, sv.problems.birth_death_chain])
def test_wong_zakai_is_the_matrix_exponential(problem):
    m, dW = problem.matrices, np.array([[1.5], [-2.0]])[: problem.noises]
    exponent = sum(dense(B) * w - dense(B @ B) / 2 for B, (w,) in zip(m.B, dW, strict=True))
    found = sv.schemes.wong_zakai(problem, 0.0, problem.x0[:, None], 1.0, SimpleNamespace(dW=dW))
    np.testing.assert_allclose(found[:, 0], expm(dense(m.A) + exponent) @ problem.x0, rtol=1e-10)


def test_normalising_at_each_step_is_normalising_at_the_end():
    q = final("paradigm", TWO)
    np.testing.assert_allclose(final("normalised_paradigm", TWO), q / q.sum(0), rtol=1e-12)


def test_a_large_chain_stays_sparse_and_can_be_pickled():
    problem = sv.problems.birth_death_chain
    filtered = final("normalised_paradigm", problem, 64)
    np.testing.assert_allclose(filtered.sum(0), 1)
    assert sparse.issparse(problem.matrices.stratonovich)
    assert "drift" not in vars(problem)
    copy = pickle.loads(pickle.dumps(problem))
    np.testing.assert_array_equal(final("normalised_paradigm", copy, 64), filtered)
    generated = final("paradigm", problem, 64)
    np.testing.assert_allclose(generated / generated.sum(0), filtered, rtol=1e-9, atol=1e-15)
    with pytest.raises(sv.InputError, match="entries for each path"):
        problem.field("diffusion", dx=2)


def test_bilinear_coefficients_are_recognised_and_others_are_not():
    t, x = sp.symbols("t x")
    assert sv.Bilinear.of(sv.SDE(2 * x, x / 2, 1)).B[0] == 0.5
    for drift in (x + 1, t * x, sp.Abs(x), x + x**3 / 10**6):
        with pytest.raises(sv.InputError, match="not bilinear"):
            sv.Bilinear.of(sv.SDE(drift, x, 1))


@pytest.mark.parametrize(
    ("B", "noises"),
    [([[1, 0], [0, 2]], 1), ([[[1, 0], [0, 2]]] * 2, 2), ([np.eye(2)] * 3, 3), (sparse.eye(2), 1)],
)
def test_one_matrix_or_a_list(B, noises):
    assert sv.Bilinear(np.eye(2), B, [1, 1]).noises == noises


@pytest.mark.parametrize("B", [np.eye(3), "text", [], 1j * np.eye(2), np.nan * np.eye(2), None])
def test_bad_matrices(B):
    with pytest.raises(sv.InputError):
        sv.Bilinear(np.eye(2), B, [1, 1])


def test_the_chain_and_its_observation_have_the_right_means():
    source, m = ChainSource(np.random.default_rng(0), CHAIN, 100_000), TWO.matrices
    path = source.draw(0.5, 2).coarsened(1)
    # Occupation times and their integrals solve the forward equation, extended twice.
    chain = np.kron(np.diag([1, 0, 0]), m.A) + np.kron(np.eye(3, k=-1), np.eye(4))
    law, once, twice = (expm(chain) @ np.append(TWO.x0, np.zeros(8))).reshape(3, 4)
    signal = np.array([B.diagonal() for B in m.B])
    assert np.bincount(source.state) / 100_000 == pytest.approx(law, abs=0.006)
    assert path.dW[0].mean(-1) == pytest.approx(signal @ once, abs=0.015)
    assert path.dZ[0].mean(-1) == pytest.approx(signal @ twice, abs=0.009)


def test_the_filter_predicts_the_simulated_chain():
    source = ChainSource(np.random.default_rng(0), CHAIN, 20_000)
    start, stepper = np.tile(TWO.x0[:, None], 20_000), Stepper(sv.schemes.normalised_paradigm, TWO)
    p = stepper.run(0.0, start, source.draw(1 / 32, 32), source.extra)[-1]
    assert p[source.state, range(20_000)].mean() == pytest.approx((p**2).sum(0).mean(), abs=0.006)


def test_weights_undo_the_widening():
    source = WidenedSource(np.random.default_rng(0), 2, 50_000, spread=1.5)
    end = source.draw(0.25, 4).dW.sum(0)
    assert end.std() == pytest.approx(1.5, rel=0.02)
    assert np.mean(source.weights * np.exp(2 * end[0])) == pytest.approx(np.exp(2), rel=0.05)


def test_the_gate_names_a_fault_that_diagonal_matrices_hide():
    @sv.scheme(strong=1, noise="scalar", equation="bilinear")
    def transposed(sde, t, x, dt, w):
        m = sv.Bilinear.of(sde)
        (B,) = m.B
        return x + m.A @ x * dt + B @ x * w.dW + B.T @ B @ x * (w.dW**2 - dt) / 2

    result = sv.verify(transposed, evidence="proof,probe")
    assert [check.verdict for check in result.checks[:2]] == ["fail", "fail"]
    assert "b'·b·I(1,1) has coefficient 0, should be 1" in str(result)


@pytest.mark.long
def test_the_gate_checks_claims_of_efficiency():
    def verdict(name, noise="commutative"):
        claimed = sv.scheme(efficient=True, noise=noise)(getattr(sv.schemes, name))
        return sv.verify(claimed, evidence="proof").verdict

    assert verdict("clark") == "pass"
    assert verdict("wong_zakai") == "fail"
    # It beats the increments where noises do not commute, but the class has commuting ones too.
    assert verdict("milstein", "general") == "fail"


def test_a_normalised_scheme_is_judged_on_the_normalised_equation():
    unscaled = sv.scheme(strong=1, noise="scalar", equation="normalised")(sv.schemes.clark)
    assert sv.verify(unscaled, evidence="probe").verdict == "fail"
    assert sv.verify(sv.schemes.normalised_paradigm, evidence="probe").checks[0].verdict == "pass"


@pytest.mark.parametrize(
    "claim",
    [{"equation": "linear"}, {"efficient": 1}, {"equation": "bilinear", "noise": "additive"}],
)
def test_bad_claims(claim):
    with pytest.raises(sv.InputError):
        sv.scheme(**{"noise": "scalar", **claim})(print)
