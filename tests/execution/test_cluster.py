"""Dask clusters, on the loopback interface."""

import threading
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import pytest

import sdeverify as sv
from sdeverify.execution import cluster

distributed = pytest.importorskip("distributed")

LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False, "allowed_failures": 0},
    "silence_logs": 50,
}
STEPS = """
import os, signal
import sdeverify as sv

claim = sv.scheme(strong=0.5, noise="1d")

@claim
def exits(sde, t, x, dt, w):
    os._exit(0)

@claim
def hangs(sde, t, x, dt, w):
    signal.pause()

@claim
def killer(sde, t, x, dt, w):
    os.kill(os.getppid(), signal.SIGKILL)  # the worker of the test's own cluster
    signal.pause()
"""


@pytest.fixture(scope="module")
def one_worker():
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as local:
        yield local


@pytest.mark.long
def test_a_scheme_from_a_notebook_gives_the_same_result(one_worker, recwarn):
    cell = {"__name__": "__main__"}
    exec(
        "def step(sde, t, x, dt, w):\n"
        " return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * w.dW",
        cell,
    )
    scheme = sv.scheme(strong=0.5, noise="1d")(cell["step"])
    with distributed.Client(one_worker) as client:
        assert sv.verify(scheme, workers=client.get_executor()) == sv.verify(scheme, workers=1)
    assert not [warning for warning in recwarn if "runs here" in str(warning.message)]


@pytest.mark.long
def test_schemes_that_crash_hang_or_kill_a_worker_are_named(one_worker, someone):
    address = ["--scheduler", one_worker.scheduler_address]
    someone.write("mine.py", STEPS)
    names = ["mine.py::exits", "mine.py::hangs", "euler"]
    status, output = someone.ended(someone.gate(*names, "--timeout", "3", *address))
    assert (status, "runs here" in output) == (1, False), output
    verdicts = [verdict for verdict, _ in someone.findings().values()]
    assert verdicts == ["fail", "inconclusive", "pass"]
    assert someone.ended(someone.gate("mine.py::killer", "euler", *address))[0] == 1
    assert someone.findings()["killer"] == ("fail", "killer killed each Dask worker that ran it")
    assert someone.findings()["euler"][0] == "pass"


def test_a_cluster_without_workers_is_an_error(command, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.1)
    with distributed.LocalCluster(n_workers=0, **LOCAL) as empty:
        outcome = command("gate", "euler", "--scheduler", empty.scheduler_address)
        assert (outcome.status, "has no workers" in outcome.err) == (2, True)
        with distributed.Client(empty) as client, pytest.raises(sv.InputError, match="no workers"):
            sv.verify(sv.schemes.euler, workers=client.get_executor())


def test_a_scheduler_that_goes_away_is_an_error():
    empty = distributed.LocalCluster(n_workers=0, **LOCAL)

    def close_once_asked():
        while not empty.scheduler.tasks:
            threading.Event().wait(0.05)
        empty.close()

    with ThreadPoolExecutor(1) as thread:
        client = distributed.Client(empty.scheduler_address, timeout=2, set_as_default=False)
        thread.submit(close_once_asked)
        with pytest.raises(sv.InputError, match="has gone away"):
            sv.verify(sv.schemes.euler, workers=client.get_executor())
        client.close()


def test_a_broken_executor_is_an_error():
    class Broken(ThreadPoolExecutor):
        def submit(self, *arguments):
            (future := Future()).set_exception(BrokenExecutor())
            return future

    with pytest.raises(sv.InputError, match="gave up a check"):
        sv.verify(sv.schemes.euler, workers=Broken())
