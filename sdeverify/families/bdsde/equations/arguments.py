"""Reading the arguments of a BDSDE. Symbols count by their names, whatever their assumptions."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from sdeverify.core.arguments import positive
from sdeverify.core.errors import InputError
from sdeverify.symbolic.two_sided import Variables

# What an exact solution may hold of the path of B over [t, T], besides its ends.
INTEGRALS = MEAN, SQUARE, AREA = sp.symbols("S Q A", real=True)
MAX_DIMENSION = 2
MAX_NOISES = 8
Box = tuple[tuple[float, float], ...]
_LISTS = (list, tuple, sp.MatrixBase, np.ndarray)


def variables(g: Any, *others: Any) -> Variables:
    """The symbols of the equation. g gives the number of noises, and x1, x2 the dimension."""
    dimension = _highest_index("[xz]", g, *others)
    noises = len(list(_leaves(g)))
    if dimension > MAX_DIMENSION:
        raise InputError(
            f"BDSDEs are solved on a grid, in at most {MAX_DIMENSION} space dimensions; "
            f"got symbols for {dimension}."
        )
    if not 1 <= noises <= MAX_NOISES:
        raise InputError(f"g must have from 1 to {MAX_NOISES} components; got {noises}.")
    return Variables(dimension, noises)


def noises_named(*values: Any) -> int:
    return _highest_index("B", *values)


def _highest_index(stem: str, *values: Any) -> int:
    names = (str(s) for leaf in _leaves(values) for s in getattr(leaf, "free_symbols", ()))
    matches = (re.fullmatch(rf"{stem}(\d{{1,2}})(_T)?", name) for name in names)
    return max((max(2, int(match[1])) for match in matches if match), default=1)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, _LISTS):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


def expression(what: str, value: Any, allowed: Sequence[sp.Symbol]) -> sp.Expr:
    try:
        result = sp.sympify(value, strict=True)
    except sp.SympifyError:
        result = None
    if not isinstance(result, sp.Expr) or result.is_Matrix:
        raise InputError(f"{what} must be a sympy expression or a number; got {value!r}.")
    by_name = {s.name: s for s in allowed}
    unknown = {str(s) for s in result.free_symbols} - set(by_name)
    unknown |= {str(f) for f in result.atoms(AppliedUndef)}
    if unknown:
        raise InputError(
            f"{what} holds {', '.join(sorted(unknown))}, but may depend only on "
            f"{', '.join(by_name)}. Rename the symbol, or give it a value."
        )
    if result.has(sp.I, sp.nan, sp.oo, -sp.oo, sp.zoo):
        raise InputError(f"{what} must be real and finite; got {result}.")
    return result.xreplace({s: by_name[str(s)] for s in result.free_symbols}).doit()


def vector(what: str, value: Any, count: int, allowed: Sequence[sp.Symbol]) -> list[sp.Expr]:
    items = list(_leaves(value)) if isinstance(value, _LISTS) else [value] * count
    if len(items) != count:
        raise InputError(
            f"{what} must have {count} component(s), as the symbols are "
            f"{', '.join(map(str, allowed))}; got {len(items)}."
        )
    return [expression(what, item, allowed) for item in items]


def matrix(what: str, value: Any, count: int, allowed: Sequence[sp.Symbol]) -> sp.Matrix:
    """A square matrix, or a multiple of the identity."""
    if isinstance(value, _LISTS):
        return sp.Matrix(count, count, vector(what, value, count**2, allowed))
    return expression(what, value, allowed) * sp.eye(count)


def space(
    period: Any, domain: Any, region: Any, dimension: int
) -> tuple[float | None, Box | None, Box]:
    """The period, the domain, and the region: by default a period, the middle half of the domain,
    or [−1, 1]."""
    if period is not None and domain is not None:
        raise InputError("A problem is periodic or has a bounded domain; give only one of them.")
    period = None if period is None else positive("period", period)
    domain = None if domain is None else _box("domain", domain, dimension)
    if region is not None:
        region = _box("region", region, dimension)
    elif domain is not None:
        region = tuple(((3 * low + high) / 4, (low + 3 * high) / 4) for low, high in domain)
    else:
        region = ((-1.0, 1.0) if period is None else (0.0, period),) * dimension
    for (low, high), (first, last) in zip(domain or region, region, strict=True):
        if first < low or last > high:
            raise InputError(f"The region {region} must lie inside the domain {domain}.")
    return period, domain, region


def _box(what: str, value: Any, dimension: int) -> Box:
    try:
        box = np.broadcast_to(np.array(value, dtype=float), (dimension, 2))
    except (TypeError, ValueError):
        box = np.zeros((dimension, 2))
    if not (np.isfinite(box).all() and (box[:, 0] < box[:, 1]).all()):
        raise InputError(
            f"{what} must be a finite interval (low, high), or one for each of the {dimension} "
            f"dimension(s); got {value!r}."
        )
    return tuple((float(low), float(high)) for low, high in box)
