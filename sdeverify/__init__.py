"""Verify the convergence of numerical schemes for stochastic equations.

Names load on first use, so the command line and the pytest plugin start quickly.
PYTEST_DONT_REWRITE: pytest would warn that this package was imported before it.
"""

from __future__ import annotations

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from sdeverify.core.version import VERSION

__version__ = VERSION

_EXPORTS = {
    "BDSDE": "families.bdsde.equations.bdsde",
    "Bilinear": "families.sde.equations.bilinear",
    "ChainModel": "families.filter.equations.chain",
    "DiffusionModel": "families.filter.equations.diffusion",
    "DiscreteModel": "families.filter.equations.discrete",
    "Grid": "families.bdsde.simulation.grid",
    "InputError": "core.errors",
    "Posterior": "families.filter.equations.posterior",
    "Rate": "families.filter.declaration",
    "SDE": "families.sde.equations.sde",
    "assert_limit_law": "families.sde.limit.assertion",
    "assert_order": "project.verifying",
    "bdsde_scheme": "families.bdsde.declaration",
    "check_brownian": "families.brownian.checks",
    "expand": "symbolic.expansion",
    "extrapolate": "families.sde.declaration",
    "fit": "families.table.checks",
    "limit_law": "families.sde.limit.examination",
    "filter_scheme": "families.filter.declaration",
    "final_mean": "families.filter.algorithms.variance",
    "manufacture": "families.sde.equations.manufactured",
    "prove": "families.sde.proof.orders",
    "scheme": "families.sde.declaration",
    "solve_bdsde": "families.bdsde.simulation.solve",
    "solver": "families.sde.declaration",
    "verify": "project.verifying",
}
_NAMESPACES = ("adapters", "problems", "schemes")

__all__ = [*_EXPORTS, *_NAMESPACES]


def __getattr__(name: str) -> Any:
    if name in _EXPORTS:
        return getattr(importlib.import_module(f"{__name__}.{_EXPORTS[name]}"), name)
    if name in _NAMESPACES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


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
