import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core.settings import Settings
from sdeverify.families.sde.checks.strong import strong_on_given
from sdeverify.families.sde.simulation.reference import Splitting, reference_for
from sdeverify.noise.brownian import Source
from sdeverify.noise.streams import stream


def milstein_with(half, **claim):
    @sv.scheme(noise="1d", **(claim or {"strong": 1, "weak": 1}))
    def mine(sde, t, x, dt, w):
        a, b = sde.drift(t, x), sde.diffusion(t, x)
        return x + a * dt + b * w.dW + half * b * sde.diffusion_dx(t, x) * (w.dW**2 - dt)

    return mine


def of_kind(result, kind):
    return [check for check in result.checks if check.kind == kind]


def health(result):
    return {entry.name for check in result.checks for entry in check.health}


def test_every_kind_of_evidence_passes_milstein():
    result = sv.assert_order(milstein_with(0.5))
    kinds = [f"{mode}-{k}" for mode in ("strong", "weak") for k in ("proof", "probe", "ladder")]
    checks = [check for check in result.checks if "branch" not in check.kind]
    assert {check.kind for check in checks} == set(kinds)
    assert all(check.order == pytest.approx(1, abs=0.1) for check in checks)


@pytest.mark.parametrize("half", [0, 0.45])
@pytest.mark.parametrize("evidence", ["proof", "probe", "ladder"])
@pytest.mark.long
def test_each_kind_of_evidence_alone_fails_a_wrong_milstein(evidence, half):
    result = sv.verify(milstein_with(half, strong=1), evidence=evidence)
    assert result.verdict == "fail"
    assert result.found("strong") == pytest.approx(0.5, abs=0.15)


def test_a_failure_names_the_order_and_the_term():
    with pytest.raises(AssertionError, match="claims strong order 1, has 1/2") as failure:
        sv.assert_order(milstein_with(0.45))
    assert "b·b'·I(1,1) has coefficient 0.9, should be 1" in str(failure.value)


def test_a_seed_repeats_and_another_differs():
    scheme = milstein_with(0.5)
    assert sv.verify(scheme, seed=5) == sv.verify(scheme, seed=5) != sv.verify(scheme, seed=6)


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda sde, t, x, dt, w: 1 / 0, "raised ZeroDivisionError"),
        (lambda sde, t, x, dt, w: w.dB, "raised AttributeError"),
        (lambda sde, t, x, dt, w: x[:3], r"returned shape (3,)"),
        (lambda sde, t, x, dt, w: None, "returned None"),
        (lambda sde, t, x, dt, w: x * np.nan, "NaN"),
        (lambda sde, t, x, dt, w: exit(0), "raised SystemExit"),
    ],
)
def test_a_broken_step_fails_with_its_cause(step, cause):
    result = sv.verify(sv.scheme(strong=1, noise="1d", name="broken")(step))
    assert result.verdict == "fail"
    assert any(f"broken on {c.problem}" in c.summary and cause in c.summary for c in result.checks)


def test_a_step_may_change_its_arguments_in_place():
    @sv.scheme(strong=0.5, weak=1, noise="1d")
    def in_place(sde, t, x, dt, w):
        noise, a = w.dW, sde.drift(t, x)
        noise *= sde.diffusion(t, x)
        a *= dt
        x += a + noise
        return x

    sv.assert_order(in_place)


def test_no_claim_is_not_a_pass():
    assert sv.verify(milstein_with(0.5, strong=None)).verdict == "inconclusive"


@pytest.mark.parametrize(
    "options",
    [
        {"seed": -1},
        {"budget": "huge"},
        {"norm": 0.5},
        {"evidence": "slope"},
        {"problems": []},
        {"problems": "nowhere"},
        {"problems": "clark_cameron"},
        {"problems": [3]},
    ],
)
def test_bad_settings(options):
    with pytest.raises(sv.InputError):
        sv.verify(milstein_with(0.5), **options)


@pytest.mark.parametrize("options", [{"norm": 1}, {"norm": 4}, {"uniform": True}])
@pytest.mark.parametrize(("half", "verdict"), [(0.5, "pass"), (0, "fail")])
@pytest.mark.long
def test_norms(options, half, verdict):
    scheme = milstein_with(half, strong=1)
    assert sv.verify(scheme, "manufactured_1d", evidence="ladder", **options).verdict == verdict


@pytest.mark.long
def test_the_uniform_norm_sees_an_error_that_is_gone_by_the_end():
    @sv.solver(strong=1, noise="1d")
    def detour(sde, times, x0, ws):
        states = [x0]
        for t, w in zip(times, ws, strict=False):
            states.append(milstein_with(0.5)(sde, t, states[-1], times[1], w))
        return np.array(states) + np.sqrt(times[1]) * np.sin(np.pi * times / times[-1])[:, None]

    assert sv.verify(detour, "manufactured_1d").verdict == "pass"
    assert sv.verify(detour, "manufactured_1d", uniform=True).verdict == "fail"


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("milstein", "four_state_chain"),
        ("milstein", "hyperbolic"),
        ("euler", "gbm"),
        ("platen_1_5", "zero_drift"),
        ("euler", "hyperbolic"),
        ("implicit_theta", "stiff"),
        ("tamed_euler", "superlinear"),
    ],
)
@pytest.mark.long
def test_ladders_on_other_problems(name, problem):
    built_in = getattr(sv.schemes, name)
    scheme = sv.scheme(strong=built_in.strong, noise=built_in.noise)(built_in)
    (check,) = strong_on_given(scheme, getattr(sv.problems, problem), Settings())
    assert check.verdict == "pass"


def test_a_problem_solved_exactly_meets_its_own_obligation_and_no_other():
    scheme = sv.scheme(strong=1, noise="general")(sv.schemes.milstein)
    result = sv.assert_order(scheme, "clark_cameron")
    assert "scheme exact on this problem" in health(result)
    assert result.checks[-1].obligations == ("strong/run/clark_cameron",)


@pytest.mark.parametrize(
    ("name", "order"), [("manufactured_commutative", 1.5), ("manufactured_general", 1)]
)
def test_the_splitting_reference_has_its_order(name, order):
    problem, paths = getattr(sv.problems, name), 400
    path = Source(stream(0, name), problem.noises, paths).draw(1 / 64, 64)
    exact = reference_for(problem, paths).advance(0.0, path, 1)
    fine, coarse = (Splitting(problem, paths, k).advance(0.0, path, 1) - exact for k in (1, 4))
    assert np.log2(coarse.std() / fine.std()) / 2 == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("problem", ["superlinear", "square_root"])
@pytest.mark.long
def test_euler_is_not_green_on_hard_problems(problem):
    scheme = sv.scheme(strong=0.5, noise="1d")(sv.schemes.euler)
    result = sv.verify(scheme, problem)
    assert result.verdict != "pass"
    assert "non-finite paths" in health(result)


def test_increments_alone_give_order_one_half_on_clark_cameron():
    scheme = sv.scheme(strong=1, noise="general", calculus="stratonovich")(sv.schemes.heun)
    (check,) = strong_on_given(scheme, sv.problems.clark_cameron, Settings())
    assert (check.verdict, check.order) == ("fail", pytest.approx(0.5, abs=0.08))


@pytest.mark.long
def test_a_blind_problem_is_named_and_does_not_hide_the_fault():
    @sv.scheme(strong=1.5, noise="scalar")
    def timeless(sde, t, x, dt, w):
        frozen = type("Frozen", (), {})()
        frozen.drift, frozen.diffusion = (
            lambda _, y: sde.drift(t, y),
            lambda _, y: sde.diffusion(t, y),
        )
        return sv.schemes.platen_1_5(frozen, t, x, dt, w)

    result = sv.verify(timeless, "gbm")
    assert [c.verdict for c in of_kind(result, "strong-ladder") if c.problem == "gbm"] == ["pass"]
    assert "problem blind to a term" in health(result)
    assert result.verdict == "fail"


@pytest.mark.parametrize("exact", [None, lambda t, W: np.sinh(W + t)])
@pytest.mark.parametrize(("half", "verdict"), [(0.5, "pass"), (0, "fail")])
@pytest.mark.long
def test_problems_given_as_numpy_functions(exact, half, verdict):
    problem = sv.SDE(
        lambda t, x: x / 2 + np.hypot(1, x), lambda t, x: np.hypot(1, x), 0.0, exact=exact, T=0.5
    )
    assert sv.verify(milstein_with(half, strong=1), problem, evidence="ladder").verdict == verdict


def adams_bashforth(half, **claim):
    @sv.solver(noise="1d", **claim)
    def two_step(sde, times, x, ws):
        dt, before = times[1] - times[0], sde.drift(times[0], x)
        for t, w in zip(times, ws, strict=False):
            a, b = sde.drift(t, x), sde.diffusion(t, x)
            x = (
                x
                + (1.5 * a - 0.5 * before) * dt
                + b * w.dW
                + 2 * half * b * sde.diffusion_dx(t, x) * w.I
            )
            before = a
        return x

    return two_step


@pytest.mark.long
def test_a_multi_step_solver_is_probed_and_run():
    result = sv.assert_order(adams_bashforth(0.5, strong=1, weak=1))
    passed = {check.kind for check in result.checks if check.verdict == "pass"}
    assert passed >= {"strong-probe", "weak-probe", "strong-ladder", "weak-ladder"}
    assert sv.verify(adams_bashforth(0.495, strong=1), evidence="probe").verdict == "fail"


def test_a_step_with_its_own_randomness_has_no_strong_order():
    rng = np.random.default_rng(0)

    @sv.scheme(strong=0.5, noise="1d")
    def own_noise(sde, t, x, dt, w):
        return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * rng.normal(0, dt**0.5, x.shape)

    result = sv.verify(own_noise, budget="quick")
    assert result.verdict == "fail"
    verdicts = {check.kind: check.verdict for check in result.checks}
    assert (verdicts["strong-proof"], verdicts["strong-ladder"]) == ("inconclusive", "fail")
    assert verdicts["strong-probe"] != "pass"
