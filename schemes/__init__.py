"""The built-in schemes, one a file. `sdeverify.schemes.NAME` is the scheme NAME of NAME.py."""

import importlib
import pkgutil
import sys
from types import ModuleType
from typing import Any

__all__ = sorted(m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_"))


class _Schemes(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in __all__:
            raise AttributeError(
                f"There is no built-in scheme {name!r}. There are: {', '.join(__all__)}."
            )
        module = importlib.import_module(f"{__name__}.{name}")
        return vars(self).setdefault(name, getattr(module, name))

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing NAME.py binds the module here, which would hide the scheme of that name.
        if name not in __all__:
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's step that calls a built-in takes this module with it to a worker.
        return importlib.import_module, (__name__,)

    def __dir__(self) -> list[str]:
        return list(__all__)


sys.modules[__name__].__class__ = _Schemes
