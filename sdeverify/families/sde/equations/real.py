"""States are real. Complex values are refused where they enter, before numpy can drop a part."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array

_ROUND_OFF = 1e-12  # an imaginary part this small beside the real one is left by a transform


def refusal(what: str) -> str:
    return (
        f"{what} is complex, and complex states are not supported. Write the real and imaginary "
        "parts as two real states each."
    )


def real_array(values: Any, what: str, error: Callable[[str], Exception]) -> Array:
    """A new array of floats. `error` makes the exception from a message."""
    array = np.array(values)
    if array.dtype.kind not in "cO":
        return array.astype(float, copy=False)
    array = array.astype(complex)
    if (np.abs(array.imag) > _ROUND_OFF * np.nan_to_num(np.abs(array.real)).max(initial=0)).any():
        raise error(refusal(what))
    return array.real.copy()


def require_real(formulas: sp.Matrix, what: str, error: Callable[[str], Exception]) -> None:
    constants = [part for part in formulas.atoms(sp.Pow, sp.Function) if part.is_number]
    if formulas.has(sp.I) or any(constant.is_real is False for constant in constants):
        raise error(refusal(what))
