"""Verify the convergence of numerical schemes for stochastic equations.

Names load on first use, so the command line and the pytest plugin start quickly.
PYTEST_DONT_REWRITE: pytest would warn that this package was imported before it.
"""

import ast
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from sdeverify.core.version import VERSION

__version__ = VERSION

# Each public name, with its module and its name there. The stub is the one list of them.
_HOMES = {
    str(alias.asname).lstrip("_"): (str(statement.module), alias.name)
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, attribute = _HOMES[name]
    if module == __name__:
        return importlib.import_module(f"{module}.{attribute}")
    return globals().setdefault(name, getattr(importlib.import_module(module), attribute))


def __dir__() -> list[str]:
    return sorted(__all__)


class _CheckoutSchemes:
    """Finds `sdeverify.schemes` in a checkout, where it lies beside the package, not inside."""

    folder = Path(__file__).parent.parent / "schemes"

    @classmethod
    def find_spec(cls, name: str, path: object, target: ModuleType | None = None) -> Any:
        if name != f"{__name__}.schemes":
            return None
        return importlib.util.spec_from_file_location(name, cls.folder / "__init__.py")


if not (Path(__file__).parent / "schemes").is_dir():
    sys.meta_path.insert(0, _CheckoutSchemes)
