"""A user's program, which answers each line on its standard input with one on its output.

Threads do the writing and the reading, so a long batch cannot fill both pipes and block.
"""

import atexit
import collections
import os
import queue
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, NoReturn

from sdeverify.core.errors import InputError, SchemeError
from sdeverify.execution.guard import Overdue

_LONGEST_LINE = 2**20  # bytes
_SHOWN, _SHOWN_LINES = 300, 12  # of a line, and of the standard error
_UNREAD = 2**16  # lines; a program that prints without end then has to wait
_LAST_WORDS = 1.0  # seconds for a program to end, or to finish its standard error
_running = threading.local()


class Program:
    """Once it has gone wrong, it gives the same error to all that is asked of it."""

    def __init__(self, argv: Sequence[str]) -> None:
        self.name = shlex.join(argv)
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(
                argv, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot start {self.name}: {getattr(error, 'strerror', error)}. Give the program "
                "and each argument as a word of its own, such as ./step; no shell is used."
            ) from None
        self._batches: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._replies: queue.Queue[bytes] = queue.Queue(_UNREAD)
        self._complaints: collections.deque[bytes] = collections.deque(maxlen=_SHOWN_LINES)
        self._failure: str | None = None
        self._last_line, self._is_stopped = "", False
        jobs: list[Callable[[], None]] = [self._write, self._read, self._listen]
        self._threads = [threading.Thread(target=job, daemon=True) for job in jobs]
        for thread in self._threads:
            thread.start()

    def _write(self) -> None:
        with suppress(OSError), _open(self._process.stdin) as stream:  # the reader sees it end
            while batch := self._batches.get():
                stream.write(batch)
                stream.flush()

    def _read(self) -> None:
        with _open(self._process.stdout) as stream:
            while not self._is_stopped and (line := stream.readline(_LONGEST_LINE)):
                if line.strip():
                    self._replies.put(line)
        self._replies.put(b"")

    def _listen(self) -> None:
        with _open(self._process.stderr) as stream:
            while line := stream.readline(_LONGEST_LINE):
                self._complaints.append(line)

    def replies(self, lines: Sequence[str], wait: float) -> list[str]:
        """One to each line. It may be silent for `wait` seconds before each."""
        if self._failure is not None:
            raise SchemeError(self._failure)
        if self._last_line and not self._replies.empty() and (more := self._replies.get()):
            self.fail(f"printed more lines than it was sent, such as {cut(_text(more))!r}")
        self._batches.put("".join(f"{line}\n" for line in lines).encode())
        return [self._reply(line, wait) for line in lines]

    def _reply(self, line: str, wait: float) -> str:
        self._last_line, start = line, time.monotonic()
        try:
            reply = self._replies.get(timeout=wait)
        except (queue.Empty, Overdue) as stop:
            silence = time.monotonic() - start
            if isinstance(stop, Overdue) and silence < min(wait, _LAST_WORDS) / 2:
                raise
            self.fail(
                f"printed no line for {silence:.2g} s. It must flush its output after each line; "
                "if it is slow to start, raise wait= or --wait"
            )
        if not reply:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_LAST_WORDS)
            status = self._process.returncode
            ended = "closed its output" if status is None else f"ended with status {status}"
            self.fail(f"{ended} before it answered. It must answer every line until its input ends")
        return _text(reply)

    def fail(self, cause: str, line: str | None = None) -> NoReturn:
        self.stop(patience=_LAST_WORDS / 10)
        complaints = " | ".join(cut(_text(each)) for each in self._complaints) or "nothing"
        self._failure = (
            f"{self.name} {cause}. The line sent: {cut(line or self._last_line)}. "
            f"Its standard error: {complaints}"
        )
        raise SchemeError(self._failure)

    def stop(self, patience: float = _LAST_WORDS) -> None:
        """It may end by itself once its input ends. Whatever it has started ends with it."""
        if self._is_stopped:
            return
        self._is_stopped = True
        self._batches.put(b"")
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        with suppress(queue.Empty):
            while True:
                self._replies.get_nowait()
        for thread in self._threads:
            thread.join(_LAST_WORDS)


def running(argv: Sequence[str]) -> Program:
    """It is started at its first use."""
    programs = _programs()
    if tuple(argv) not in programs:
        programs[tuple(argv)] = Program(argv)
    return programs[tuple(argv)]


@atexit.register
def stop_all() -> None:
    while programs := _programs():
        programs.popitem()[1].stop()


def _programs() -> dict[tuple[str, ...], Program]:
    """This thread's. Those of a fork's parent are not its own."""
    return vars(_running).setdefault(str(os.getpid()), {})


def _open(stream: IO[bytes] | None) -> IO[bytes]:
    assert stream is not None
    return stream


def _text(line: bytes) -> str:
    return line.decode(errors="replace").strip()


def cut(text: str) -> str:
    return text if len(text) <= _SHOWN else f"{text[:_SHOWN]}…"
