"""Sending a job to another process, with the user's code inside it.

A worker may be on another machine, where a test file, a notebook or a helper module beside them
does not exist. So whatever is not an installed library travels by value.
"""

import pickle
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import threadpoolctl

from sdeverify.core.version import VERSION

_REGISTRY_LOCK = threading.Lock()


class Undeliverable(Exception):
    """A job cannot be sent or rebuilt, so it has to run where it was made."""


def pack(job: Callable[[], Any]) -> bytes:
    with _REGISTRY_LOCK:
        taken = cloudpickle.list_registry_pickle_by_value()
        modules = [m for name, m in list(sys.modules.items()) if _is_users(name, m)]
        modules = [module for module in modules if module.__name__ not in taken]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return bytes(cloudpickle.dumps(job))
        except Exception as error:
            raise Undeliverable(str(error)) from error
        finally:
            for name in cloudpickle.list_registry_pickle_by_value() - taken:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])


def run_packed(version: str, payload: bytes) -> Any:
    """What a worker runs."""
    if version != VERSION:
        raise Undeliverable(f"the worker has sdeverify {VERSION}, not {version}")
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
    if type(module) is not ModuleType or module.__name__ != name:
        return False
    file = vars(module).get("__file__")
    ours = name.partition(".")[0] in ("sdeverify", "__main__")
    return isinstance(file, str) and file.endswith(".py") and not ours and not _is_installed(file)


@cache
def _is_installed(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    path = Path(file)
    return "site-packages" in path.parts or any(map(path.is_relative_to, folders))
