"""The generated terms, against formulas written out from the thesis and from Itô calculus."""

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.core.errors import InputError
from sdeverify.families.bdsde.equations.expansion import TwoSidedExpansion
from sdeverify.symbolic import two_sided
from sdeverify.symbolic.two_sided import TwoSided, Variables, dt

v = Variables(1, 1)
t, y, (x,), (z,), (B,), (dB,), (dZ,) = v.t, v.y, v.x, v.z, v.B, v.dB, v.dZ
f, g = sp.Function("f")(t, x, B, y, z), sp.Function("g")(t, x, B, y)
BAO = TwoSided(v, [sp.S.Zero], sp.eye(1), f, [g])


def test_half_order_is_5_18_and_5_19():
    step = BAO.truncate(0.5)
    assert sp.expand(two_sided.combine(step.value, v) - (y + dt * f + g * dB)) == 0
    assert step.gradient == ({},)


def test_first_order_is_5_80_and_5_81():
    M = f + g.diff(B) / 2 - g.diff(y) * g / 2
    N = g - g.diff(B) * dB / 2 + g.diff(y) * g * dB / 2
    step = BAO.truncate(1)
    assert sp.expand(two_sided.combine(step.value, v) - (y + dt * M + dB * N)) == 0
    assert step.gradient == ({},)


def test_the_thesis_omits_the_mixed_terms_of_ito_s_formula():
    printed = (
        -g.diff(t)
        + g.diff(y) * f
        + (g.diff(B, 2) + g.diff(y, 2) * g**2) / 2
        - (g.diff(x, 2) + g.diff(y, 2) * z**2) / 2
    )
    assert sp.expand(BAO.backward(0, g) - printed) == -g.diff(B, y) * g - g.diff(x, y) * z


@pytest.mark.parametrize("word", [(0,), (1,), (1, 1), (0, 1), (1, 0), (0, 0), (1, 1, 0), (0, 0, 1)])
def test_coefficients_are_derivatives_of_a_manufactured_solution(word):
    """On u(t, x, B), Lᴮ is −∂_B and L⁰ is −∂_t + ½∂_BB − 𝓛, whatever f and g are."""
    u, b, sigma = x**3 * (1 + t * B) + B**4 * x + t**2, x**2 / 3, 1 + x / 2
    problem = sv.BDSDE.manufactured(u, f=y * z, g=y**2 + z / 4, drift=b, sigma=sigma)
    expected = u
    for letter in word:
        generator = b * expected.diff(x) + sigma**2 * expected.diff(x, 2) / 2
        in_time = expected.diff(B, 2) / 2 - expected.diff(t) - generator
        expected = -expected.diff(B) if letter else in_time
    found = problem.operators.apply(word, y)
    along = {s: u.diff(x, len(axes)) for s, axes in problem.variables.axes_of.items()}
    found = found.xreplace({y: u, z: sigma * u.diff(x), **along})
    point = {t: sp.Rational(1, 3), x: sp.Rational(2, 5), B: sp.Rational(-3, 7)}
    assert found.xreplace(point) == expected.xreplace(point) != 0


def test_integrals_match_backward_riemann_sums():
    steps, h = 200_000, 0.7
    increments = np.random.default_rng(0).normal(0, (h / steps) ** 0.5, steps)
    values = {dt: h, dB: increments.sum(), dZ: increments.cumsum().mean() * h}
    for word in [(0, 0), (1, 0), (0, 1), (1, 1), (1, 1, 1)]:
        inner = np.ones(steps + 1)
        for letter in reversed(word):  # each integrand is taken at the right end
            pieces = inner[1:] * (increments if letter else h / steps)
            inner = np.append(pieces[::-1].cumsum()[::-1], 0)
        assert float(two_sided.integral(word, v).subs(values)) == pytest.approx(inner[0], abs=4e-3)


@pytest.mark.parametrize("name", ["bdsde_half", "bdsde_first", "bdsde_1_5"])
def test_the_printed_numpy_is_the_scheme_that_runs(name, brownian):
    generated, namespace = getattr(sv.schemes, name), {}
    exec(generated.function.expansion.render("numpy"), namespace)
    printed = sv.bdsde_scheme(strong_y=1)(namespace["step"])
    a, b = (
        sv.solve_bdsde(sv.problems.bdsde_1d, brownian(32), s, steps=8, grid=sv.Grid(points=41))
        for s in (generated, printed)
    )
    np.testing.assert_allclose([a.y, a.z], [b.y, b.z], atol=1e-8)


def test_the_generated_first_order_step_is_the_one_written_by_hand(first_order, brownian):
    a, b = (
        sv.solve_bdsde(sv.problems.bao_exponential, brownian(8), s, grid=sv.Grid(points=41))
        for s in (sv.schemes.bdsde_first, first_order())
    )
    np.testing.assert_allclose([a.y, a.z], [b.y, b.z], rtol=1e-8)


def test_renderings():
    from matplotlib.mathtext import MathTextParser

    expansion = TwoSidedExpansion(1.5)
    assert "I(B,B)    × g·g_y - g_B" in expansion.render("text")
    assert r"g g_{y} - g_{B}" in expansion.render("latex")
    for line in expansion.formula:
        assert MathTextParser("path").parse(f"${line}$").width > 0
    with pytest.raises(InputError, match="format"):
        expansion.render("pdf")
