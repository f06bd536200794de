"""An equation's parameters: a value or a range for each, and the generic values that are tried."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import sympy as sp

from sdeverify.core.errors import InputError

Ranges = dict[str, tuple[float, float]]
# The shares of a range that are tried: inside it, and near each end. None is a simple fraction.
_SHARES = (0.5773, 0.0691, 0.9423)
_DIGITS = 4


def read_ranges(parameters: Any, error: Callable[[str], InputError]) -> Ranges:
    """By name. A single value is a range with equal ends."""
    if not isinstance(parameters, Mapping):
        raise error(f"parameters must be a dict, such as {{k: (0.5, 3)}}; got {parameters!r}.")
    ranges = {}
    for key, value in parameters.items():
        if not isinstance(key, str | sp.Symbol) or str(key) in ranges:
            raise error(f"A parameter is a sympy symbol or its name, given once; got {key!r}.")
        ends = [_number(end) for end in (value if isinstance(value, tuple | list) else [value] * 2)]
        if len(ends) != 2 or not -math.inf < ends[0] <= ends[1] < math.inf:
            raise error(
                f"The parameter {key} needs a finite number, or a range (low, high); got {value!r}."
            )
        ranges[str(key)] = ends[0], ends[1]
    return ranges


def _number(value: Any) -> float:
    is_formula = isinstance(value, sp.Expr) and value.is_number and value.is_real
    return float(value) if is_formula or isinstance(value, Real) else math.nan


def generic_values(ranges: Ranges) -> list[dict[str, float]]:
    """Each range is tried at all the shares. Neighbours take them in turn, and so differ."""
    varied = [name for name, (low, high) in ranges.items() if low < high]
    tried = [{name: low for name, (low, _) in ranges.items()} for _ in _SHARES]
    for place, name in enumerate(varied):
        low, high = ranges[name]
        digits = _DIGITS - math.ceil(math.log10(high - low))
        for number, values in enumerate(tried):
            share = _SHARES[(number + place) % len(_SHARES)] * 0.99 ** (place // len(_SHARES))
            values[name] = round(low + share * (high - low), digits)
    return tried if varied else tried[:1]


def substituted(formulas: sp.Matrix, values: Mapping[str, float]) -> sp.Matrix:
    numbers = {
        name: sp.Integer(value) if value.is_integer() else sp.Float(value, 17)
        for name, value in values.items()
    }
    return formulas.xreplace(
        {s: numbers[s.name] for s in formulas.free_symbols if s.name in values}
    )


def text_of(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
