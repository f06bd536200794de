"""Formulas as numpy functions."""

import numpy as np
import pytest
import sympy as sp

from sdeverify.symbolic.fields import compile_entries, differentiated

t, x, y = sp.symbols("t x y", real=True)
FORMULAS = [
    x / sp.sqrt(1 + y**2),
    x / y + sp.sin(x) / y,
    t / x,
    1 / (x * y),
    x / (1 + t),
    sp.Piecewise((x, x > y), (t * y, True)),
    sp.Piecewise((x, (x > y) & (t > 0.1) & (t < 0.2)), (y, (x < 0) | (t > 0.2)), (0, True)),
    sp.Max(x, t) + sp.Min(y, t, 1),
    sp.Max(x, 0) ** sp.Rational(1, 3) + sp.erf(y),
    sp.Integer(2),
    x,
]


@pytest.mark.parametrize("shape", [(), (1,), (1, 1), (3,)])
@pytest.mark.parametrize("formula", FORMULAS, ids=str)
def test_one_path_or_many_give_the_formulas_value_in_a_new_array(formula, shape):
    states = np.multiply.outer([0.7, -1.3], np.ones(shape))
    values = compile_entries([formula], (1,), t, [x, y])(0.25, states)
    assert values.shape == (1, *shape)
    assert values == pytest.approx(float(formula.subs({t: 0.25, x: 0.7, y: -1.3})), rel=1e-14)
    assert not np.shares_memory(values, states)


@pytest.mark.parametrize("paths", [1, 2])
def test_outside_its_domain_a_formula_is_not_finite_and_does_not_raise(paths):
    field = compile_entries([x / y, sp.sqrt(x), x ** sp.Rational(1, 3)], (3,), t, [x, y])
    with np.errstate(all="ignore"):
        assert not np.isfinite(field(0.0, np.tile([[-1.0], [0.0]], paths))).any()


@pytest.mark.parametrize(
    ("formula", "slope"),
    [
        (x * sp.floor(12 * t), 0),
        (t * sp.ceiling(t), 1),
        (sp.Mod(3 * t, 0.5), 3),
        (sp.frac(2 * t) + sp.Heaviside(t - 0.1), 2),
    ],
)
def test_between_its_jumps_a_formula_has_the_usual_derivative(formula, slope):
    field = compile_entries(differentiated([formula], t, [x], 1, 0), (1,), t, [x])
    assert field(0.3, np.ones((1, 2))) == pytest.approx(slope)
