"""The generated steps against formulas written out here, and against exact local solutions."""

import itertools
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp

import sdeverify as sv
from sdeverify import expand

GENERATED = ["euler", "milstein", "paradigm", "taylor_1_5", "taylor_2", "weak_taylor_2"]


def coefficients(problem, t, x):
    """f(j, k, l) is L^j L^k b_l at (t, x), by plain sympy."""
    a, b, state = problem.drift, problem.diffusion, problem.state

    def L(j, f):
        if j:
            return f.jacobian(state) * b[:, j - 1]
        second = sp.Matrix([(b.T * sp.hessian(entry, state) * b).trace() / 2 for entry in f])
        return f.diff(problem.time) + f.jacobian(state) * a + second

    def f(*word):
        value = b[:, word[-1] - 1] if word[-1] else a
        for j in reversed(word[:-1]):
            value = L(j, value)
        rows = sp.lambdify([problem.time, *state], list(value), docstring_limit=0)(t, *x)
        return np.array([row + 0 * x[0] for row in rows])

    return f


def test_general_noise_formulas(equation, view, inputs):
    problem = equation("general")
    t, x, h, w = arguments = inputs(2, 3)
    f, noises = coefficients(problem, t, x), (1, 2, 3)
    euler = x + f(0) * h + sum(f(j) * w.dW[j - 1] for j in noises)
    milstein = euler + sum(f(j, k) * w.I[j - 1, k - 1] for j in noises for k in noises)
    mixed = sum(f(j, 0) * w.dZ[j - 1] + f(0, j) * (h * w.dW - w.dZ)[j - 1] for j in noises)
    weak = milstein + mixed + f(0, 0) * h**2 / 2
    for name, expected in {"euler": euler, "milstein": milstein, "weak_taylor_2": weak}.items():
        assert_allclose(getattr(sv.schemes, name)(view(problem), *arguments), expected, rtol=1e-11)


def test_scalar_noise_formulas(equation, view, inputs):
    problem = equation("scalar")
    t, x, h, w = arguments = inputs(2, 1)
    f, W, Z, Q = coefficients(problem, t, x), w.dW, w.dZ, w.dQ
    shared = x + f(0) * h + f(1) * W + f(1, 1) * (W**2 - h) / 2 + f(0, 0) * h**2 / 2
    shared += f(1, 1, 1) * (W**3 - 3 * h * W) / 6
    paradigm = shared + (f(1, 0) + f(0, 1)) * h * W / 2
    order_1_5 = shared + f(1, 0) * Z + f(0, 1) * (h * W - Z)
    I110, I101 = Q / 2 - h**2 / 4, W * Z - Q
    I011 = h * (W**2 - h) / 2 - I110 - I101
    order_2 = order_1_5 + f(1, 1, 0) * I110 + f(1, 0, 1) * I101 + f(0, 1, 1) * I011
    order_2 += f(1, 1, 1, 1) * (W**4 - 6 * h * W**2 + 3 * h**2) / 24
    formulas = {"paradigm": paradigm, "taylor_1_5": order_1_5, "taylor_2": order_2}
    for name, expected in formulas.items():
        assert_allclose(getattr(sv.schemes, name)(view(problem), *arguments), expected, rtol=1e-11)


def test_the_paradigm_is_newtons_with_the_cubic_term_corrected(view, inputs):
    A, B1 = np.random.default_rng(0).integers(-2, 3, (2, 3, 3))
    B2 = B1 @ B1 - 2 * np.eye(3, dtype=int)
    state = sp.Matrix(sp.symbols("x1:4"))
    problem = sv.SDE(A @ state, (B1 @ state).row_join(B2 @ state), [1, 1, 1])
    _, x, h, w = arguments = inputs(3, 2)
    paradigm = expand(strong=1.5, noise="commutative", smoothed=True, bilinear=True)
    table = paradigm.matrices(sparse.csr_array(A), [sparse.csr_array(B1), sparse.csr_array(B2)])
    stepped = sv.schemes.paradigm(view(problem), *arguments)
    assert_allclose(paradigm.step(view(problem), *arguments), stepped)
    for path, (W1, W2) in enumerate(w.dW.T):
        K, S = B1 * W1 + B2 * W2, h * (B1 @ B1 + B2 @ B2)
        M = A * h + K + (K @ K - S) / 2 + A @ A * h**2 / 2 + (A @ K + K @ A) * h / 2
        M += (K @ K @ K - 3 * S @ K) / 6
        assert_allclose(stepped[:, path], x[:, path] + M @ x[:, path])
        noise = {"dt": h, "dW_1": W1, "dW_2": W2}
        total = sum(float(monomial.subs(noise)) * matrix for monomial, matrix in table.items())
        assert_allclose(total.toarray(), M, atol=1e-12)


@pytest.mark.parametrize("k", [1, 2, 3, 4, 5, 6])
def test_smoothed_schemes_are_partial_sums_of_the_exponential(k):
    """With A = 0 and one noise, Newton's (4.3.4) is Σ B^n H_n(dW, dt) / n!."""
    B, dW, dt, z = sp.symbols("B dW_1 dt z")
    table = expand(strong=k / 2, smoothed=True).matrices(sp.zeros(1), [sp.Matrix([B])])
    series = sum((z * B * dW - (z * B) ** 2 * dt / 2) ** n / sp.factorial(n) for n in range(k + 1))
    expected = sum(sp.expand(series).coeff(z, n) for n in range(1, k + 1))
    assert sp.expand(sum(key * matrix[0] for key, matrix in table.items()) - expected) == 0


def local_error(step, sde, problem, h):
    """Along a smooth path of size √h, the Stratonovich equation is an ordinary one."""
    shapes = [[0, 1, -3, 1.5], [0, -2, 1, 2], [0, 0.5, 2, -1]][: problem.noises]
    W = [Polynomial(shape) * h**0.5 for shape in shapes]
    J = np.array([[[(u * v.deriv()).integ()(1)] for v in W] for u in W])
    w = SimpleNamespace(
        dW=np.array([[u(1)] for u in W]),
        dZ=np.array([[h * u.integ()(1)] for u in W]),
        dQ=np.array([[h * (u * u).integ()(1)] for u in W]),
        J=J,
        I=J - np.eye(len(W))[..., None] * h / 2,
    )
    a, b = problem.field("stratonovich_drift"), problem.field("diffusion")

    def velocity(s, x):
        at = (0.2 + h * s, x[:, None])
        return h * a(*at)[:, 0] + b(*at)[..., 0] @ [u.deriv()(s) for u in W]

    exact = solve_ivp(velocity, (0, 1), problem.x0, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return np.linalg.norm(step(sde, 0.2, problem.x0[:, None], h, w)[:, 0] - exact)


@pytest.mark.parametrize(
    ("name", "noise", "order"),
    [
        ("euler", "general", 0.5),
        ("milstein", "general", 1),
        ("paradigm", "commutative", 1),
        ("taylor_1_5", "commutative", 1.5),
        ("taylor_1_5", "additive", 1.5),
        ("taylor_1_5", "general", 0.5),
        ("taylor_2", "scalar", 2),
        ("taylor_2", "commutative", 1.5),
        ("runge_kutta", "commutative", 1),
        ("runge_kutta", "general", 0.5),
        ("heun", "commutative", 1),
        ("heun", "general", 0.5),
    ],
)
def test_pathwise_local_error_is_half_an_order_higher(name, noise, order, equation, view):
    scheme, problem = getattr(sv.schemes, name), equation(noise)
    sde = view(problem, scheme.calculus)
    coarse, fine = (local_error(scheme, sde, problem, h) for h in (2.0**-12, 2.0**-14))
    assert np.log2(coarse / fine) / 2 == pytest.approx(order + 0.5, abs=0.1)


@pytest.mark.parametrize(
    ("noise", "order", "smoothed"),
    [
        ("general", 0.5, False),
        ("general", 1, False),
        ("general", 1.5, True),
        ("commutative", 1.5, False),
        ("additive", 1.5, False),
        ("scalar", 2, False),
    ],
)
def test_both_calculi_give_the_same_strong_scheme(noise, order, smoothed, equation, view, inputs):
    problem = equation(noise)
    arguments = inputs(2, problem.noises)
    ito, stratonovich = (
        expand(strong=order, noise=noise, calculus=c, smoothed=smoothed).step(
            view(problem, c), *arguments
        )
        for c in ("ito", "stratonovich")
    )
    assert_allclose(ito, stratonovich, rtol=1e-10)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_weak_expansions_match_the_moments_of_geometric_brownian_motion(order, calculus):
    x, mu, dt, dW = sp.Symbol("x", real=True), sp.Rational(1, 3), *sp.symbols("dt dW_1")
    terms = expand(sv.SDE(mu * x, x, 1), weak=order, calculus=calculus, smoothed=True).terms
    X = 1 + sum(term.coefficient[0].subs(x, 1) * term.weight for term in terms)
    square = sp.Poly(X**2, dW, dt).terms()
    mean = sum(c * sp.factorial2(n - 1) * dt ** (k + n // 2) for (n, k), c in square if n % 2 == 0)
    exact = [(2 * mu + 1) ** n / sp.factorial(n) for n in range(order + 2)]
    assert [mean.coeff(dt, n) == exact[n] for n in range(order + 2)] == [True] * (order + 1) + [
        False
    ]


@pytest.mark.parametrize("name", GENERATED)
def test_flat_arrays_give_the_same_step(name, equation, view, inputs):
    scheme, problem = getattr(sv.schemes, name), equation("1d")
    t, x, dt, w = inputs(1, 1)
    flat = SimpleNamespace(**{key: value.reshape(-1) for key, value in vars(w).items()})
    expected = scheme(view(problem), t, x, dt, w)[0]
    assert_allclose(scheme(view(problem, flat=True), t, x[0], dt, flat), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("name", "noise"), list(itertools.product(GENERATED, ["1d", "scalar", "additive", "general"]))
)
def test_the_kernel_agrees_with_the_generic_step(name, noise, equation, view, inputs):
    step, problem = getattr(sv.schemes, name).function, equation(noise)
    arguments = inputs(problem.states, problem.noises)
    expected = step(view(problem), *arguments)
    assert_allclose(step.specialise(problem)(*arguments), expected, rtol=1e-11, atol=1e-12)


def test_the_kernel_handles_rough_and_special_functions(view, inputs):
    x, t = sp.symbols("x t", real=True)
    drift = sp.Piecewise((x**2, x > t), (-x, True)) + sp.Max(x, 0) + sp.erf(x) - 2**x / (1 + t)
    problem = sv.SDE(drift, sp.Abs(x) + (2 + sp.sin(x)) ** 0.3 - sp.pi, 1)
    step, arguments = sv.schemes.milstein.function, inputs(1, 1, paths=20)
    assert_allclose(step.specialise(problem)(*arguments), step(view(problem), *arguments))
    assert sv.schemes.taylor_1_5.function.specialise(problem) is None  # |x|'' is a delta


def test_the_kernel_simplifies_and_reads_only_what_it_needs(equation, view, inputs):
    milstein, root = sv.schemes.milstein.function, sp.sqrt(1 + sp.Symbol("x") ** 2)
    source = milstein.specialise(sv.SDE(root, root, 0.3)).source
    assert source.count("sqrt") == 1
    assert "/" not in source  # b·b' = x
    assert milstein.specialise(equation("general")).reads == {"dW", "I"}
    assert milstein.specialise(equation("additive")).reads == {"dW"}
    kernel = milstein.specialise(equation("commutative"))
    assert kernel.reads == {"dW"}
    assert_allclose(kernel(*inputs(2, 2)), milstein(view(equation("commutative")), *inputs(2, 2)))


def test_the_kernel_takes_the_drift_of_the_declared_calculus_even_if_that_is_wrong(inputs):
    x = sp.Symbol("x")
    kernel = sv.schemes.euler.function.specialise(sv.SDE(0, x, 1), "stratonovich")
    t, state, dt, w = inputs(1, 1)
    assert_allclose(kernel(t, state, dt, w), state * (1 - dt / 2 + w.dW))


def test_steps_and_kernels_can_be_sent_to_other_processes(equation, view, inputs):
    step, problem = sv.schemes.paradigm.function, equation("scalar")
    kernel, arguments = step.specialise(problem), inputs(2, 1)
    expected = kernel(*arguments)
    step, kernel = pickle.loads(pickle.dumps((step, kernel)))
    assert_allclose(kernel(*arguments), expected, rtol=0)
    assert_allclose(step(view(problem), *arguments), expected)


def test_importing_a_scheme_does_not_import_sympy():
    code = "import sys, sdeverify as sv; sv.schemes.taylor_2.formula; print('sympy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
