"""What a process can do for itself against code that ends it or hangs, and about SIGTERM.

The pytest plugin imports this in every run, so it imports next to nothing itself.
"""

import atexit
import ctypes
import faulthandler
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

GRACE = 5.0  # seconds for a call into C to come back, once its time is up
_FOREVER = 1e6  # seconds; the system's timers overflow not far beyond
_DEBUGGERS = ("bdb", "pydevd", "_pydevd_bundle")

last_words = [2]  # a stack of file descriptors; pytest adds one that it does not capture


class Overdue(BaseException):
    """The time is up. It is no Exception, so that neither a step nor a check swallows it."""


@contextmanager
def no_quiet_exit(culprit: str) -> Iterator[None]:
    """Should the code inside call `os._exit`, or C's `exit` under glibc, say so: status 1."""
    owner, real_exit = os.getpid(), os._exit
    armed = True

    def on_exit(_: object = None) -> None:
        if armed and os.getpid() == owner:  # a forked child may end as it likes
            message = f"\nsdeverify: FAIL: {culprit} ended the process, by a call of exit.\n"
            try:
                os.write(last_words[-1], message.encode(errors="replace"))
            finally:
                real_exit(1)

    def guarded_exit(status: int) -> None:
        on_exit()
        real_exit(status)

    def disarm() -> None:
        nonlocal armed
        armed = False
        withdraw()
        if os._exit is guarded_exit:
            os._exit = real_exit

    withdraw = _at_c_exit(on_exit)
    os._exit = guarded_exit  # type: ignore[assignment]
    atexit.register(disarm)  # Python may end in order while a daemon thread is still inside
    try:
        yield
    finally:
        disarm()
        atexit.unregister(disarm)


def _at_c_exit(function: Callable[[object], None]) -> Callable[[], object]:
    """Have C's `exit` call the function. What is returned calls it at once instead."""
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    # Elsewhere it may not be withdrawn, and would be called once Python has gone.
    if libc is None or not hasattr(libc, "gnu_get_libc_version"):
        return lambda: None
    callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(function)
    libc["__cxa_atexit"](callback, None, callback)
    return lambda: libc["__cxa_finalize"](callback)


@contextmanager
def no_hang(seconds: float) -> Iterator[None]:
    """Raise Overdue after so long. If that cannot be done, show the stack and end with status 1."""

    def on_alarm(number: int, frame: FrameType | None) -> None:
        modules = (str(each.f_globals.get("__name__")) for each, _ in traceback.walk_stack(frame))
        if not any(module.partition(".")[0] in _DEBUGGERS for module in modules):
            raise Overdue
        faulthandler.cancel_dump_traceback_later()

    with ExitStack() as stack:
        if seconds < _FOREVER:
            # Its thread is not Python's, and so needs no GIL.
            faulthandler.dump_traceback_later(seconds + GRACE, exit=True, file=last_words[-1])
            stack.callback(faulthandler.cancel_dump_traceback_later)
            if sys.platform != "win32" and stack.enter_context(_handling(signal.SIGALRM, on_alarm)):
                stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)
                signal.setitimer(signal.ITIMER_REAL, seconds)
        yield


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """Only the first counts: a process is often sent two, one of them through its group."""
    is_first = True

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal is_first
        if is_first:
            is_first = False
            raise KeyboardInterrupt

    with _handling(signal.SIGTERM, interrupt):
        yield


@contextmanager
def _handling(number: int, handler: Callable[[int, FrameType | None], Any]) -> Iterator[bool]:
    """Handle a signal, if this thread may and nobody else does. It says whether it does."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(number) != signal.SIG_DFL:
        yield False
        return
    signal.signal(number, handler)
    try:
        yield True
    finally:
        signal.signal(number, signal.SIG_DFL)
