"""Other libraries' solvers as schemes.

A library is imported only when its adapter is called.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any, Unpack

from sdeverify.core.declaration import FurtherClaims
from sdeverify.families.sde.adapters.command import WAIT, declare_command
from sdeverify.families.sde.adapters.driver import declare, declare_own, driver_module
from sdeverify.families.sde.declaration import Equations, Scheme

__all__ = [
    "brainpy",
    "brian2",
    "command",
    "diffrax",
    "diffusers",
    "quantlib",
    "qutip",
    "sdeint",
    "torchsde",
]


class Claim(FurtherClaims, total=False):
    """The keywords of `sv.solver`."""

    noise: str
    strong: float | None
    weak: float | None
    calculus: str
    name: str | None
    efficient: bool
    equation: "Equations | None"
    path_by_path: bool
    uneven: bool


def command(
    argv: Sequence[str | PurePath],
    *,
    normals: int | None = None,
    wait: float = WAIT,
    **claim: Unpack[Claim],
) -> Scheme:
    """A program that reads lines `t dt x_1 … x_d z_1 … z_k`, and prints `x_1 … x_d` for each.

    The z are the first `normals` draws of `w.rng`; by default one for each noise. `claim` needs
    `equation=`, and `{name}` in an argument stands for the value of its parameter of that name.
    The program is taken to hang after `wait` seconds of silence.
    """
    return declare_command(argv, normals, wait, claim)


def diffrax(solver: Any, **claim: Unpack[Claim]) -> Scheme:
    """A diffrax solver or solver class as a scheme. `claim` is the keywords of `sv.solver`."""
    return declare(driver_module("diffrax").Diffrax(solver), claim)


def torchsde(
    method: str, options: Mapping[str, Any] | None = None, **claim: Unpack[Claim]
) -> Scheme:
    """`torchsde.sdeint` with this method and options. `claim` is the keywords of `sv.solver`."""
    return declare(driver_module("torchsde").Torchsde(method, options), claim)


def sdeint(function: Callable[..., Any], **claim: Unpack[Claim]) -> Scheme:
    """An integrator of sdeint, such as `sdeint.itoSRI2`. `claim` is the keywords of `sv.solver`.

    Set the integrator's options with `functools.partial`.
    """
    return declare(driver_module("sdeint").Sdeint(function), claim)


def qutip(solver: Any, state: Any, *, T: float = 1.0, **claim: Unpack[Claim]) -> Scheme:
    """The method of an `SMESolver` or `SSESolver`, on the equation that it solves from `state`."""
    step = driver_module("qutip").Step(solver)
    own = {"equation": step.equation(state, T), "path_by_path": True, **claim}
    return declare_own(step, f"qutip_{solver.options['method']}", own)


def brian2(method: Any, **claim: Unpack[Claim]) -> Scheme:
    """A Brian2 state updater or its name, on the claim's `equation=`."""
    name = f"brian2_{method}" if isinstance(method, str) else "brian2"
    return declare_own(driver_module("brian2").Step(method), name, claim, formulas=True)


def brainpy(method: str, **claim: Unpack[Claim]) -> Scheme:
    """`brainpy.sdeint` with this method, on the claim's `equation=` and in its `calculus`."""
    step, own = driver_module("brainpy").Step(method), {"path_by_path": True, **claim}
    return declare_own(step, f"brainpy_{method}", own, formulas=True)


def quantlib(build: Callable[..., Any], **claim: Unpack[Claim]) -> Scheme:
    """The `evolve` of the process `build(**parameters)`, which is to solve `equation=`."""
    step = driver_module("QuantLib").Step(build)
    return declare_own(step, "quantlib", {"path_by_path": True, **claim})


def diffusers(
    scheduler: Any, options: Mapping[str, Any] | None = None, **claim: Unpack[Claim]
) -> Scheme:
    """A stochastic scheduler, on data whose denoiser is known. `options` go to its `step`."""
    driver = driver_module("diffusers")
    solve, own = driver.Solve(scheduler, options or {}), {**claim, "equation": driver.EQUATION}
    return replace(declare_own(solve, type(scheduler).__name__, own), whole_path=True)
