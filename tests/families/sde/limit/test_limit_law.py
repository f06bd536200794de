"""`limit_law` from end to end."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.linalg import expm

import sdeverify as sv
from sdeverify.families.sde.limit import examination as limit

CHAIN = sv.problems.four_state_chain
A, (B,) = sv.Bilinear.of(CHAIN).A, sv.Bilinear.of(CHAIN).B
ZERO, AREA = 0 * A, (A @ B - B @ A) / 12**0.5


def mean_square(drift, driven, *fresh):
    """E|θ(T)|², from the linear equation for the second moments of (q, θ)."""
    a, unit = np.block([[A, ZERO], [drift, A]]), np.eye(8)
    columns = [np.block([[B, ZERO], [driven, B]])]
    columns += [np.block([[ZERO, ZERO], [source, ZERO]]) for source in fresh]
    generator = np.kron(a, unit) + np.kron(unit, a) + sum(np.kron(b, b) for b in columns)
    start = np.append(CHAIN.x0, np.zeros(4))
    return np.trace((expm(CHAIN.T * generator) @ np.kron(start, start)).reshape(8, 8)[4:, 4:])


@pytest.mark.parametrize(
    ("name", "sources"),
    [
        ("paradigm", (ZERO, ZERO, AREA)),
        ("clark", (ZERO, ZERO, AREA)),
        ("wong_zakai", ((B @ B @ A - 2 * B @ A @ B + A @ B @ B) / 12, ZERO, AREA)),
        ("milstein", (A @ A / 2, (A @ B + B @ A) / 2, AREA, B @ B @ B / 6**0.5)),
        ("euler", (ZERO, ZERO, B @ B / 2**0.5)),
    ],
)
@pytest.mark.long
def test_schemes_follow_their_laws_and_have_the_exact_ratios(name, sources):
    result = sv.limit_law(getattr(sv.schemes, name), CHAIN)
    exact = mean_square(*sources) / mean_square(ZERO, ZERO, AREA)
    exact *= result.steps / CHAIN.T if name == "euler" else 1
    assert result.verdict == "pass"
    assert result.efficient is (name in ("paradigm", "clark"))
    assert type(result.mse_ratio) is float
    assert result.mse_ratio == pytest.approx(exact, rel=0.08)
    assert result.mse_interval[0] <= result.mse_ratio <= result.mse_interval[1]
    assert sum(len(check.figures) for check in result.checks) == 3


@pytest.mark.long
def test_a_law_whose_variance_is_off_by_a_fifth_is_rejected(monkeypatch):
    law = limit.derive(sv.schemes.paradigm, sv.problems.manufactured_1d)
    fresh = tuple({term: c * 1.2**0.5 for term, c in source.items()} for source in law.fresh)
    monkeypatch.setattr(limit, "derive", lambda *_: replace(law, fresh=fresh))
    with pytest.raises(AssertionError, match=r"FAIL(.|\n)*variance"):
        sv.assert_limit_law(sv.schemes.paradigm, "manufactured_1d")


def test_the_paradigm_as_printed_keeps_order_1_and_is_not_efficient():
    def sixth_for_half(m, dt):
        return {
            (i, i, j): -m.B[i] @ m.B[i] @ m.B[j] / 3 for i, j in [(0, 1), (1, 0)] if len(m.B) > 1
        }

    step = partial(sv.schemes.perturbed_paradigm, perturbation=sixth_for_half)
    printed = sv.scheme(strong=1, efficient=True, noise="commutative", name="printed")(step)
    with pytest.raises(AssertionError, match="not efficient"):
        sv.assert_limit_law(printed, "two_channel_chain", steps=128)
    verdicts = {c.kind: c.verdict for c in sv.verify(printed, evidence="proof").checks}
    assert verdicts == {"strong-proof": "pass", "efficiency-proof": "fail"}


def test_a_bayes_estimate_under_the_measure_of_the_chain():
    def estimate(q):
        return (q[0] - q[2]) / q.sum(0)

    result = sv.assert_limit_law(sv.schemes.milstein, CHAIN, of=estimate, measure="chain")
    assert result.mse_interval[0] > 1.1


def test_weak_noise_does_not_hide_the_law_of_euler():
    problem = sv.Bilinear(-1.0, 0.1, 1.0)
    result = sv.limit_law(sv.schemes.euler, problem)
    assert (result.verdict, result.order, result.efficient) == ("pass", 0.5, False)
    assert result.mse_ratio == np.inf


@pytest.mark.long
def test_a_step_that_cannot_be_traced_is_compared_with_the_optimal_law():
    def opaque(name):
        def step(sde, t, x, dt, w):
            return np.maximum(getattr(sv.schemes, name)(sde, t, x, dt, w), -1e9)

        return sv.limit_law(sv.scheme(noise="1d")(step), "manufactured_1d")

    good, poor = opaque("paradigm"), opaque("euler")
    assert (good.verdict, good.efficient, good.law) == ("pass", True, None)
    assert (poor.verdict, poor.efficient) == ("inconclusive", False)
    assert poor.checks[1].verdict == "fail"
    assert poor.mse_ratio > 50


def test_a_seed_gives_one_result():
    run = partial(sv.limit_law, sv.schemes.milstein, "gbm", steps=64, paths=256, budget=1e-3)
    assert run(seed=1).checks == run(seed=1).checks != run(seed=2).checks
    assert run().verdict == "inconclusive"


def test_steps_that_do_not_converge_or_do_not_run_fail():
    broken = sv.scheme(noise="scalar")(lambda sde, t, x, dt, w: 1 / 0)
    for scheme, cause in [(broken, "ZeroDivision"), (sv.schemes.two_point_euler, "not converge")]:
        result = sv.limit_law(scheme, CHAIN)
        assert (result.verdict, result.efficient) == ("fail", False)
        assert cause in str(result)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scheme": print}, "Expected a scheme"),
        ({"problem": "nowhere"}, "no problem"),
        ({"problem": "hyperbolic"}, "not one"),
        ({"problem": "bilinear_general"}, "declared for commutative"),
        ({"problem": "bilinear_scalar", "measure": "chain"}, "not the filter of a Markov chain"),
        ({"measure": "P1"}, "measure must be"),
        ({"steps": 100}, "power of two"),
        ({"paths": 3}, "paths must be"),
        ({"of": np.sum}, "returned shape"),
        ({"of": lambda q: q[9]}, "raised IndexError"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(sv.InputError, match=cause):
        sv.limit_law(**{"scheme": sv.schemes.clark, "problem": CHAIN, **arguments})
