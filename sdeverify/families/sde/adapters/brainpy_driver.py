"""An integrator of `brainpy.sdeint`, compiled for one path with its normals as an argument."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any
from unittest import mock

import brainpy
import jax
import numpy as np
import sympy as sp

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.sde.equations.sde import SDE


class Step:
    """One step of BrainPy's integrator."""

    def __init__(self, method: str) -> None:
        self._method = method

    def __call__(self, sde: Any, t: float, x: Array, dt: float, w: Any) -> Array:
        z = w.rng.standard_normal(2 * sde.problem.noises)
        with jax.enable_x64(True):
            return np.asarray(_compiled(self._method, sde.problem, sde.calculus)(t, x, dt, z))


@lru_cache(maxsize=16)
def _compiled(method: str, problem: SDE, calculus: str) -> Callable[..., Any]:
    is_diagonal = problem.diffusion.is_square and problem.diffusion.is_diagonal()
    if not is_diagonal and problem.states > 1:
        raise InputError("In BrainPy no two states share a noise. Give such an equation.")

    def field(formulas: Any, shape: tuple[int, ...] = (-1,)) -> Callable[[Any, Any], Any]:
        entries = sp.lambdify([problem.state, problem.time], list(formulas), "jax")
        return lambda x, t: jax.numpy.array(entries(x, t), float).reshape(shape)

    f = field(problem.drift if calculus == "ito" else problem.stratonovich_drift)
    g = field(problem.diffusion.diagonal()) if is_diagonal else field(problem.diffusion, (1, -1))
    kinds = {
        "intg_type": "Ito" if calculus == "ito" else "Stratonovich",
        "wiener_type": "scalar" if is_diagonal else "vector",
    }

    def step(t: Any, x: Any, dt: Any, z: Any) -> Any:
        normals = iter(z)

        def randn(*shape: int) -> Any:
            return jax.numpy.array([next(normals) for _ in range(math.prod(shape))]).reshape(shape)

        random = brainpy.math.random
        with (
            mock.patch.object(random, "randn", randn),
            mock.patch.object(random, "DEFAULT", random),
        ):
            integral = brainpy.sdeint(f, g, method=method, **kinds)
            return brainpy.math.as_jax(integral(x.reshape(-1), t, dt=dt))

    return jax.jit(step)
