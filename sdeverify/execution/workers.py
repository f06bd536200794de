"""Runs independent jobs here, on local cores, or on any `concurrent.futures` executor.

A job's result never depends on where it ran. So a job that cannot be shipped, or whose worker
dies, is simply run in this process.
"""

from __future__ import annotations

import collections
import contextlib
import multiprocessing
import os
import queue
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, Future
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

from sdeverify.core.errors import InputError
from sdeverify.core.version import VERSION
from sdeverify.execution import processes
from sdeverify.execution.shipping import pack, run_packed

T = TypeVar("T")
Job = Callable[[], Any]

MAX_WORKERS = 256
_PATIENCE = 1.0  # seconds; a shorter run is over before new processes could have started
_DEFAULT_CAP = 16  # each process costs some 150 MB, and a scheme has about six checks
_IN_FLIGHT = 64  # jobs on an executor whose size we do not know


@dataclass(frozen=True)
class Workers:
    """This process and `count − 1` more; or a user's executor, which then gets all the work."""

    count: int = 1
    executor: Executor | None = None
    patience: float = 0.0

    @classmethod
    def parse(cls, workers: int | Executor | None) -> Workers:
        if workers is None and (setting := os.environ.get("SDEVERIFY_WORKERS")):
            return cls.parse(int(setting) if setting.isdecimal() else setting)  # type: ignore[arg-type]
        if workers is None:
            nested = "PYTEST_XDIST_WORKER" in os.environ or multiprocessing.parent_process()
            return (
                cls() if nested else cls(min(processes.cores(), _DEFAULT_CAP), patience=_PATIENCE)
            )
        if isinstance(workers, Executor):
            return cls(_IN_FLIGHT, workers)
        if not isinstance(workers, Integral) or not 1 <= workers <= MAX_WORKERS:
            raise InputError(
                f"workers must be a number from 1 to {MAX_WORKERS}, or a concurrent.futures "
                f"executor; got {workers!r}."
            )
        return cls(int(workers))

    def run(self, jobs: Sequence[Job]) -> Generator[tuple[int, Any]]:
        """Each job's index and result, as it finishes. Closing this stops the workers."""
        if self.count == 1:
            return ((index, job()) for index, job in enumerate(jobs))
        return _Dispatch(self, jobs).results()

    def map(self, jobs: Sequence[Callable[[], T]]) -> list[T]:
        with contextlib.closing(self.run(jobs)) as results:
            return [result for _, result in sorted(results, key=lambda pair: pair[0])]


class _Dispatch:
    """A thread for each worker takes jobs from a common queue, and so does the calling thread."""

    def __init__(self, workers: Workers, jobs: Sequence[Job]) -> None:
        self._workers, self._jobs = workers, jobs
        self._waiting = collections.deque(range(len(jobs)))
        self._returned: queue.SimpleQueue[tuple[int, Job]] = queue.SimpleQueue()
        self._futures: set[Future[Any]] = set()
        self._over = threading.Event()
        self._pool: Any = None

    def results(self) -> Generator[tuple[int, Any]]:
        takes_part = self._workers.executor is None
        for _ in range(min(self._workers.count, len(self._jobs)) - takes_part):
            threading.Thread(target=self._feed, daemon=True).start()
        left = len(self._jobs)
        try:
            while left:
                index = self._take() if takes_part and self._returned.empty() else None
                index, job = self._next_returned() if index is None else (index, self._jobs[index])
                result = job()
                left -= 1
                yield index, result
        finally:
            self._over.set()
            for future in list(self._futures):
                future.cancel()
            if left and self._pool is not None:
                processes.discard(self._pool)

    def _next_returned(self) -> tuple[int, Job]:
        while True:
            with contextlib.suppress(
                queue.Empty
            ):  # a wait without end is deaf to Ctrl-C on Windows
                return self._returned.get(timeout=0.2)

    def _take(self) -> int | None:
        try:
            return None if self._over.is_set() else self._waiting.popleft()
        except IndexError:
            return None

    def _feed(self) -> None:
        executor = self._workers.executor
        if executor is None:
            if self._over.wait(self._workers.patience) or not self._waiting:
                return
            try:
                executor = self._pool = processes.pool(self._workers.count - 1)
                executor.submit(processes.warm_up).result()  # no job should wait for a start-up
            except Exception:  # no processes to be had: the calling thread does the work
                processes.discard(self._pool)
                return
        while (index := self._take()) is not None:
            self._returned.put((index, self._send(executor, self._jobs[index])))

    def _send(self, executor: Executor, job: Job) -> Job:
        """What the calling thread runs for the result: the job itself, if it came back undone."""
        try:
            future = executor.submit(run_packed, VERSION, pack(job))
            self._futures.add(future)
            result = future.result()
        except InputError:  # it is raised again here, with its traceback
            return job
        except BaseException as error:
            asked = self._workers.executor is not None
            return partial(_run_instead, job, f"{type(error).__name__}: {error}") if asked else job
        return lambda: result


def _run_instead(job: Job, cause: str) -> Any:
    warnings.warn(f"A check runs here, as the executor could not run it: {cause}", stacklevel=1)
    return job()


class LargeJob(Exception):
    """A check has so many chunks that they should be shared out, which only the runner can do."""


# Where a running check may send its chunks. None: ask the runner, by raising LargeJob.
chunk_workers: ContextVar[Workers | None] = ContextVar("chunk_workers", default=Workers())  # noqa: B039
