"""SDEs with no structure but their noise class, so that every term of an expansion shows.

Having an exact solution is itself a structure, so these have none. The probe needs only their
Taylor coefficients, and weak orders need only their period, 2π in each state.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from sdeverify.core.catalogue import catalogued
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.noise.streams import stream

_t = sp.Symbol("t", real=True)


def _periodic(name: str, noise: str, states: int, noises: int, autonomous: bool = False) -> SDE:
    x = sp.symbols(f"x1:{states + 1}", real=True)
    rng = stream(0, name)

    def number(low: float, high: float) -> sp.Float:
        return sp.Float(round(rng.uniform(low, high), 2))

    def wave(mean: float, swing: float, variables: Sequence[sp.Expr]) -> sp.Expr:
        """About `mean`, with a sine in each variable and one in their sum."""
        angles = [*variables, sum(variables)] if len(variables) > 1 else list(variables) or [0]
        clock = 0 if autonomous else _t
        return mean * number(0.8, 1.2) + sum(
            swing / len(angles) ** 0.5 * number(0.7, 1.3)
            * sp.sin(angle + number(0.6, 1.4) * clock + number(0, 6))
            for angle in angles
        )  # fmt: skip

    def entries(variables: Sequence[sp.Expr]) -> sp.Matrix:
        means = 0.25 + 0.4 * np.eye(states, noises)
        return sp.Matrix(states, noises, lambda i, j: wave(float(means[i, j]), 0.25, variables))

    if noise == "diagonal":
        diffusion = sp.diag(*(wave(0.8, 0.3, [state]) for state in x))
    elif noise == "commutative":
        # Diagonal fields commute. So do their images under a shear, and mixtures of those.
        bend = sp.sin(x[0]) / 3
        diagonal = sp.diag(wave(0.8, 0.25, x[:1]), *(wave(0.8, 0.25, [y - bend]) for y in x[1:]))
        shear = sp.Matrix([x[0], *(y + bend for y in x[1:])]).jacobian(x)
        mixture = 0.8 * np.eye(states, noises) + rng.uniform(0.15, 0.45, (states, noises))
        diffusion = shear * diagonal * sp.Matrix(mixture.round(2))
    else:
        diffusion = entries([] if noise == "additive" else x)
    if name.endswith("_negative"):  # for steps that take |b| where they need b
        diffusion = -diffusion
    drift = [wave(0.4 * (-1) ** i, 0.5, x) for i in range(states)]
    return SDE(drift, diffusion, [0.3, -0.7, 1.1][:states], name=name)


def _catalogue(name: str, noise: str, states: int, noises: int, autonomous: bool = False) -> None:
    def build() -> SDE:
        return _periodic(name, noise, states, noises, autonomous)

    build.__name__ = name
    build.__doc__ = f"Generic, with {states} state(s) and {noises} noise(s)."
    catalogued(build)


_catalogue("periodic_1d", "diagonal", 1, 1)
_catalogue("periodic_1d_negative", "diagonal", 1, 1)
_catalogue("periodic_scalar_negative", "scalar", 3, 1)
_catalogue("periodic_diagonal_negative", "diagonal", 2, 2)
_catalogue("periodic_scalar", "scalar", 2, 1)
_catalogue("periodic_diagonal", "diagonal", 3, 3)
for _noise in ("additive", "commutative", "general"):
    _catalogue(f"periodic_{_noise}", _noise, 2, 3)
    _catalogue(f"periodic_{_noise}_negative", _noise, 3, 2)
# The shapes for which steps take shortcuts.
_catalogue("periodic_general_square", "general", 2, 2)
for _noise in ("additive", "general"):
    _catalogue(f"periodic_{_noise}_one_state", _noise, 1, 2)
# On a grid in two dimensions, one transition then serves for every step.
_catalogue("autonomous_scalar", "scalar", 2, 1, autonomous=True)
for _noise in ("additive", "diagonal", "commutative", "general"):
    _catalogue(f"autonomous_{_noise}", _noise, 2, 2, autonomous=True)
