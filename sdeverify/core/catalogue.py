"""Built-in problems and schemes by name. Each is built when first asked for, as sympy is slow."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from sdeverify.core.cache import remembered
from sdeverify.core.errors import InputError, suggestion

Problem = TypeVar("Problem")
_BUILDERS: dict[str, Callable[[], Any]] = {}


def catalogued(build: Callable[[], Problem]) -> Callable[[], Problem]:
    """Name what `build()` returns after the function, and offer it in `sdeverify.problems`."""

    @cache
    @wraps(build)
    def named() -> Any:
        key = f"problem {build.__name__}" if build.__module__.startswith("sdeverify.") else None
        problem: Any = remembered(key, build)
        problem.name = build.__name__
        return problem

    _BUILDERS[build.__name__] = named
    return named


def builders(wanted: str | None = None) -> dict[str, Callable[[], Any]]:
    """By name. Only as many modules are loaded as it takes to find `wanted`."""
    for module in _modules():
        if wanted in _BUILDERS:
            break
        importlib.import_module(module)
    return _BUILDERS


def _modules() -> Iterator[str]:
    for folder in sorted(Path(__file__).parents[1].glob("families/*/catalogue"), reverse=True):
        prefix = f"sdeverify.families.{folder.parent.name}.catalogue."
        yield from (module.name for module in pkgutil.iter_modules([str(folder)], prefix))


def find(problem: Any) -> Any:
    """The built-in problem of that name. Anything but a name is returned as it is."""
    if not isinstance(problem, str):
        return problem
    if problem not in builders(problem):
        raise InputError(
            f"There is no problem {problem!r}.{suggestion(problem, _BUILDERS)} "
            f"There are: {', '.join(sorted(_BUILDERS))}."
        )
    return _BUILDERS[problem]()


def built_ins() -> ModuleType:
    """The package of the built-in schemes."""
    return importlib.import_module("sdeverify.schemes")


def scheme(given: Any) -> Any:
    """The built-in scheme of that name. Anything but a name is returned as it is."""
    if not isinstance(given, str):
        return given
    if given not in (names := built_ins().__all__):
        raise InputError(
            f"There is no built-in scheme {given!r}.{suggestion(given, names)} "
            f"There are: {', '.join(names)}."
        )
    return getattr(built_ins(), given)


def name_of(problem: Any) -> str | None:
    """Its name, if it is a built-in problem."""
    name = getattr(problem, "name", None)
    return name if name in _BUILDERS and find(name) is problem else None
