"""The integrator of a QuTiP stochastic solver, and the equation that its operators define.

A ket is its real parts and then its imaginary parts. A density matrix is Re ρ + Im ρ, row by row:
the first is symmetric and the second is skew, so the sum holds both.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import qutip

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.sde.equations.sde import SDE


class _Built:
    """The right-hand side, whose Liouvillian QuTiP would otherwise build for each step."""

    def __init__(self, rhs: Any) -> None:
        self._rhs = rhs

    def __getattr__(self, name: str) -> Any:
        return getattr(self._rhs, name)

    def __call__(self, options: Any) -> Any:
        return _system(self._rhs, options.get("derr_dt"))


@lru_cache(maxsize=4)
def _system(rhs: Any, difference: float | None) -> Any:
    return rhs({} if difference is None else {"derr_dt": difference})


class Step:
    """One step of QuTiP's integrator."""

    def __init__(self, solver: Any) -> None:
        if not isinstance(solver, qutip.SMESolver | qutip.SSESolver) or solver.rhs.H.issuper:
            raise InputError("Give an SMESolver or an SSESolver, made from a Hamiltonian.")
        self._rhs, self._is_mixed = solver.rhs, isinstance(solver, qutip.SMESolver)
        integrator = solver.avail_integrators()[solver.options["method"]]
        self._integrator, self._options = integrator, dict(solver.options)

    def __call__(self, sde: Any, t: float, x: Array, dt: float, w: Any) -> Array:
        state = self._complex(x[:, None])[0]
        integrator = self._integrator(_Built(self._rhs), self._options | {"dt": dt})
        integrator.set_state(t, qutip.data.Dense(state.reshape(-1, 1, order="F")), w.rng)
        after = integrator.integrate(t + dt)[1].to_array()
        return self._real(after.reshape(state.shape, order="F")[None])[:, 0]

    def equation(self, start: Any, T: float) -> SDE:
        start = start.proj() if self._is_mixed and start.isket else start
        x0 = self._real(start.full()[None])[:, 0]
        return SDE(self._drift, self._diffusion, x0, T=T, name="its quantum trajectory")

    def _complex(self, x: Array) -> Any:
        """(d, paths) -> (paths, n, n) or (paths, n, 1)."""
        if not self._is_mixed:
            return (x[: len(x) // 2] + 1j * x[len(x) // 2 :]).T[..., None]
        both = x.T.reshape(-1, *[math.isqrt(len(x))] * 2)
        return (both + both.mT) / 2 + 1j * (both - both.mT) / 2

    def _real(self, state: Any) -> Array:
        flat = state.reshape(len(state), -1).T
        return flat.real + flat.imag if self._is_mixed else np.vstack([flat.real, flat.imag])

    def _drift(self, t: float, x: Array) -> Array:
        state, rhs = self._complex(x), self._rhs
        rate = -1j * rhs.H(t).full() @ state
        for c in (each(t).full() for each in (*rhs.sc_ops, *rhs.c_ops)):
            rate -= c.conj().T @ c @ state / 2
            if self._is_mixed:
                rate += c @ state @ c.conj().T / 2
            else:
                mean = (state.conj().mT @ c @ state).real
                rate += mean * (c @ state) - mean**2 * state / 2
        return self._real(rate + rate.conj().mT if self._is_mixed else rate)

    def _diffusion(self, t: float, x: Array) -> Array:
        state, columns = self._complex(x), []
        for moved in (each(t).full() @ state for each in self._rhs.sc_ops):
            if self._is_mixed:
                moved = moved + moved.conj().mT
                mean = np.trace(moved, axis1=1, axis2=2).real[:, None, None]
            else:
                mean = (state.conj().mT @ moved).real
            columns.append(self._real(moved - mean * state))
        return np.stack(columns, axis=1)
