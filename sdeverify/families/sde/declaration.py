"""How a scheme is declared: a function, and what is claimed for it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, Unpack

from sdeverify.core import catalogue
from sdeverify.core.arrays import Reals
from sdeverify.core.claims import Task
from sdeverify.core.declaration import Family, FurtherClaims, Verifiable, identity
from sdeverify.core.errors import InputError, require_choice
from sdeverify.core.records import Check
from sdeverify.symbolic.indices import CALCULI, NOISE_CLASSES
from sdeverify.symbolic.matrices import matrices_of

if TYPE_CHECKING:  # it needs sympy, which declaring a scheme does not
    from sdeverify.families.sde.equations.sde import SDE

UNEVEN, POSITIONS = "uneven grids", "stationary (positions)"
Equations: TypeAlias = "str | SDE | Sequence[SDE]"
EQUATIONS = {
    "any": "",
    "bilinear": ", bilinear equations",
    "normalised": ", normalised bilinear equations",
    "overdamped": ", overdamped Langevin equations",
    "langevin": ", Langevin equations",
}
THERMAL = ("overdamped", "langevin")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scheme(Verifiable):
    """A method for SDEs: one step `(sde, t, x, dt, w)`, or a whole path `(sde, times, x0, ws)`."""

    family: ClassVar[Family] = Family("sde", "SDE", __package__)
    __call__: ClassVar[Callable[..., Reals]]

    noise: str
    calculus: str = "ito"
    equation: str | tuple[SDE, ...] = "any"  # a kind of equations, or the only ones
    whole_path: bool = False
    path_by_path: bool = False
    slow: bool = False  # the evidence is planned for about a millisecond a step and path
    # Expectations are Σ weight · (the estimate with `finer` times the steps), over these pairs.
    blend: tuple[tuple[int, float], ...] = ((1, 1.0),)
    cancelled: tuple[float, ...] = ()  # the orders of the weak errors that the blend removes

    def __post_init__(self) -> None:
        require_choice("noise", self.noise, NOISE_CLASSES)
        require_choice("calculus", self.calculus, CALCULI)
        super().__post_init__()
        if isinstance(self.equation, tuple):
            for problem in self.equation:
                self._require_class(problem)
        else:
            require_choice("equation", self.equation, tuple(EQUATIONS))
        if self.is_thermal and self.noise != "additive":
            raise InputError(
                f'With equation="{self.equation}" the noise is additive. Leave noise out.'
            )
        if self.equation in ("bilinear", "normalised") and self.noise == "additive":
            raise InputError("A bilinear equation's noise is not additive. Choose another class.")
        if self.equation == "normalised" and self.noise in ("1d", "diagonal"):
            raise InputError("A normalised equation has scalar, commutative or general noise.")

    @property
    def is_one_by_one(self) -> bool:
        """Whether paths are looped over in Python: by us, or by an adapter."""
        return self.slow or getattr(self.function, "path_by_path", False)

    @property
    def is_thermal(self) -> bool:
        """Whether it is for one of Langevin's equations."""
        return self.equation in THERMAL

    @property
    def thermal_kind(self) -> str | None:
        """Which of them all its equations are, be they the whole class or the user's own."""
        if isinstance(self.equation, str):
            return self.equation if self.is_thermal else None
        kinds = {getattr(problem, "kind", None) for problem in self.equation}
        return kinds.pop() if len(kinds) == 1 else None

    @property
    def own_equations(self) -> tuple[SDE, ...]:
        """Those on which it is probed, if it cannot be shown the generic ones."""
        if self.is_thermal:
            return tuple(catalogue.find(f"{self.equation}_{name}") for name in ("large", "pair"))
        return self.equation if isinstance(self.equation, tuple) else ()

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
        return f"{self.noise} noise{calculus}{self._equations_text}"

    @property
    def scope_key(self) -> str:
        """The calculus is how a step is written, not what it is good for."""
        return f"{self.noise} noise{self._equations_text}"

    @property
    def _equations_text(self) -> str:
        if isinstance(self.equation, str):
            return EQUATIONS[self.equation]
        return f", for {' and '.join(problem.name for problem in self.equation)} alone"

    def repair(self, fault: Check) -> Task | None:
        from sdeverify.evidence.repair.search import repair_task

        if self.is_one_by_one and self.whole_path:  # each try would take seconds
            return None
        # Several changes may give the right law. The best gives the right motion too.
        also = None if self.orders else ("weak", 1.0, self.family.kind("weak").sensors)
        return repair_task(self, fault, also)

    def accept(self, problem: Any) -> Any:
        from sdeverify.families.sde.equations.sde import SDE

        if not isinstance(problem, SDE):
            what = getattr(problem, "name", type(problem).__name__)
            raise InputError(f"{self.name} is a scheme for SDEs, but {what} is not an sv.SDE.")
        if self.is_thermal:
            if getattr(problem, "kind", None) != self.equation:
                raise InputError(
                    f'{self.name} is declared with equation="{self.equation}", but {problem.name} '
                    f"is not one. Choose {self.equation}_wells, or an "
                    f"sv.{str(self.equation).title()}."
                )
            return problem
        if self.own_equations:
            if problem not in self.own_equations:
                raise InputError(
                    f"{self.name} is declared for its own equation alone. To verify it on "
                    f"{problem.name}, add that to its equation=."
                )
            return problem
        self._require_class(problem)
        if self.equation != "any" and matrices_of(problem) is None:
            raise InputError(
                f"{self.name} is declared for bilinear equations, dX = A X dt + Σ B X dW, but "
                f"{problem.name} is not one. Choose one, such as four_state_chain, or an "
                "sv.Bilinear."
            )
        return problem

    def _require_class(self, problem: SDE) -> None:
        if any(self.noise not in each.classes for each in problem.instances):
            raise InputError(
                f"{self.name} is declared for {self.noise} noise, but {problem.name} has "
                f"{problem.noise} noise with {problem.states} state(s) and {problem.noises} "
                "noise(s). Choose a problem of the scheme's class, or declare the scheme for a "
                "wider one."
            )


def scheme(
    *,
    noise: str | None = None,
    strong: float | None = None,
    weak: float | None = None,
    calculus: str = "ito",
    name: str | None = None,
    efficient: bool = False,
    equation: Equations | None = None,
    path_by_path: bool = False,
    **further: Unpack[FurtherClaims],
) -> Callable[[Callable[..., Any]], Scheme]:
    """Declare a step `(sde, t, x, dt, w) -> next x`, with the orders claimed for it.

    A claim is a lower bound, for every smooth problem of the noise class. With
    `calculus="stratonovich"`, `sde.drift` is the Stratonovich drift of the same problem.
    `efficient` claims the least error in the limit that the increments dW allow.
    `equation="bilinear"` restricts the claims to dX = A X dt + Σ B_j X dW_j, and "normalised" to
    its solution rescaled to a constant sum; `Bilinear.of(sde)` gives the step the matrices.
    `equation` may instead be an `sv.SDE`, or a list. The claims are then for those alone, `noise`
    is theirs by default, and the step need not call `sde`.
    `equation="overdamped"` and `"langevin"` are for motion in a potential: the step reads
    `sde.force(q)`, `sde.kT`, and for the second `sde.mass` and `sde.friction`; its `x` is then
    `(2, n, paths)`, the positions and the momenta.
    `stationary` claims an order for long-run averages, `stationary_positions` for those of the
    positions alone, and `a_stable` stability in mean square wherever the test equation has it.
    With `path_by_path` the step takes one path a call, and no array has an axis for the paths.
    """
    stated = {"strong": strong, "weak": weak, "efficient": efficient, **further}
    return _declaration(
        False, name, equation, noise, path_by_path, calculus=calculus, stated=stated
    )


def solver(
    *,
    noise: str | None = None,
    strong: float | None = None,
    weak: float | None = None,
    calculus: str = "ito",
    name: str | None = None,
    efficient: bool = False,
    equation: Equations | None = None,
    path_by_path: bool = False,
    uneven: bool = False,
    **further: Unpack[FurtherClaims],
) -> Callable[[Callable[..., Any]], Scheme]:
    """Declare a multi-step or stateful method, as `(sde, times, x0, ws) -> states`.

    `ws[n]` is the noise from `times[n]` to `times[n + 1]`. Return the state at every time, or
    the final state alone. The claims are those of `scheme`. The times are evenly spaced, unless
    `uneven` claims the orders on uneven grids too.
    """
    stated = {"strong": strong, "weak": weak, "efficient": efficient, "uneven": uneven, **further}
    return _declaration(True, name, equation, noise, path_by_path, calculus=calculus, stated=stated)


def extrapolate(base: Scheme | str, *, weak: float, name: str | None = None) -> Scheme:
    """The Talay–Tubaro extrapolation of a scheme, claiming the weak order `weak`.

    It combines expectations at steps h and h/2 so that errors of the base's weak order cancel.
    Extrapolating the result again cancels the next order.
    """
    base = catalogue.scheme(base)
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


def running(given: object) -> Scheme:
    """A scheme that has paths to run, from itself or a built-in's name."""
    found = catalogue.scheme(given)
    if not isinstance(found, Scheme):
        raise InputError(
            f"This needs a scheme for SDEs; got {type(found).__name__}. Declare a step with "
            '@sv.scheme(noise="1d"). For a BDSDE use sv.solve_bdsde, and for a filter its run.'
        )
    if found.cancelled:
        raise InputError(
            f"{found.name} extrapolates expectations, so it has no paths. Take its base."
        )
    return found


def _declaration(
    whole_path: bool,
    name: str | None,
    equation: Equations | None,
    noise: str | None,
    path_by_path: bool,
    **fields: Any,
) -> Callable[[Callable[..., Any]], Scheme]:
    if not isinstance(path_by_path, bool):
        raise InputError(f"path_by_path must be True or False; got {path_by_path!r}.")

    def declare(function: Callable[..., Any]) -> Scheme:
        # A scheme declared again, with or without some parameters set, is called as before.
        base = function.func if isinstance(function, partial) else function
        earlier = base if isinstance(base, Scheme) else None
        kind = _equations(equation) or (earlier.equation if earlier else "any")
        one_by_one = path_by_path or bool(earlier and earlier.path_by_path)
        shapes = noise or (earlier.noise if earlier else _narrowest_class(kind))
        return Scheme(
            **identity(function, name),
            noise=shapes,
            whole_path=whole_path,
            equation=kind,
            path_by_path=one_by_one,
            slow=one_by_one or bool(earlier and earlier.slow),
            is_outside=bool(earlier and earlier.is_outside),
            **fields,
        )

    return declare


def _equations(given: Equations | None) -> str | tuple[SDE, ...] | None:
    if given is None or isinstance(given, str):
        return given
    from sdeverify.families.sde.equations.sde import SDE

    problems: tuple[Any, ...] = tuple(given) if isinstance(given, Sequence) else (given,)
    if not problems or not all(isinstance(problem, SDE) for problem in problems):
        raise InputError(
            f"equation must be an sv.SDE, a list of them, or one of {', '.join(EQUATIONS)}; "
            f"got {given!r}."
        )
    return problems


def _narrowest_class(equation: str | tuple[SDE, ...]) -> str:
    if equation in THERMAL or all(hasattr(problem, "kind") for problem in equation):
        return "additive"
    if isinstance(equation, str):
        raise InputError(
            f"Say for which equations the claim is made: noise= one of {', '.join(NOISE_CLASSES)}; "
            "or equation= an sv.SDE."
        )
    instances = [each for problem in equation for each in problem.instances]
    return next(name for name in NOISE_CLASSES if all(name in each.classes for each in instances))
