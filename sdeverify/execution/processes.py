"""Child processes that run jobs, so that a job which crashes or hangs takes nothing else with it.

A fork starts at once, and sees all that its parent saw, so its jobs need not be pickled. Where
forking is unsafe, a fresh interpreter takes pickled jobs instead, and is kept for the next run.
"""

import _thread
import ctypes
import faulthandler
import gc
import importlib
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any

from sdeverify.core.errors import InputError
from sdeverify.execution.shipping import pack, run_packed

Job = Callable[[], Any]

_IDLE_SECONDS = 60
_USUAL_THRESHOLD = 2000  # objects between collections: a check leaves large arrays in cycles
_LONGEST_LAP = 1.0  # seconds; between looks any further apart, this process was suspended
_PR_SET_PDEATHSIG = 1
# glibc's mallopt: arrays up to 32 MB come from the heap, of which 128 MB may lie unused.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = {_M_TRIM_THRESHOLD: 2**27, _M_MMAP_THRESHOLD: 2**25}
_STARTING = threading.Lock()
_lasting_threads: set[Path] = set()  # they outlived a fork; while they run, none is tried again
_kept = threading.local()  # by thread, as Linux ends a child with the thread that started it


class Crash(Exception):
    """A job ended the process that ran it. The message is a sentence that lacks its subject."""


class Child:
    """A process that runs one job at a time. Given `jobs`, it is a fork, and runs only those."""

    def __init__(self, jobs: Sequence[Job] | None = None) -> None:
        self.is_fork, self.has_served = jobs is not None, False
        self._lap: float | None = None  # set while a job is running
        if self.is_fork:
            context: Any = multiprocessing.get_context("fork")
        else:  # unlike Python's own, loky's processes never import the main script
            context = importlib.import_module("loky.backend").get_context("loky")
        self.connection, theirs = multiprocessing.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, jobs), daemon=False)
        with theirs:
            _start(self._process)
        self.kill = Finalize(self, _kill, (self._process, self.connection), exitpriority=0)

    def give(self, index: int | None, job: Job) -> None:
        order: int | Job | None = index
        if not self.is_fork:
            order = partial(_run_in, Path.cwd(), dict(os.environ), sys.path, pack(job))
        with suppress(OSError):  # `outcome` will find that it has gone
            self.connection.send(order)

    def lap(self) -> float:
        """The seconds for which its job has run since the last call."""
        if self._lap is None:
            return 0.0
        before, self._lap = self._lap, time.monotonic()
        return min(self._lap - before, _LONGEST_LAP)

    def outcome(self) -> Job | None:
        """What returns the job's result or raises its error; None if that is still to come.

        Raises Crash if the job ended the process, and ChildProcessError if it never began.
        """
        is_alive = self._process.is_alive()
        try:
            while self.connection.poll():
                if message := self.connection.recv_bytes():
                    self._lap, self.has_served = None, True
                    return partial(_returned, *pickle.loads(message))
                self._lap = time.monotonic()
        except (EOFError, OSError):
            is_alive = False
        if is_alive:
            return None
        self.kill()
        raise ChildProcessError if self._lap is None else Crash(_cause(self._process.exitcode))

    def release(self) -> None:
        """A fork is of no use to another run, whose jobs it does not have."""
        if self.is_fork:
            self.kill()
        else:
            kept().append(self)


def kept() -> list[Child]:
    """The fresh interpreters that wait for work. Those of a fork's parent are not its own."""
    return vars(_kept).setdefault(str(os.getpid()), [])


def fork(jobs: Sequence[Job]) -> Child | None:
    """None if this process has threads, such as JAX's, for which the fork might wait in vain."""
    # A dummy was not started by `threading`; pytest-xdist's, which only passes messages, is one.
    threads = [thread for thread in threading.enumerate() if not thread.name.startswith("Dummy")]
    if sys.platform != "linux" or len(threads) > 1:
        return None
    if _lasting_threads and _lasting_threads <= _all_threads():
        return None
    with warnings.catch_warnings(action="ignore"):  # of threads, which are looked for next
        child = Child(jobs)
    # Threads that are prepared for a fork, as OpenBLAS's are, have now been told to end.
    for _ in range(10):
        if len(running := _all_threads()) == len(sys._current_frames()):
            return child
        time.sleep(0.002)
    child.kill()
    _lasting_threads.clear()
    _lasting_threads.update(running)
    return None


def _all_threads() -> set[Path]:
    return set(Path("/proc/self/task").glob("*"))


def cores() -> int:
    import loky

    return int(loky.cpu_count())  # it knows of affinity and container limits


def warm_up() -> None:
    """Load what nearly every job needs, on nobody's time."""
    importlib.import_module("scipy.linalg")
    importlib.import_module("sdeverify").scheme  # noqa: B018  (names load on first use)


def _start(process: Any) -> None:
    """A daemon, as Dask's workers are, may have no children lest they outlive it. Ours do not."""
    current = multiprocessing.current_process()
    if not current.daemon:
        process.start()
        return
    with _STARTING:
        current.daemon = False
        try:
            process.start()
        finally:
            current.daemon = True


def _kill(process: Any, connection: Any) -> None:
    if sys.platform == "win32":
        process.terminate()
    else:
        with suppress(OSError):  # with whatever it has started
            os.killpg(process.pid, signal.SIGKILL)
        if process.is_alive():  # it may not have its group yet
            os.kill(process.pid, signal.SIGKILL)
    process.join()
    connection.close()


def _cause(status: int) -> str:
    if status >= 0:
        return f"ended its process, as by exit({status})"
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    meaning = "killed, perhaps for lack of memory" if name == "SIGKILL" else "a crash"
    return f"ended its process with {name} ({meaning})"


def _returned(result: Any, error: BaseException | None) -> Any:
    if error is not None:
        raise error
    return result


def _serve(connection: Any, jobs: Sequence[Job] | None) -> None:
    """The life of a child. For each job it sends an empty message, and then the outcome."""
    _leave_signals_to_the_parent()
    _keep_freed_memory()
    gc.freeze()  # scanning what it inherited would copy every page
    gc.set_threshold(_USUAL_THRESHOLD)
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
    _thread.start_new_thread(_listen, (connection, orders))
    with suppress(queue.Empty, OSError):
        while True:
            order = orders.get(timeout=_IDLE_SECONDS)
            connection.send_bytes(b"")
            outcome = _outcome(order if jobs is None else jobs[order])
            for stream in (sys.stdout, sys.stderr):
                with suppress(Exception):
                    stream.flush()
            connection.send_bytes(outcome)
    os._exit(0)


def _leave_signals_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    faulthandler.disable()
    if sys.platform != "win32":
        os.setpgid(0, 0)  # a signal to the parent's group is not a crash of the job
    if sys.platform == "linux":  # unlike `_listen`, this works while a job holds the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _keep_freed_memory() -> None:
    """Otherwise each large temporary array goes back to the system, and is faulted in again."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "mallopt"):
        for setting, size in _KEPT_BYTES.items():
            library.mallopt(setting, size)


def _listen(connection: Any, orders: queue.SimpleQueue[Any]) -> None:
    """Passes on the parent's orders, and ends this process once the parent has gone."""
    try:
        while True:
            orders.put(connection.recv())
    finally:
        os._exit(1)


def _outcome(job: Job) -> bytes:
    try:
        return pickle.dumps((job(), None))
    except BaseException as error:
        if not isinstance(error, InputError):  # its message says it all
            error.add_note(f"In the worker:\n{''.join(traceback.format_tb(error.__traceback__))}")
        with suppress(Exception):
            pickle.loads(message := pickle.dumps((None, error)))
            return message
        return pickle.dumps((None, RuntimeError(f"{type(error).__name__}: {error}")))


def _run_in(folder: Path, environment: dict[str, str], path: list[str], payload: bytes) -> Any:
    """The parent's surroundings may have changed since it started this process."""
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:] = path
    return run_packed(payload)
