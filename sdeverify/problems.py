"""Equations to verify schemes on. `sdeverify.problems.NAME` is a problem of the catalogue."""

from typing import Any

from sdeverify.core import catalogue as _catalogue
from sdeverify.core.errors import InputError as _InputError


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    if name.startswith("_"):  # Python asks for such names, and must not load the catalogue
        raise AttributeError(name)
    try:
        return _catalogue.find(name)
    except _InputError as error:
        raise AttributeError(str(error)) from None


def __dir__() -> list[str]:
    return sorted(_catalogue.builders())
