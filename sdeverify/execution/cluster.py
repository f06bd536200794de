"""A Dask cluster: reaching it, and noticing when it can no longer do the work."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import contextmanager, suppress
from typing import Any

from sdeverify.core.errors import InputError
from sdeverify.core.version import VERSION
from sdeverify.execution.processes import Crash

ANSWER_SECONDS = 10  # for a scheduler to answer
WORKER_SECONDS = 30  # for a worker to join, or to be restarted
_ASK_EVERY = 1.0  # seconds


class KilledWorker(Crash):
    """Dask has given up a job, as the workers that had it died."""


@contextmanager
def connect(address: str) -> Iterator[Executor]:
    """The Dask cluster whose scheduler is at the address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    # It logs tracebacks when it loses the scheduler, of which `Watch` tells in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Start one, or leave --scheduler out."
        ) from None
    try:
        executor = client.get_executor(pure=False)
        watch, trial = Watch(executor), executor.submit(_version)
        while not trial.done():
            time.sleep(0.05)
            watch.require_workers()
        with watch.blame():
            found = trial.exception() or trial.result()
        if found != VERSION:
            raise InputError(
                f"The workers of {address} cannot run sdeverify {VERSION} ({found}). "
                "Install the same version on each."
            )
        yield executor
    finally:
        with suppress(Exception):  # a scheduler that has gone takes no leave
            client.close()


def _version() -> str:
    return VERSION


class Watch:
    """Dask waits without end for workers that are not there. Other executors raise."""

    def __init__(self, executor: Executor) -> None:
        is_dask = type(executor).__module__.startswith("distributed.")
        self._client: Any = getattr(executor, "_client", None) if is_dask else None
        self._address = getattr(getattr(self._client, "scheduler", None), "address", "its address")
        self._asked = self._staffed = time.monotonic()

    def require_workers(self) -> None:
        if self._client is None or time.monotonic() < self._asked + _ASK_EVERY:
            return
        has_workers = self._has_workers()
        self._asked = time.monotonic()
        if has_workers:
            self._staffed = self._asked
        elif self._asked > self._staffed + WORKER_SECONDS:
            raise InputError(
                f"The scheduler at {self._address} has no workers, and none came in "
                f"{WORKER_SECONDS} s. Start one, and try again."
            )

    def _has_workers(self) -> bool:
        try:
            ask = self._client.scheduler.ncores
            return bool(self._client.sync(ask, callback_timeout=ANSWER_SECONDS))
        except Exception:  # of many kinds, by how far the client has got with closing
            raise InputError(
                f"The Dask scheduler at {self._address} has gone away. Start it, and try again."
            ) from None

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Tells a job that killed its workers from an executor that has broken down."""
        try:
            yield
        except Exception as error:
            if self._client is not None:
                import distributed

                if isinstance(error, distributed.KilledWorker):
                    raise KilledWorker("killed each Dask worker that ran it") from None
                self._has_workers()
            if isinstance(error, BrokenExecutor | CancelledError):
                raise InputError(
                    f"The executor gave up a check ({error!r}). Start a new one, and try again."
                ) from None
            raise
