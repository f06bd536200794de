import importlib
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import inf, nan
from pathlib import Path

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core.settings import time_limit
from sdeverify.evidence.ladder import Errors, Study, Target, climb
from sdeverify.execution import processes
from sdeverify.execution.crew import Allowance
from sdeverify.execution.guard import Overdue
from sdeverify.execution.shipping import pack
from sdeverify.execution.workers import Workers

HELPER = "def correction(b, slope, w):\n    return b * slope * w.I\n"
SCHEMES = """
import os, pathlib
import sdeverify as sv
from my_helper import correction

HERE = pathlib.Path(__file__).parent

def step(sde, t, x, dt, w):
    b = sde.diffusion(t, x)
    return x + sde.drift(t, x) * dt + b * w.dW + correction(b, sde.diffusion_dx(t, x), w)

@sv.scheme(strong=1, weak=1, noise="1d")
def first(sde, t, x, dt, w):
    (HERE / f"pid-{os.getpid()}").touch()
    return step(sde, t, x, dt, w)
"""


@pytest.fixture
def user(tmp_path):
    """A user's modules, which no other process can import."""
    (tmp_path / "my_helper.py").write_text(HELPER)
    (tmp_path / "my_schemes.py").write_text(SCHEMES)
    sys.path.insert(0, str(tmp_path))
    module = importlib.import_module("my_schemes")
    sys.path.remove(str(tmp_path))
    yield module
    del sys.modules["my_schemes"], sys.modules["my_helper"]


def others(folder):
    return {int(path.name[4:]) for path in folder.glob("pid-*")} - {os.getpid()}


def test_any_workers_give_the_same_result(user, tmp_path):
    alone = sv.verify(user.first, workers=1)
    assert not others(tmp_path)
    assert sv.verify(user.first, workers=2) == alone
    assert others(tmp_path)
    with ThreadPoolExecutor(1) as threads:
        assert sv.verify(user.first, workers=threads) == alone


def test_a_scheme_that_cannot_travel_runs_here_with_a_warning():
    lock = threading.Lock()

    @sv.scheme(strong=0.5, noise="1d")
    def locked(sde, t, x, dt, w):
        with lock:
            return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * w.dW

    with ThreadPoolExecutor(2) as threads, pytest.warns(UserWarning, match="runs here"):
        assert sv.verify(locked, workers=threads).verdict == "pass"


def test_the_chunks_of_a_large_check_are_shared_out():
    class Counting(ThreadPoolExecutor):
        jobs = 0

        def submit(self, *arguments):
            self.jobs += 1
            return super().submit(*arguments)

    def sample(sizes, paths, rng, refinement):
        return {"X": Errors(rng.standard_normal((len(sizes), paths)) / np.array(sizes)[:, None])}

    sizes = [2**k for k in range(9)]
    study = Study("big", sample, sizes, lambda s, r: 1, 100, paths=5000, chunk=lambda s, r: 500)

    class Idle:
        update = posterior = print

    def big(scheme, settings):
        return climb(study, [Target("ladder", "big", 1, "X")], settings)

    scheme = sv.filter_scheme(checks={"big": big})(Idle)
    with Counting(1) as threads:
        shared = sv.verify(scheme, budget=1e3, workers=threads)
    assert shared.checks == sv.verify(scheme, budget=1e3, workers=1).checks
    assert threads.jobs == 1 + 10
    assert shared.checks == sv.verify(scheme, budget=1e3, workers=2).checks


@pytest.mark.long
def test_a_result_does_not_depend_on_the_other_schemes(command, tmp_path):
    command("gate", "sra1", "two_point_euler", "--evidence", "probe", "--json", "run.json")
    alone = sv.verify(sv.schemes.two_point_euler, evidence="probe")
    together = json.loads((tmp_path / "run.json").read_bytes())["schemes"][1]["checks"]
    errors = [[level.error for level in check.levels] for check in alone.checks]
    assert [[level["error"] for level in check["levels"]] for check in together] == errors


def test_a_fresh_interpreter_serves_every_run_in_the_surroundings_of_each(tmp_path, monkeypatch):
    def look():
        return os.getpid(), Path.cwd(), os.environ.get("MY_THETA")

    monkeypatch.setattr(processes, "fork", lambda jobs: None)
    workers = Workers(1)
    ((first, _, _),) = workers.map([look])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MY_THETA", "0.4")
    assert first != os.getpid()
    assert workers.map([look]) == [(first, tmp_path, "0.4")]
    processes.kept()[-1]._process.terminate()  # as if it had tired of waiting
    processes.kept()[-1]._process.join()
    assert workers.map([look])[0][0] not in (first, os.getpid())


@pytest.mark.long
def test_the_precision_of_jax_travels_with_a_job():
    jax = pytest.importorskip("jax")
    with jax.enable_x64(True):
        payload = pack(lambda: print(jax.numpy.ones(1).dtype))
    worker = "import pickle, sys; pickle.load(sys.stdin.buffer)()"
    done = subprocess.run([sys.executable, "-c", worker], input=payload, capture_output=True)
    assert done.stdout.strip() == b"float64"


@pytest.mark.long
def test_time_in_the_queue_is_not_counted():
    slow, quick = Allowance(seconds=4), Allowance(seconds=3)
    jobs = [partial(time.sleep, 600), partial(time.sleep, 600), int]
    outcomes = dict(Workers(1).run(jobs, [slow, slow, quick]))
    assert [type(outcomes[index]) for index in range(3)] == [Overdue, Overdue, int]


def test_a_hang_in_this_process_is_inconclusive():
    scheme = sv.scheme(strong=1, noise="1d")(lambda sde, t, x, dt, w: time.sleep(600))
    result = sv.verify(scheme, workers=1, timeout=0.2)
    assert (result.verdict, result.checks[-1].kind) == ("inconclusive", "timeout")


def test_the_timeout_leaves_no_trace_and_follows_the_budget():
    results = [sv.verify(sv.schemes.euler, evidence="proof", timeout=t) for t in (None, 99, inf)]
    assert results[0] == results[1] == results[2]
    assert [time_limit(None, budget) for budget in (0.25, 1, 8)] == [600, 600, 4800]


@pytest.mark.parametrize("timeout", [0, -1, nan, "soon", True])
def test_bad_timeout(timeout):
    with pytest.raises(sv.InputError, match="timeout must be"):
        sv.verify(sv.schemes.euler, timeout=timeout)


def test_an_xdist_worker_has_one_child(monkeypatch):
    monkeypatch.delenv("SDEVERIFY_WORKERS")
    monkeypatch.setattr("sdeverify.execution.processes.cores", lambda: 4)
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    assert Workers.parse(None).count == 4
    monkeypatch.setenv("PYTEST_XDIST_WORKER", "gw0")
    assert Workers.parse(None).count == 1


@pytest.mark.parametrize("workers", [0, 1000, "many"])
def test_bad_workers(workers):
    with pytest.raises(sv.InputError, match="workers must be"):
        sv.verify(sv.schemes.euler, workers=workers)
