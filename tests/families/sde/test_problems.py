import pickle

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.core.settings import Settings
from sdeverify.families.sde.checks.blind import unseen_terms
from sdeverify.families.sde.checks.strong import strong_ladder
from sdeverify.families.sde.equations.coefficients import Equation

t, x, y, x1, x2, W, W1, W2, Z = sp.symbols("t x y x1 x2 W W1 W2 Z")
CLASSES = ["1d", "additive", "scalar", "diagonal", "commutative", "general"]


@pytest.mark.parametrize(
    ("diffusion", "noise"),
    [
        ([[t, 1, 2], [0, 1, sp.sin(t)]], "additive"),
        ([x2, x1**2], "scalar"),
        ([[sp.sin(x1), 0], [0, t * x2]], "diagonal"),
        ([[x1, 2 * x1], [x2, -x2]], "commutative"),
        ([[x1 * sp.sin(x2) ** 2 + x1 * sp.cos(x2) ** 2, 0], [0, 1]], "diagonal"),
        ([[x2, 0], [0, x1]], "general"),
        ([[1, 0], [0, 1 + 1e-6 * x1]], "general"),
    ],
)
def test_noise_class(diffusion, noise):
    assert sv.SDE([0, 0], diffusion, [1, 1]).noise == noise


@pytest.mark.parametrize("noise", CLASSES)
def test_catalogue_is_of_its_class_and_hides_no_term(noise):
    generic, manufactured = (
        getattr(sv.problems, f"{k}_{noise}") for k in ("periodic", "manufactured")
    )
    assert generic.noise == manufactured.noise == noise
    assert unseen_terms(generic, noise, 1.5) == unseen_terms(manufactured, noise, 1.5) == []


def test_gbm_is_blind():
    unseen = unseen_terms(sv.problems.gbm, "1d", 1.5)
    assert "the coefficient of I(0,1) less that of I(1,0) is zero" in unseen
    assert "b''(b, b) is zero" in unseen
    assert "∂a/∂t is zero" in unseen


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((x, x, 1), {"exact": sp.exp(t + W)}, "drift in state 1 is off"),
        ((x / 2, 1.001 * x, 1), {"exact": sp.exp(W)}, "diffusion in state 1 is off"),
        ((x / 2, x, 2), {"exact": sp.exp(W)}, "starts at"),
        ((-x / 2, sp.sqrt(1 - x**2), 0), {"exact": sp.sin(W)}, "does not solve"),
        ((x / 2, x, 1), {"exact": sp.exp(W2)}, "numbered 1 to 1"),
        ((y * x, x, 1), {}, "unknown symbols"),
        (("x + 1", x, 1), {}, "must be a sympy expression"),
        (([x1, x2], [1, 1], 1), {}, "x0 has 1 entries"),
        ((1 / x, 1, 0), {}, "not finite"),
        ((x, x, 1), {"T": 0}, "positive"),
        ((sp.Function("f")(x), x, 1), {}, "undefined function"),
        ((lambda t, x: x, lambda t, x: x, 1), {"exact": lambda t, W: np.exp(t + W)}, "not solve"),
        ((lambda t, x: x, lambda t, x: x, [1, 1]), {}, r"shape \(d, m, paths\)"),
    ],
)
def test_bad_problems_are_input_errors(arguments, options, message):
    with pytest.raises(sv.InputError, match=message):
        sv.SDE(*arguments, **options)


def test_derivative_axes_follow_the_documented_layout():
    problem = sv.SDE([x1 * x2**2, t * x1], [[x1, x2**2, 1], [t * x2, 0, x1 * x2]], [1, 2])
    sde, state = Equation(problem), np.array([[3.0], [5.0]])
    assert sde.diffusion_dx(2.0, state)[..., 0].tolist() == [
        [[1, 0], [0, 10], [0, 0]],
        [[0, 2], [0, 0], [5, 3]],
    ]
    assert sde.drift_dxx(2.0, state)[0, ..., 0].tolist() == [[0, 10], [10, 6]]
    assert sde.drift_dt(2.0, state).tolist() == [[0], [3]]
    # a − ½ Σ_j (∂b_j) b_j
    assert Equation(problem, "stratonovich").drift(2.0, state).tolist() == [[73.5], [-29.0]]


def test_numpy_functions_give_the_same_coefficients_as_formulas():
    formulas = sv.SDE([sp.sin(x2), t * x1], [[x1 * x2, 1], [0, sp.cos(t * x1)]], [1, 2])
    functions = sv.SDE(
        lambda t, x: np.array([np.sin(x[1]), t * x[0]]),
        lambda t, x: np.array([[x[0] * x[1], 1 + 0 * x[0]], [0 * x[0], np.cos(t * x[0])]]),
        [1, 2],
    )
    assert functions.classes == formulas.classes
    state = np.array([[0.3, -1.0, 0.0], [2.0, 0.5, 1.0]])
    for key in [("diffusion", 0, 2), ("diffusion", 1, 1), ("stratonovich_drift", 0, 1)]:
        assert np.allclose(
            functions.field(*key)(0.7, state), formulas.field(*key)(0.7, state), atol=1e-6
        )


@pytest.mark.parametrize(
    ("solution", "states"),
    [
        (sp.exp(t + W), 1),
        (sp.sinh(W / 2 + t**2), 1),
        ([W1 + t, sp.exp(W2) + W1**2], 2),
        (sp.sin(W) + t * W**2, 2),
        (W + Z, 3),
        (W1 * W2, 3),
    ],
)
def test_a_problem_is_manufactured_from_any_solution(solution, states):
    problem = sv.manufacture(solution)
    assert problem.states == states
    (check,) = strong_ladder(sv.schemes.euler, problem, Settings(budget=0.1))
    assert check.verdict != "fail"


def test_own_symbols_and_pickling():
    s = sp.Symbol("s")
    problem = sv.SDE(y * s, y, 1, state=y, time=s, exact=sp.exp(s**2 / 2 - s / 2 + W))
    assert problem.field("drift")(2.0, np.array([[3.0]])) == 6
    assert pickle.loads(pickle.dumps(problem)).field("drift")(2.0, np.array([[3.0]])) == 6


COMPLEX = "complex states are not supported. Write the real and imaginary parts"


@pytest.mark.parametrize(
    "build",
    [
        lambda: sv.SDE(-x, 1, 1j),
        lambda: sv.SDE(-x, 1, 1 + sp.I),
        lambda: sv.SDE([x1, x2], [1, 1], np.array([1, 1j])),
        lambda: sv.SDE(1j * x, 1, 1),
        lambda: sv.SDE(x, sp.I * t, 1),
        lambda: sv.SDE(sp.Integer(-1) ** sp.Rational(1, 3) * x, 1, 1),
        lambda: sv.SDE(-x / 2, x, 1, exact=sp.exp(sp.I * W)),
        lambda: sv.SDE(lambda t, x: 1j * x, lambda t, x: x, 1.0),
        lambda: sv.SDE(lambda t, x: x, lambda t, x: x, 1.0, exact=lambda t, W: np.exp(1j * W)),
        lambda: sv.Bilinear([[1j]], [[1]], [1]),
        lambda: sv.Bilinear([[1]], np.array([[sp.I]]), [1]),
        lambda: sv.manufacture(sp.exp(sp.I * W)),
    ],
)
def test_complex_problems_are_refused(build):
    with pytest.raises(sv.InputError, match=COMPLEX):
        build()


@pytest.mark.parametrize("claim", [{"strong": 0.5}, {"weak": 1}])
@pytest.mark.parametrize(
    "drift", [lambda t, x: -x * (1j if t > 0.9 else 1), lambda t, x: np.emath.sqrt(x) - 2]
)
def test_a_function_that_turns_complex_later_is_refused(drift, claim):
    scheme = sv.scheme(noise="1d", **claim)(sv.schemes.euler)
    with pytest.raises(sv.InputError, match=COMPLEX):
        sv.verify(scheme, sv.SDE(drift, lambda t, x: 0.1 + 0 * x, 1.0), evidence="ladder")


def test_a_step_that_returns_complex_states_is_named():
    result = sv.verify(sv.scheme(noise="1d", strong=0.5)(lambda *a: sv.schemes.euler(*a) + 1e-3j))
    assert result.verdict == "fail"
    assert COMPLEX in str(result)


def test_a_step_may_differentiate_along_the_imaginary_axis():
    problem = sv.SDE(lambda t, x: np.sin(x), lambda t, x: x, 1.0)
    assert Equation(problem, flat=True).drift(0.0, np.array([1e-20j])).imag == 1e-20
