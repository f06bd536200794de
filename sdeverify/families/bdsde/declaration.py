"""How a scheme for BDSDEs is declared: a backward step, its claims, and the class they hold on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Unpack

from sdeverify.core.arguments import whole
from sdeverify.core.claims import Task
from sdeverify.core.declaration import Family, FurtherClaims, Verifiable, identity
from sdeverify.core.errors import InputError, require_choice
from sdeverify.core.records import Check
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.simulation.grid import Grid, require_grid

NOISES = {
    "1d": "one dimension and one backward noise",
    "scalar": "one backward noise",
    "commutative": "commuting backward noises",
    "general": "any backward noises",
}
G_FORMS = {"zero": "g = 0", "y": "g(t, x, B, y)", "yz": "g(t, x, B, y, z)"}
FORWARDS = {"brownian": "X = x + W", "general": "any b(x) and σ(x)"}
FORWARD_ORDER = 2  # the weak order of the forward step inside E, unless X is Brownian
MAX_HISTORY = 8  # the probe waits so many steps for a start-up to end


class TimeClaim(NamedTuple):
    """A claim of an order in dt."""

    mode: str  # "strong" or "weak"
    variable: str  # "Y" or "Z"

    @property
    def keyword(self) -> str:
        return f"{self.mode}_{self.variable.lower()}"


TIME_CLAIMS = {
    f"{mode} {variable}": TimeClaim(mode, variable)
    for mode in ("strong", "weak")
    for variable in "YZ"
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BDSDEScheme(Verifiable):
    """A step `(eq, t, y, z, dt, w, E) -> (y, z)`, from t + dt back to t."""

    family: ClassVar[Family] = Family("bdsde", "BDSDE", __package__)

    noise: str = "1d"
    g: str = "y"
    forward: str = "general"
    bounded: bool = False
    grid: Grid | None = None
    history: int = 0

    def __post_init__(self) -> None:
        require_choice("noise", self.noise, tuple(NOISES))
        require_choice("g", self.g, tuple(G_FORMS))
        require_choice("forward", self.forward, tuple(FORWARDS))
        whole("history", self.history, 0, MAX_HISTORY)
        super().__post_init__()
        for claim in self.claims.keys() & TIME_CLAIMS.keys():
            if self.claims[claim] > FORWARD_ORDER and self.forward == "general":
                raise InputError(
                    f"{TIME_CLAIMS[claim].keyword}={self.claims[claim]:g} cannot be verified for a "
                    f"general forward process, as E moves X with weak order {FORWARD_ORDER}. "
                    'Declare forward="brownian".'
                )
        if "limit law" in self.claims and self.g == "zero":
            raise InputError('The limit law comes from the backward noise; it needs g="y" or "yz".')
        if self.grid is not None:
            require_grid(self.grid)
        has_spline = self.grid is not None and self.grid.interpolation not in (None, "fourier")
        if "spatial" in self.claims and not has_spline:
            raise InputError(
                "An order in space is that of a spline: name one, as in "
                'grid=sv.Grid(interpolation="linear").'
            )

    @property
    def scope(self) -> str:
        where = "bounded domains too" if self.bounded else "no boundary"
        parts = (NOISES[self.noise], G_FORMS[self.g], FORWARDS[self.forward], where)
        return "BDSDEs with " + "; ".join(parts)

    def orders(self, mode: str) -> dict[str, float]:
        """Its "strong" or its "weak" claims."""
        names = [name for name, claim in TIME_CLAIMS.items() if claim.mode == mode]
        return {name: self.claims[name] for name in names if name in self.claims}

    def repair(self, fault: Check) -> Task | None:
        from sdeverify.evidence.repair.search import repair_task

        return repair_task(self, fault)

    def accept(self, problem: Any) -> BDSDE:
        if not isinstance(problem, BDSDE):
            name = getattr(problem, "name", type(problem).__name__)
            raise InputError(f"{self.name} is a scheme for BDSDEs; {name} is not an sv.BDSDE.")
        if reason := self._outside(problem):
            raise InputError(
                f"{self.name} is not for the problem {problem.name}: {reason}. It is declared for "
                f"{self.scope}. Choose another scheme, or declare this one for a wider class."
            )
        return problem

    def _outside(self, problem: BDSDE) -> str | None:
        if self.noise == "1d" and problem.dimension > 1:
            return f"it has {problem.dimension} space dimensions"
        if self.noise in ("1d", "scalar") and problem.noises > 1:
            return f"it has {problem.noises} backward noises"
        if self.g == "zero" and not problem.is_plain:
            return "its g is not zero"
        if self.g != "yz" and problem.g_uses_z:
            return "its g depends on z"
        if self.noise == "commutative" and not problem.noises_commute:
            return "its backward noises do not commute, so their Lévy areas matter"
        if self.forward == "brownian" and not problem.is_brownian:
            return "its forward process is not x + W"
        if problem.domain is not None and not self.bounded:
            return "it has a boundary, and stopping X there adds an error of the size of dt"
        return None


def bdsde_scheme(
    *,
    strong_y: float | None = None,
    strong_z: float | None = None,
    weak_y: float | None = None,
    weak_z: float | None = None,
    space: float | None = None,
    limit_law: bool = False,
    noise: str = "1d",
    g: str = "y",
    forward: str = "general",
    bounded: bool = False,
    grid: Grid | None = None,
    history: int = 0,
    name: str | None = None,
    **further: Unpack[FurtherClaims],
) -> Callable[[Callable[..., Any]], BDSDEScheme]:
    """Declare a backward step `(eq, t, y, z, dt, w, E) -> (y, z)`, with the orders claimed for it.

    The step gets Y and Z on the grid at t + dt, and returns them at t.

    strong_y, strong_z, weak_y, weak_z: orders in dt, over the problem's region of x.
    space: the order in the grid's spacing, at a fixed dt.
    limit_law: that the error of Y has the limit law of the half-order scheme.
    noise: "1d", or in any dimension "scalar", "commutative" or "general" backward noise.
    g: "zero" for plain BSDEs, "y" for g(t, x, B, y), "yz" if g may depend on z too.
    forward: "general", or "brownian" for X = x + W.
    bounded: whether the claims hold on bounded domains too.
    grid: the quadrature and interpolation, if they are part of the scheme.
    history: how many of the steps before it a multi-step scheme needs. It gets them, the last one
        first, as a further argument `past`, which is shorter while the sweep starts up.
    """
    orders = {"strong_y": strong_y, "strong_z": strong_z, "weak_y": weak_y, "weak_z": weak_z}
    stated = {**orders, "space": space, "limit_law": bool(limit_law), **further}
    scope: dict[str, Any] = {
        "noise": noise,
        "g": g,
        "forward": forward,
        "bounded": bounded,
        "grid": grid,
        "history": history,
    }

    def declare(function: Callable[..., Any]) -> BDSDEScheme:
        return BDSDEScheme(**identity(function, name), stated=stated, **scope)

    return declare
