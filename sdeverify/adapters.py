"""Other libraries' solvers as schemes.

A library is imported only when its adapter is called.
"""

from collections.abc import Callable, Mapping
from typing import Any, Required, Unpack

from sdeverify.core.declaration import FurtherClaims
from sdeverify.families.sde.adapters.driver import declare, driver_module
from sdeverify.families.sde.declaration import Scheme

__all__ = ["diffrax", "sdeint", "torchsde"]


class Claim(FurtherClaims, total=False):
    """The keywords of `sv.solver`."""

    noise: Required[str]
    strong: float | None
    weak: float | None
    calculus: str
    name: str | None
    efficient: bool
    equation: str | None
    uneven: bool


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
