import pickle

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.core.errors import InputError
from sdeverify.families.bdsde.catalogue import solved as bdsde_catalogue
from sdeverify.families.bdsde.equations.arguments import INTEGRALS
from sdeverify.families.bdsde.simulation.view import BackwardNoise, Path
from sdeverify.noise.brownian import Source

t, x, y, z, B, B_T, B1, B2, x3 = sp.symbols("t x y z B B_T B1 B2 x3")
CATALOGUE = [name for name in vars(bdsde_catalogue) if name.startswith(("bao", "bdsde", "bsde"))]


@pytest.mark.parametrize("name", [name for name in CATALOGUE if name != "bao_bearing"])
def test_exact_solutions_leave_no_residual(name):
    problem = getattr(sv.problems, name)
    assert problem.name == name
    assert {sp.expand(residual) for residual in problem.residuals()} == {0}


def test_manufacturing_recovers_5_48():
    u = sp.sin(x + t) * sp.cos(B_T + B)
    made, printed = sv.BDSDE.manufactured(u, f=-z, g=y), sv.problems.bao_periodic
    assert sp.expand(made.f - printed.f) == sp.expand(made.g[0] - printed.g[0]) == 0
    assert made.terminal == printed.terminal


def test_the_boundary_value_printed_in_5_47_is_refused():
    p = sv.problems.bao_bounded
    misprint = sp.Piecewise((sp.exp(-t) * sp.sin(B_T / 2), x < 0), (p.exact, True))
    with pytest.raises(InputError, match="boundary data at x = -1"):
        sv.BDSDE(f=p.f, g=p.g, exact=p.exact, domain=(-1, 1), boundary=misprint)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"f": z, "g": -y, "exact": sp.exp(t + x + B - B_T)}, "along it f is"),
        ({"f": -z, "g": y, "exact": sp.exp(t + x + B - B_T)}, "along it g is"),
        ({"exact": x, "terminal": 2 * x}, "terminal data at T"),
        ({"f": y}, "Give the terminal data"),
        ({"f": sp.Symbol("k") * y, "terminal": x}, "f holds k"),
        ({"f": "y + 1", "terminal": x}, "sympy expression"),
        ({"f": sp.I * y, "terminal": x}, "real and finite"),
        ({"sigma": y, "terminal": x}, "sigma holds y"),
        ({"drift": [1, 2], "terminal": x}, "1 component"),
        ({"terminal": x3}, "at most 2 space dimensions"),
        ({"terminal": x, "g": []}, "g must have from 1"),
        ({"terminal": x, "T": 0}, "T must be a positive"),
        ({"terminal": x, "period": 1}, "do not have period"),
        ({"terminal": x, "domain": (0, 1)}, "Give the boundary data"),
        ({"terminal": x, "boundary": x}, "need a domain"),
        ({"exact": x, "domain": (1, 0)}, "finite interval"),
        ({"exact": x, "domain": (0, 1), "region": (0, 2)}, "inside the domain"),
        ({"exact": 1, "domain": (0, 1), "period": 1}, "only one of them"),
    ],
)
def test_bad_problems_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        sv.BDSDE(**arguments)


def test_commuting_noises_are_recognised_without_a_solution():
    assert sv.BDSDE(g=[y, x * y], terminal=x).noises_commute
    assert not sv.BDSDE(g=[y, 1], terminal=x).noises_commute
    assert not sv.BDSDE(g=[B2, 0], terminal=x).noises_commute


@pytest.mark.parametrize(
    ("scheme", "problem", "reason"),
    [
        ("bdsde_first", "bdsde_g_of_z", "g depends on z"),
        ("bdsde_first", "bdsde_area", "do not commute"),
        ("bdsde_1_5", "bdsde_two_noises", "2 backward noises"),
        ("bdsde_1_5", "bao_bounded", "has a boundary"),
        ({}, "bdsde_2d", "2 space dimensions"),
        ({"g": "zero"}, "bdsde_1d", "g is not zero"),
        ({"forward": "brownian"}, "bdsde_1d", "not x \\+ W"),
    ],
)
def test_a_problem_outside_the_class_is_refused(scheme, problem, reason, first_order):
    if isinstance(scheme, str):
        scheme = getattr(sv.schemes, scheme)
    else:
        scheme = first_order({"strong_y": 1, **scheme})
    with pytest.raises(InputError, match=reason):
        sv.verify(scheme, problem)
    with pytest.raises(InputError, match=reason):
        sv.solve_bdsde(getattr(sv.problems, problem), [0, 1], scheme)


def test_integrals_of_the_path_match_sums_over_a_finer_one():
    fine = Source(np.random.default_rng(0), 2, 3).draw(2.0**-16, 2**16)
    rise, coarse = Path(fine).values[1:] - Path(fine).final, Path(fine.coarsened(2))
    sums = [rise[:, 0].mean(0), (rise[:, 0] ** 2).mean(0), (rise[:, 1] * fine.dW[:, 0]).sum(0)]
    np.testing.assert_allclose([coarse.integral(s)[0] for s in INTEGRALS], sums, atol=0.01)
    whole = BackwardNoise(Path(fine.coarsened(1)), 0, flat=False)
    np.testing.assert_allclose(whole.I[1, 0, 0], -sums[2], atol=0.01)


def test_a_problem_that_has_been_solved_can_be_pickled(brownian):
    problem = sv.problems.bao_periodic
    first = sv.solve_bdsde(problem, brownian(4))
    assert np.array_equal(
        sv.solve_bdsde(pickle.loads(pickle.dumps(problem)), brownian(4)).y, first.y
    )
