"""Other processes to work in: one pool on this machine, or a Dask cluster."""

import atexit
import contextlib
import importlib
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from sdeverify.core.errors import InputError
from sdeverify.core.version import VERSION
from sdeverify.execution.shipping import pack, run_packed

_IDLE_SECONDS = 60
# loky's own reusable pool is kept per thread, and each of our workers is fed by a new thread.
_POOLS: dict[int, Any] = {}
_LOCK = threading.Lock()
atexit.register(_POOLS.clear)  # a pool that outlives loky's own modules prints an error


def cores() -> int:
    import loky

    return int(loky.cpu_count())  # it knows of affinity and container limits


def pool(size: int) -> Any:
    """loky's processes start afresh, which is safe beside JAX, and never import the main script."""
    import loky

    with _LOCK:
        if size not in _POOLS:
            _POOLS[size] = loky.ProcessPoolExecutor(
                size, timeout=_IDLE_SECONDS, initializer=_leave_interrupts
            )
        return _POOLS[size]


def discard(unwanted: Any) -> None:
    """Stop a pool's processes at once, whatever they are doing."""
    with _LOCK:
        for size in [size for size, kept in _POOLS.items() if kept is unwanted]:
            _POOLS.pop(size).shutdown(wait=False, kill_workers=True)


def _leave_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def warm_up() -> None:
    for library in ("scipy.integrate", "sympy"):
        importlib.import_module(library)


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The Dask cluster whose scheduler is at the address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Start one, or leave --scheduler out."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise InputError(f"The scheduler at {address} has no workers. Start one.") from None
        try:
            client.submit(run_packed, VERSION, pack(int), pure=False).result()
        except Exception as error:
            raise InputError(
                f"The workers of {address} cannot run sdeverify {VERSION} ({error}). "
                "Install the same version on each."
            ) from None
        yield client.get_executor(pure=False)
