"""The code that a Brian2 state updater generates for an equation, run on arrays of paths."""

import re
from functools import lru_cache
from types import CodeType
from typing import Any

import brian2
import numpy as np
import sympy as sp
from brian2.parsing.sympytools import sympy_to_str
from brian2.stateupdaters.base import UnsupportedEquationsException

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError, require_choice
from sdeverify.families.sde.equations.sde import SDE


class Step:
    """The code of a Brian2 state updater."""

    def __init__(self, method: Any) -> None:
        if isinstance(method, str):
            require_choice("method", method, tuple(brian2.StateUpdateMethod.stateupdaters))
        self._method = method

    def __call__(self, sde: Any, t: float, x: Array, dt: float, w: Any) -> Array:
        states = np.atleast_2d(x)
        z = w.rng.standard_normal((sde.problem.noises, states.shape[1]))
        names = {f"v{i}": row for i, row in enumerate(states)}
        scope = {**vars(np), **names, "t": t, "dt": dt, "randn": z.__getitem__}
        exec(_code(self._method, sde.problem), scope)
        return np.reshape([scope[name] for name in names], x.shape)


@lru_cache(maxsize=16)
def _code(method: Any, problem: SDE) -> CodeType:
    """Brian reads an equation as Stratonovich's."""
    names = {symbol: sp.Symbol(f"v{i}") for i, symbol in enumerate(problem.state)}
    noises = sp.Matrix(sp.symbols(f"xi_:{problem.noises}"))
    rates = problem.stratonovich_drift + problem.diffusion * noises
    rates = rates.xreplace(names | {problem.time: sp.Symbol("t")})
    lines = [f"dv{i}/dt = {sympy_to_str(rate)} : 1" for i, rate in enumerate(rates)]
    updater = brian2.StateUpdateMethod.stateupdaters.get(method, method)
    try:
        text = updater(brian2.Equations("\n".join(lines)), {})
    except UnsupportedEquationsException as error:
        raise InputError(f"Brian2 refuses {problem.name}: {error} Try another method.") from None
    # It draws its noises in no fixed order, so each is told its number.
    return compile(re.sub(r"(xi_(\d+) = .*randn\()\)", r"\1\2)", text), "<Brian2>", "exec")
