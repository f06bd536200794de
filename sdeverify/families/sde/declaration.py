"""How a scheme is declared: a function, and what is claimed for it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Unpack

from sdeverify.core.arrays import Reals
from sdeverify.core.declaration import Family, FurtherClaims, Verifiable, identity
from sdeverify.core.errors import InputError, require_choice
from sdeverify.symbolic.indices import CALCULI, NOISE_CLASSES
from sdeverify.symbolic.matrices import matrices_of

UNEVEN = "uneven grids"
EQUATIONS = {
    "any": "",
    "bilinear": ", bilinear equations",
    "normalised": ", normalised bilinear equations",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scheme(Verifiable):
    """A method for SDEs: one step `(sde, t, x, dt, w)`, or a whole path `(sde, times, x0, ws)`."""

    family: ClassVar[Family] = Family("sde", "SDE", __package__)
    __call__: ClassVar[Callable[..., Reals]]

    noise: str
    calculus: str = "ito"
    equation: str = "any"
    whole_path: bool = False
    # Expectations are Σ weight · (the estimate with `finer` times the steps), over these pairs.
    blend: tuple[tuple[int, float], ...] = ((1, 1.0),)
    cancelled: tuple[float, ...] = ()  # the orders of the weak errors that the blend removes

    def __post_init__(self) -> None:
        require_choice("noise", self.noise, NOISE_CLASSES)
        require_choice("calculus", self.calculus, CALCULI)
        require_choice("equation", self.equation, tuple(EQUATIONS))
        super().__post_init__()
        if self.equation != "any" and self.noise == "additive":
            raise InputError("A bilinear equation's noise is not additive. Choose another class.")
        if self.equation == "normalised" and self.noise in ("1d", "diagonal"):
            raise InputError("A normalised equation has scalar, commutative or general noise.")

    @property
    def strong(self) -> float | None:
        return self.claims.get("strong")

    @property
    def weak(self) -> float | None:
        return self.claims.get("weak")

    @property
    def orders(self) -> dict[str, float]:
        """Those of the two that are claimed."""
        return {claim: self.claims[claim] for claim in ("strong", "weak") if claim in self.claims}

    @property
    def efficient(self) -> bool:
        return "efficient" in self.claims

    @property
    def scope(self) -> str:
        calculus = ", Stratonovich" if self.calculus == "stratonovich" else ""
        return f"{self.noise} noise{calculus}{EQUATIONS[self.equation]}"

    @property
    def scope_key(self) -> str:
        """The calculus is how a step is written, not what it is good for."""
        return f"{self.noise} noise{EQUATIONS[self.equation]}"

    def accept(self, problem: Any) -> Any:
        from sdeverify.families.sde.equations.sde import SDE

        if not isinstance(problem, SDE):
            what = getattr(problem, "name", type(problem).__name__)
            raise InputError(f"{self.name} is a scheme for SDEs, but {what} is not an sv.SDE.")
        if self.noise not in problem.classes:
            raise InputError(
                f"{self.name} is declared for {self.noise} noise, but {problem.name} has "
                f"{problem.noise} noise with {problem.states} state(s) and {problem.noises} "
                "noise(s). Choose a problem of the scheme's class, or declare the scheme for a "
                "wider one."
            )
        if self.equation != "any" and matrices_of(problem) is None:
            raise InputError(
                f"{self.name} is declared for bilinear equations, dX = A X dt + Σ B X dW, but "
                f"{problem.name} is not one. Choose one, such as four_state_chain, or an "
                "sv.Bilinear."
            )
        return problem


def scheme(
    *,
    noise: str,
    strong: float | None = None,
    weak: float | None = None,
    calculus: str = "ito",
    name: str | None = None,
    efficient: bool = False,
    equation: str | None = None,
    **further: Unpack[FurtherClaims],
) -> Callable[[Callable[..., Any]], Scheme]:
    """Declare a step `(sde, t, x, dt, w) -> next x`, with the orders claimed for it.

    A claim is a lower bound, for every smooth problem of the noise class. With
    `calculus="stratonovich"`, `sde.drift` is the Stratonovich drift of the same problem.
    `efficient` claims the least error in the limit that the increments dW allow.
    `equation="bilinear"` restricts the claims to dX = A X dt + Σ B_j X dW_j, and "normalised" to
    its solution rescaled to a constant sum; `Bilinear.of(sde)` gives the step the matrices.
    """
    stated = {"strong": strong, "weak": weak, "efficient": efficient, **further}
    return _declaration(False, name, equation, noise=noise, calculus=calculus, stated=stated)


def solver(
    *,
    noise: str,
    strong: float | None = None,
    weak: float | None = None,
    calculus: str = "ito",
    name: str | None = None,
    efficient: bool = False,
    equation: str | None = None,
    uneven: bool = False,
    **further: Unpack[FurtherClaims],
) -> Callable[[Callable[..., Any]], Scheme]:
    """Declare a multi-step or stateful method, as `(sde, times, x0, ws) -> states`.

    `ws[n]` is the noise from `times[n]` to `times[n + 1]`. Return the state at every time, or
    the final state alone. The claims are those of `scheme`. The times are evenly spaced, unless
    `uneven` claims the orders on uneven grids too.
    """
    stated = {"strong": strong, "weak": weak, "efficient": efficient, "uneven": uneven, **further}
    return _declaration(True, name, equation, noise=noise, calculus=calculus, stated=stated)


def extrapolate(base: Scheme, *, weak: float, name: str | None = None) -> Scheme:
    """The Talay–Tubaro extrapolation of a scheme, claiming the weak order `weak`.

    It combines expectations at steps h and h/2 so that errors of the base's weak order cancel.
    Extrapolating the result again cancels the next order.
    """
    if not isinstance(base, Scheme) or base.weak is None:
        raise InputError("extrapolate needs an SDE scheme that claims a weak order.")
    gain = 2.0**base.weak
    weights: defaultdict[int, float] = defaultdict(float)
    for finer, weight in base.blend:
        weights[finer] -= weight / (gain - 1)
        weights[2 * finer] += weight * gain / (gain - 1)
    fields = identity(base, name or f"extrapolated_{base.name}")
    blend = tuple(weights.items())
    return replace(
        base, **fields, stated={"weak": weak}, blend=blend, cancelled=(*base.cancelled, base.weak)
    )


def _declaration(
    whole_path: bool, name: str | None, equation: str | None, **fields: Any
) -> Callable[[Callable[..., Any]], Scheme]:
    def declare(function: Callable[..., Any]) -> Scheme:
        # A scheme declared again, with or without some parameters set, keeps its equations.
        base = function.func if isinstance(function, partial) else function
        kind = equation or (base.equation if isinstance(base, Scheme) else "any")
        return Scheme(**identity(function, name), whole_path=whole_path, equation=kind, **fields)

    return declare
