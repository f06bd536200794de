"""Numbers that users give. Each reader returns the number, or says what it should have been."""

import math
from numbers import Integral, Real
from typing import Any

from sdeverify.core.errors import InputError


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: object) -> bool:
    return isinstance(value, Real)


def whole(what: str, value: Any, least: int, most: float = math.inf) -> int:
    if not is_whole(value) or not least <= value <= most:
        span = f", {least} or more" if most == math.inf else f" from {least} to {most:,}"
        raise InputError(f"{what} must be a whole number{span}; got {value!r}.")
    return int(value)


def between(what: str, value: Any, least: float, most: float, kind: str = "a number") -> float:
    if not is_number(value) or not least <= value <= most:
        raise InputError(f"{what} must be {kind} from {least:g} to {most:g}; got {value!r}.")
    return float(value)


def positive(what: str, value: Any) -> float:
    """A sympy constant, such as 2π, counts as a number."""
    try:
        number = math.nan if isinstance(value, (str, bool)) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{what} must be a positive number; got {value!r}.")
    return number
