import importlib
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.evidence.ladder import Errors, Study, Target, climb
from sdeverify.execution import processes
from sdeverify.execution.workers import Workers

HELPER = "def correction(b, slope, w):\n    return b * slope * w.I\n"
SCHEMES = """
import os, pathlib, signal, time
import sdeverify as sv
from my_helper import correction

HERE, PARENT = pathlib.Path(__file__).parent, os.getpid()

def step(sde, t, x, dt, w):
    b = sde.diffusion(t, x)
    return x + sde.drift(t, x) * dt + b * w.dW + correction(b, sde.diffusion_dx(t, x), w)

@sv.scheme(strong=1, weak=1, noise="1d")
def first(sde, t, x, dt, w):
    (HERE / f"pid-{os.getpid()}").touch()
    return step(sde, t, x, dt, w)

@sv.scheme(strong=1, weak=1, noise="1d")
def deadly(sde, t, x, dt, w):
    if os.getpid() != PARENT and not (HERE / "killed").exists():
        (HERE / "killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return step(sde, t, x, dt, w)
"""
SLOW = """
import pathlib, time
import sdeverify as sv

@sv.scheme(strong=1, weak=1, noise="1d")
def slow(sde, t, x, dt, w):
    (pathlib.Path(__file__).parent / "started").touch()
    time.sleep(600)
"""
posix = pytest.mark.skipif(os.name != "posix", reason="sends signals")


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


@pytest.fixture(scope="module")
def dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


def gate(folder, *arguments):
    command = [sys.executable, "-m", "sdeverify", "gate", "--json", "run.json", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    # A shell's background job ignores SIGINT, and its children would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes)
    finally:
        signal.signal(signal.SIGINT, inherited)


def schemes_in(folder):
    return {s["name"]: s for s in json.loads((folder / "run.json").read_text())["schemes"]}


def others(folder):
    return {int(path.name[4:]) for path in folder.glob("pid-*")} - {os.getpid()}


def test_any_workers_give_the_same_result(user, tmp_path):
    alone = sv.verify(user.first, workers=1)
    with ThreadPoolExecutor(3) as threads:
        assert sv.verify(user.first, workers=threads) == alone
    assert not others(tmp_path)
    # Local processes join in only once they are up, so first wait for one.
    processes.pool(1).submit(processes.warm_up).result(timeout=100)
    assert sv.verify(user.first, workers=2) == alone
    assert others(tmp_path)


@posix
def test_a_cluster_gives_the_same_result_though_a_worker_is_killed(dask_cluster, user, tmp_path):
    process = gate(tmp_path, "my_schemes.py", "--scheduler", dask_cluster.scheduler_address)
    output, _ = process.communicate(timeout=200)
    assert process.returncode == 0, output
    assert "runs here" not in output
    assert (tmp_path / "killed").exists()
    assert others(tmp_path) and process.pid not in others(tmp_path)
    for name, record in schemes_in(tmp_path).items():
        alone = sv.verify(getattr(user, name), workers=1)
        assert [c["interval"] for c in record["checks"]] == [list(c.interval) for c in alone.checks]


def test_a_scheme_from_a_notebook_reaches_the_cluster(dask_cluster, recwarn):
    cell = {"__name__": "__main__"}
    exec(
        "def step(sde, t, x, dt, w):\n"
        " return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * w.dW",
        cell,
    )
    scheme = sv.scheme(strong=0.5, noise="1d")(cell["step"])
    with dask_cluster.get_client() as client:
        assert sv.verify(scheme, workers=client.get_executor()) == sv.verify(scheme, workers=1)
    assert not [warning for warning in recwarn if "runs here" in str(warning.message)]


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
    with Counting(2) as threads:
        shared = sv.verify(scheme, budget=1e3, workers=threads)
    assert shared.checks == sv.verify(scheme, budget=1e3, workers=1).checks
    assert threads.jobs == 1 + 10


def test_a_result_does_not_depend_on_the_other_schemes(tmp_path):
    gate(tmp_path, "sra1", "two_point_euler", "--evidence", "probe").communicate(timeout=200)
    alone = sv.verify(sv.schemes.two_point_euler, evidence="probe")
    together = schemes_in(tmp_path)["two_point_euler"]["checks"]
    errors = [[level.error for level in check.levels] for check in alone.checks]
    assert [[level["error"] for level in check["levels"]] for check in together] == errors


@posix
def test_ctrl_c_keeps_the_finished_checks(user, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    process = gate(tmp_path, "my_schemes.py::first", "slow.py", "--workers", "2")
    while not (tmp_path / "started").exists() and process.poll() is None:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    output, _ = process.communicate(timeout=60)  # the step would sleep for 600 s
    assert process.returncode == 3
    assert "Traceback" not in output
    schemes = schemes_in(tmp_path)
    assert "pass" in {check["verdict"] for check in schemes["first"]["checks"]}
    assert {check["kind"] for check in schemes["slow"]["checks"]} == {"interrupted"}


def test_one_pool_serves_every_run():
    processes.pool(1).submit(processes.warm_up).result(timeout=100)
    job = [lambda: time.sleep(0.1) or os.getpid()]
    assert len({pid for _ in range(3) for pid in Workers(2).map(job * 3)}) == 2
    assert len(multiprocessing.active_children()) <= 3  # the pool's, and the cluster's two


def test_no_processes_are_nested_in_xdist_workers(monkeypatch):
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
