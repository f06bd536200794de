"""Coefficients in sympy as numpy functions of (t, x), and their derivatives."""

import itertools
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from sdeverify.core.arrays import Array
from sdeverify.core.cache import remembered
from sdeverify.core.errors import InputError
from sdeverify.symbolic.digest import digest
from sdeverify.symbolic.operators import Derivatives
from sdeverify.symbolic.program import Listed

# (t, x of shape (d, paths)) -> an array with paths last
Field = Callable[[Any, Array], Array]


def as_matrix(value: Any, what: str) -> sp.Matrix:
    """A sympy matrix from an expression, a list or nested lists. Text is refused, never parsed."""
    try:
        matrix = sp.Matrix(value) if isinstance(value, sp.MatrixBase) and value else _cells(value)
    except (sp.SympifyError, TypeError, ValueError):
        raise InputError(
            f"{what} must be a sympy expression or number, a list of them, or a matrix with rows "
            f"of equal length; got {value!r}."
        ) from None
    if unknown := matrix.atoms(AppliedUndef):
        raise InputError(f"{what} has the undefined function {unknown.pop()}. Write it out.")
    return matrix


def _cells(value: Any) -> sp.Matrix:
    cells = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)
    cells = cells.reshape(len(cells) if cells.ndim else 1, -1)
    # Most entries of a large matrix are zero, and sympy need not see those.
    filled = (
        pair for pair in np.ndenumerate(cells) if type(pair[1]) not in (int, float) or pair[1]
    )
    given = {place: sp.sympify(cell, strict=True) for place, cell in filled}
    return sp.Matrix(sp.SparseMatrix(*cells.shape, given))


def compile_entries(
    entries: Sequence[sp.Expr], shape: tuple[int, ...], time: sp.Symbol, state: Sequence[sp.Symbol]
) -> Field:
    """A function of (t, x) that returns a new array of the entries, (*shape, paths)."""
    key = digest("entries", list(entries), shape, time, list(state))
    return remembered(key, lambda: Entries(entries, shape, time, state))


class Entries:
    def __init__(
        self,
        entries: Sequence[sp.Expr],
        shape: tuple[int, ...],
        time: sp.Symbol,
        state: Sequence[sp.Symbol],
    ) -> None:
        slots = {entry: slot for slot, entry in enumerate(dict.fromkeys(entries))}
        self._slots, self._shape = [slots[entry] for entry in entries], shape
        distinct = [entry.replace(_is_delta, lambda _: sp.S.Zero) for entry in slots]
        try:
            self._evaluate: Any = Listed(distinct, [time, *state], {time})
        except NotImplementedError:  # such as a sum or an integral
            self._evaluate = sp.lambdify([time, *state], distinct, modules_for(distinct))

    def __call__(self, t: Any, x: Array) -> Array:
        if x.size == len(x) and x.dtype == float and isinstance(t, float):
            # On one path, numpy's scalars are many times faster than its arrays.
            values = self._evaluate(t, *x.flat)
            entries = np.array([values[slot] for slot in self._slots], dtype=float)
            return entries.reshape(self._shape + x.shape[1:])
        values = self._evaluate(t, x[0]) if len(x) == 1 else self._evaluate(t, *x)
        points, kind = x.shape[1:], complex if x.dtype.kind == "c" else float
        if len(self._slots) == 1 and is_new(values[0], [t], points, kind):
            return values[0].reshape(self._shape + points)
        out = np.empty((len(self._slots), *points), dtype=kind)
        for row, slot in enumerate(self._slots):
            out[row] = values[slot]
        return out.reshape(self._shape + points)


def _is_delta(e: sp.Basic) -> bool:
    """The derivative of a jump, which no path meets."""
    if isinstance(e, sp.Subs):
        return e.expr == 0
    is_of_stairs = isinstance(e, sp.Derivative) and isinstance(e.expr, sp.floor | sp.ceiling)
    return is_of_stairs or isinstance(e, sp.DiracDelta)


def is_new(value: Any, given: Sequence[Any], shape: tuple[int, ...], kind: type) -> bool:
    """Whether a formula's value needs no copy. Arguments other than those `given` are views."""
    if type(value) is not np.ndarray or value.base is not None or id(value) in map(id, given):
        return False
    return value.shape == shape and value.dtype == kind


def modules_for(expressions: Sequence[sp.Expr]) -> list[str]:
    """Only special functions are worth the time that sympy takes to load scipy."""
    functions = {type(f) for e in expressions for f in e.atoms(sp.Function)}
    special = any(".special." in function.__module__ for function in functions)
    return ["scipy", "numpy"] if special else ["numpy"]


def differentiated(
    entries: Sequence[sp.Expr], time: sp.Symbol, state: Sequence[sp.Symbol], dt: int, dx: int
) -> list[sp.Expr]:
    """The partial derivatives of each entry, flattened with the state indices last."""
    result, derivative = [], Derivatives(state).partial
    for entry in entries:
        if (dt or dx) and entry.has(sp.Mod, sp.frac):  # sympy has no derivative of these
            entry = entry.rewrite([sp.Mod, sp.frac], sp.floor)
        known = {(): reduce(derivative, [time] * dt, entry)}
        for order in range(1, dx + 1):
            for axes in itertools.combinations_with_replacement(range(len(state)), order):
                known[axes] = derivative(known[axes[:-1]], state[axes[-1]])  # type: ignore[index]
        every = itertools.product(range(len(state)), repeat=dx)
        result += [known[tuple(sorted(axes))] for axes in every]  # type: ignore[index]
    return result


def finite_difference(field: Field, in_time: bool, order: int, narrowing: Any = 1.0) -> Field:
    """One more derivative of a field, to fourth order. `order` counts all its derivatives.

    `narrowing` scales the stencil: one number, or one for each state.
    """
    width = _width(order, narrowing)

    def along_state(t: Any, x: Array, k: int) -> Array:
        unit = np.eye(len(x))[k].reshape(-1, *[1] * (x.ndim - 1))
        step = np.broadcast_to(width, len(x))[k] * np.maximum(np.abs(x[k]), 0.1)
        return _slope(lambda s: field(t, x + unit * s), step)

    def derivative(t: Any, x: Array) -> Array:
        if in_time:
            return _slope(lambda s: field(t + s, x), width)
        return np.stack([along_state(t, x, k) for k in range(len(x))], axis=-x.ndim)

    return derivative


def derivative_along(field: Field, t: Any, x: Array, direction: Array, narrowing: Array) -> Array:
    """The same for one first derivative in the state, with no need of the whole Jacobian."""
    steps = (_width(1, narrowing) * np.maximum(np.abs(x), 0.1).T).T
    speed = np.maximum((np.abs(direction) / steps).max(axis=0), np.finfo(float).tiny)
    return speed * _slope(lambda s: field(t, x + s * direction / speed), 1.0)


def _width(order: int, narrowing: Any) -> Array:
    return np.finfo(float).eps ** (1 / (4 + order)) * np.asarray(narrowing)


def _slope(at: Callable[[Any], Array], step: Any) -> Array:
    return (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / (12 * step)
