"""Problems made to have a chosen solution, by Itô's formula."""

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.solvers.solveset import invert_real

from sdeverify.core.errors import InputError
from sdeverify.families.sde.equations.drivers import driver_equation, drivers_of, parse_driver
from sdeverify.families.sde.equations.real import require_real
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.symbolic.classify import ito_formula
from sdeverify.symbolic.fields import as_matrix

_t = sp.Symbol("t", real=True)


def manufacture(solution: Any, *, T: float = 1.0, name: str = "manufactured") -> SDE:
    """The SDE whose solution is F(t, W): an expression or a list, in the symbols of `SDE.exact`.

    Where F can be solved for W, the coefficients are functions of X alone. Otherwise W, and any
    other integral that F uses, are appended to the state, and the drift pulls X towards F, so
    that the coefficients still depend on X.
    """
    F = as_matrix(solution, "The solution")
    require_real(F, "The solution", InputError)
    F = F.reshape(len(F), 1).xreplace({s: sp.Symbol(s.name, real=True) for s in F.free_symbols})
    used = F.free_symbols - {_t}
    if not used:
        raise InputError("The solution does not depend on the noise. Write it in t and W.")
    noises = 1 + max(max(parse_driver(symbol).index) for symbol in used)
    drivers = drivers_of(used, noises)
    inputs = [driver.symbol for driver in drivers]
    own_drift, own_diffusion = driver_equation(drivers, noises)
    drift, diffusion = ito_formula(F, _t, inputs, own_drift, own_diffusion)

    def problem(a: sp.Matrix, b: sp.Matrix, exact: sp.Matrix, values: dict[Any, Any]) -> SDE:
        x0 = exact.xreplace(dict.fromkeys([_t, *inputs], sp.S.Zero))
        return SDE(a.xreplace(values), b.xreplace(values), list(x0), exact=exact, T=T, name=name)

    x = sp.symbols(f"x1:{len(F) + len(inputs) + 1}", real=True)
    if inverse := _inverse(F, inputs, x):
        try:
            return problem(drift, diffusion, F, inverse)
        except InputError:  # the inverse holds on one branch only
            pass
    pulled = drift - (sp.Matrix(x[: len(F)]) - F)
    return problem(
        pulled.col_join(own_drift),
        diffusion.col_join(own_diffusion),
        F.col_join(sp.Matrix(inputs)),
        dict(zip(inputs, x[len(F) :], strict=True)),
    )


def _inverse(
    F: sp.Matrix, inputs: Sequence[sp.Symbol], x: Sequence[sp.Symbol]
) -> dict[sp.Symbol, sp.Expr] | None:
    """The inputs in terms of x = F, if they can be peeled off one at a time."""
    known: dict[sp.Symbol, sp.Expr] = {}
    for _ in inputs:
        for entry, state in zip(F.xreplace(known), x, strict=False):
            unknown = entry.free_symbols & set(inputs)
            if len(unknown) != 1:
                continue
            left, values = invert_real(entry, state, wanted := unknown.pop())
            candidates = [s for s in sp.preorder_traversal(values) if isinstance(s, sp.FiniteSet)]
            if left == wanted and len(candidates) == 1 and len(candidates[0]) == 1:
                known[wanted] = candidates[0].args[0]
                break
    return known if len(known) == len(inputs) else None


def change_variables(base: SDE, forward: Sequence[Any], inverse: Sequence[Any], name: str) -> SDE:
    """The SDE of X = forward(t, Y), where Y solves `base`. Both maps are in `base.state`."""
    image = sp.Matrix(forward)
    drift, diffusion = ito_formula(image, base.time, base.state, base.drift, base.diffusion)
    back = dict(zip(base.state, inverse, strict=True))
    start = {base.time: sp.S.Zero, **dict(zip(base.state, map(sp.Float, base.x0), strict=True))}
    along = None if base.exact is None else dict(zip(base.state, base.exact, strict=True))
    return SDE(
        drift.xreplace(back),
        diffusion.xreplace(back),
        list(image.xreplace(start)),
        exact=None if along is None else image.xreplace(along),
        T=base.T,
        state=base.state,
        name=name,
    )


def rescaled(base: SDE, factor: float) -> SDE:
    """The SDE of X = factor·Y, under the same name."""
    forward, inverse = ([y * k for y in base.state] for k in (factor, 1 / factor))
    return change_variables(base, forward, inverse, base.name)
