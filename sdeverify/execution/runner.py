"""Runs the tasks of some schemes' plans, until none is due."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from sdeverify.core import catalogue
from sdeverify.core.claims import Task
from sdeverify.core.declaration import Verifiable
from sdeverify.core.errors import SchemeError
from sdeverify.core.records import Check
from sdeverify.core.results import Result
from sdeverify.core.settings import Settings
from sdeverify.execution.plan import Plan
from sdeverify.execution.shipping import one_thread
from sdeverify.execution.workers import LargeJob, Workers, chunk_workers

Progress = Callable[[int, int, str], None]  # tasks done, tasks in all, and the last one's scheme


def run_schemes(
    schemes: Sequence[Verifiable],
    problems: Sequence[Any] | None,
    settings: Settings,
    progress: Progress | None = None,
    workers: int | Executor | None = None,
) -> tuple[list[Result], bool]:
    """A result for each scheme, and whether Ctrl-C cut the run short."""
    pool, report = Workers.parse(workers), progress or (lambda done, total, label: None)
    plans = [Plan(scheme, problems or (), settings) for scheme in schemes]
    done, interrupted = 0, False
    try:
        while queue := [(plan, task) for plan in plans for task in plan.next_tasks()]:
            total = done + len(queue)
            report(done, total, "")
            with one_thread(), closing(_outcomes(queue, pool)) as outcomes:
                for index, checks in outcomes:
                    plan, task = queue[index]
                    plan.finished[task] = checks
                    done += 1
                    report(done, total, plan.scheme.name)
    except KeyboardInterrupt:
        interrupted = True
    return [plan.result() for plan in plans], interrupted


def _outcomes(
    queue: list[tuple[Plan, Task]], workers: Workers
) -> Generator[tuple[int, list[Check]]]:
    """Tasks are shared out whole. One that grows large starts again, sharing out its chunks."""
    jobs = [partial(run_task, task, plan.scheme, plan.settings) for plan, task in queue]
    large = []
    for_chunks = workers if workers.count == 1 else None
    with closing(workers.run([partial(job, for_chunks) for job in jobs])) as outcomes:
        for index, checks in outcomes:
            if checks is None:
                large.append(index)
            else:
                yield index, checks
    for index in large:
        yield index, jobs[index](replace(workers, patience=0.0)) or []


def run_task(
    task: Task, scheme: Verifiable, settings: Settings, for_chunks: Workers | None
) -> list[Check] | None:
    """The task's checks; None if it has many chunks, and no workers to give them to."""
    token = chunk_workers.set(for_chunks)
    try:
        return task.check(scheme, catalogue.find(task.problem), settings)
    except LargeJob:
        return None
    except SchemeError as error:
        cause = str(error)
    except SystemExit as error:
        cause = f"the scheme called exit({error.code!r})"
    finally:
        chunk_workers.reset(token)
    return [Check("error", task.problem_name, "fail", cause)]
