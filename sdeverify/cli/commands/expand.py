"""`sdeverify expand`: print a stochastic Taylor expansion."""

import sys
from typing import Any

import typer

from sdeverify.cli.commands._numbers import order_of
from sdeverify.core.declaration import Verifiable
from sdeverify.core.errors import InputError
from sdeverify.report.text import printable
from sdeverify.symbolic.indices import NOISE_CLASSES


def _option(metavar: str, meaning: str) -> Any:
    return typer.Option(None, metavar=metavar, help=meaning)


def _flag(name: str, meaning: str) -> Any:
    return typer.Option(False, name, help=meaning)


def expand(
    target: str | None = typer.Argument(
        None,
        metavar="NAME",
        help="A generated scheme or a problem: built in, or FILE.py::name.",
        show_default=False,
    ),
    strong: str | None = _option("ORDER", "The strong order, such as 1.5. Default: 1."),
    weak: str | None = _option("ORDER", "A weak order instead, such as 2."),
    noise: str | None = _option("CLASS", f"Simplify for one of: {', '.join(NOISE_CLASSES)}."),
    calculus: str | None = _option("NAME", "ito (the default) or stratonovich."),
    smoothed: bool = _flag("--smoothed", "Replace each integral by its mean given dW."),
    bilinear: bool = _flag("--bilinear", "The matrix form, for dX = A X dt + B X dW."),
    problem: str | None = _option("NAME", "The equation: built in, or FILE.py::name."),
    drift: str | None = _option("FORMULA", 'The Ito drift, such as "mu*x" or "x2, -sin(x1)".'),
    diffusion: str | None = _option("FORMULA", 'Such as "sigma*x", or rows "[1, 0], [0, x1]".'),
    state: str | None = _option("NAMES", "The state, if not x or x1, x2, ..."),
    format: str = typer.Option("text", "--format", metavar="FORMAT", help="text, latex or numpy."),
) -> None:
    """Print a stochastic Taylor expansion, in general or for one equation."""
    from sdeverify.symbolic import expansion

    options = {
        "strong": order_of(strong),
        "weak": order_of(weak),
        "noise": noise,
        "calculus": calculus,
        "smoothed": smoothed or None,
        "bilinear": bilinear or None,
    }
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    named = None if target is None else _find(target)
    equations = [] if target is None or isinstance(named, Verifiable) else [named]
    equations += [] if problem is None else [_find(problem)]
    if (drift, diffusion, state) != (None, None, None):
        equations.append(_typed(drift, diffusion, state, format))
    if len(equations) > 1:
        raise InputError("Give one equation: a problem's name, or --drift and --diffusion.")
    for equation in equations:
        expansion.require_symbolic(equation)

    if not isinstance(named, Verifiable):
        if weak is None:
            given.setdefault("strong", 1)
        result = expansion.expand(*equations, **given)
    elif given:
        raise InputError(f"{named.name} fixes its own expansion. Leave out --{next(iter(given))}.")
    else:
        result = _of_scheme(named, equations)
    for line in result.render(format).rstrip().split("\n"):
        print(printable(line, sys.stdout.encoding))


def _find(target: str) -> Any:
    from sdeverify.core.catalogue import built_ins
    from sdeverify.project.discovery import find_problem

    if target in built_ins().__all__:
        return getattr(built_ins(), target)
    if "::" in target or ".py:" in target:
        return find_problem(target if "::" in target else target.replace(".py:", ".py::"))
    try:
        return find_problem(target)
    except InputError as error:
        raise InputError(f"{error}\nBuilt-in schemes: {', '.join(built_ins().__all__)}.") from None


def _typed(drift: str | None, diffusion: str | None, state: str | None, format: str) -> Any:
    from sdeverify.symbolic.parsing import parse_equation

    if drift is None or diffusion is None:
        raise InputError("A typed equation needs both --drift and --diffusion.")
    equation = parse_equation(drift, diffusion, state)
    if format == "numpy" and equation.parameters:
        names = ", ".join(map(str, equation.parameters))
        raise InputError(f"A numpy step cannot have parameters. Write numbers for {names}.")
    return equation


def _of_scheme(scheme: Verifiable, equations: list[Any]) -> Any:
    from sdeverify.symbolic.expansion import Expansion

    own = getattr(scheme.function, "expansion", None)
    if own is None:
        raise InputError(
            f"{scheme.name} is written by hand, not generated from an expansion. "
            f"Its code is in {scheme.source}."
        )
    if equations and not isinstance(own, Expansion):
        raise InputError(f"{scheme.name} is not a scheme for SDEs. Leave the equation out.")
    return Expansion(own.truncation, *equations) if equations else own
