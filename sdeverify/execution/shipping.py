"""Sending a job to another process, with the user's code inside it.

A worker may be on another machine, where a test file, a notebook or a helper module beside them
does not exist. So whatever is not an installed library travels by value.
"""

import ctypes
import importlib
import io
import os
import pickle
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import threadpoolctl

from sdeverify.core.declaration import Verifiable

_REGISTRY_LOCK = threading.Lock()
_installed: dict[str, object] = {}  # thousands of modules that need no second look


class Undeliverable(Exception):
    """A job cannot be sent or rebuilt. None of it has run."""


def pack(job: Callable[[], Any]) -> bytes:
    with _REGISTRY_LOCK:
        taken = cloudpickle.list_registry_pickle_by_value()
        modules = [m for name, m in list(sys.modules.items()) if _is_users(name, m)]
        modules = [module for module in modules if module.__name__ not in taken]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            stream = io.BytesIO()
            _Pickler(stream, modules).dump(_WithPrecision(job))
            return stream.getvalue()
        except Exception as error:
            raise Undeliverable(str(error)) from error
        finally:
            for name in cloudpickle.list_registry_pickle_by_value() - taken:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])


class _Pickler(cloudpickle.Pickler):
    """A module's variable that cannot be pickled, such as a lock, is imported by the worker."""

    def __init__(self, stream: io.BytesIO, modules: list[ModuleType]) -> None:
        super().__init__(stream)
        self._homes = {
            id(value): (module.__name__, module.__file__, name)
            for module in modules
            for name, value in list(vars(module).items())
            if not issubclass(type(value), FunctionType | type | ModuleType | Verifiable)
        }

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._homes and not _can_travel(value):
            return _imported, self._homes[id(value)]
        return super().reducer_override(value)


def _can_travel(value: object) -> bool:
    try:
        cloudpickle.dumps(value)
    except Exception:
        return False
    return not isinstance(value, ctypes.CDLL)  # it is pickled, but cannot be rebuilt


def _imported(module_name: str, file: str, name: str) -> Any:
    module = importlib.import_module(module_name)
    if module.__file__ != file:
        raise ImportError(f"{module_name} is not {file} here")
    return getattr(module, name)


class _WithPrecision:
    """Is unpickled as the job. JAX and PyTorch keep their precision for a whole process."""

    def __init__(self, job: Callable[[], Any]) -> None:
        self._job = job

    def __reduce__(self) -> tuple[Any, ...]:
        jax, torch = sys.modules.get("jax"), sys.modules.get("torch")
        precision = jax and jax.config.jax_enable_x64, torch and str(torch.get_default_dtype())
        return _adopt, (self._job, *precision)


def _adopt(job: Any, jax_x64: bool | None, torch_dtype: str | None) -> Any:
    if jax_x64 is not None:
        os.environ["JAX_ENABLE_X64"] = str(jax_x64)  # for a later import
        if jax := sys.modules.get("jax"):
            jax.config.update("jax_enable_x64", jax_x64)
    if torch_dtype and (torch := sys.modules.get("torch")):
        torch.set_default_dtype(getattr(torch, torch_dtype.removeprefix("torch.")))
    return job


def run_packed(payload: bytes) -> Any:
    """What a worker runs."""
    try:
        job = pickle.loads(payload)
    except Exception as error:
        raise Undeliverable(str(error)) from error
    with one_thread():
        return job()


def one_thread() -> threadpoolctl.threadpool_limits:
    """Threaded linear algebra sums in an order that depends on the number of threads."""
    import scipy.linalg  # noqa: F401  (its BLAS can be limited only once it is loaded)

    return threadpoolctl.threadpool_limits(1)


def _is_users(name: str, module: object) -> bool:
    if _installed.get(name) is module or type(module) is not ModuleType or module.__name__ != name:
        return False
    file = vars(module).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py"):
        return False
    if name.partition(".")[0] in ("sdeverify", "__main__") or _is_installed(file):
        _installed[name] = module
        return False
    return True


@cache
def _is_installed(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    path = Path(file)
    return "site-packages" in path.parts or any(map(path.is_relative_to, folders))
