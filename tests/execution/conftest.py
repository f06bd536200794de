"""A user's folder with steps that crash and hang, and real processes to run them."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import sdeverify as sv

STEPS = """
import ctypes, os, pathlib, signal, threading
import sdeverify as sv

libc, lock = ctypes.CDLL(None), threading.Lock()  # neither can be pickled
claim = sv.scheme(strong=0.5, noise="1d")

@claim
def good(sde, t, x, dt, w):
    with lock:
        return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * w.dW

@claim
def c_exit(sde, t, x, dt, w):
    libc.exit(0)

@claim
def os_exit(sde, t, x, dt, w):
    os._exit(0)

@claim
def aborts(sde, t, x, dt, w):
    libc.abort()

@claim
def segfaults(sde, t, x, dt, w):
    ctypes.string_at(0)

@claim
def hangs(sde, t, x, dt, w):
    pathlib.Path(__file__).with_name("hanging").touch()
    mutex = ctypes.create_string_buffer(256)
    for _ in range(2):  # in C, with the GIL, and deaf to signals
        ctypes.PyDLL(None).pthread_mutex_lock(mutex)
"""
PATIENCE = 200  # seconds; it only ends a test that would otherwise hang


class User:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.write("steps.py", STEPS)
        self.write("pyproject.toml", "[tool.sdeverify]\nevidence = 'proof'\n")

    def write(self, name, text):
        (self.folder / name).write_text(text)

    def start(self, *arguments):
        environment = {k: v for k, v in os.environ.items() if k != "SDEVERIFY_WORKERS"}
        environment["PYTHONPATH"] = str(Path(sv.__file__).parents[1])
        environment["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        # A shell's background job ignores SIGINT, and its children would inherit that.
        inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            process = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=self.folder, env=environment, start_new_session=True, **pipes,
            )  # fmt: skip
        finally:
            signal.signal(signal.SIGINT, inherited)
        self.processes.append(process)
        return process

    def gate(self, *arguments):
        return self.start("-m", "sdeverify", "gate", "--json", "run.json", *arguments)

    def pytest(self, *arguments):
        plugin = ["-p", "sdeverify.pytest_plugin", "--sdeverify-json=run.json"]
        return self.start("-m", "pytest", *plugin, *arguments)

    def ended(self, process):
        output, _ = process.communicate(timeout=PATIENCE)
        return process.returncode, output

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def workers_once_hanging(self, process):
        self.wait_until((self.folder / "hanging").exists)
        return psutil.Process(process.pid).children(recursive=True)

    def wait_until_gone(self, workers):
        def is_gone(worker):
            try:
                return worker.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True

        assert workers
        self.wait_until(lambda: all(map(is_gone, workers)))

    def record(self):
        return json.loads((self.folder / "run.json").read_bytes())

    def findings(self):
        """By scheme, its verdict and what its checks say."""
        return {
            scheme["name"]: (scheme["verdict"], "; ".join(c["summary"] for c in scheme["checks"]))
            for scheme in self.record()["schemes"]
        }


@pytest.fixture
def someone(tmp_path):
    if sys.platform != "linux":
        pytest.skip("the steps call glibc, and the tests send signals")
    yield (user := User(tmp_path))
    for process in user.processes:
        process.kill()
        process.wait()
        process.stdout.close()
