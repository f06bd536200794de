"""Runs the tasks of some schemes' plans, until none is due."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from sdeverify.core import ambient, catalogue
from sdeverify.core.claims import Task
from sdeverify.core.declaration import Verifiable
from sdeverify.core.errors import SchemeError
from sdeverify.core.records import Check
from sdeverify.core.results import Result
from sdeverify.core.settings import Settings, time_limit
from sdeverify.execution import programs
from sdeverify.execution.crew import Allowance, Outcomes
from sdeverify.execution.guard import Overdue
from sdeverify.execution.plan import Plan
from sdeverify.execution.processes import Crash
from sdeverify.execution.shipping import one_thread
from sdeverify.execution.workers import LargeJob, Workers, chunk_workers

T = TypeVar("T")
Progress = Callable[[int, int, str], None]  # tasks done, tasks in all, and the last one's scheme


def run_schemes(
    schemes: Sequence[Verifiable],
    problems: Sequence[Any] | None,
    settings: Settings,
    progress: Progress | None,
    workers: Workers,
    timeout: float | None = None,
) -> tuple[list[Result], bool]:
    """A result for each scheme, and whether Ctrl-C cut the run short."""
    report, seconds = progress or (lambda done, total, label: None), _limit(timeout, settings)
    plans = [Plan(scheme, problems or (), settings) for scheme in schemes]
    allowances = {plan: Allowance(plan.scheme.name, seconds) for plan in plans}
    done, interrupted = 0, False
    try:
        while queue := [(plan, task) for plan in plans for task in plan.next_tasks()]:
            total = done + len(queue)
            report(done, total, "")
            with one_thread(), closing(_outcomes(queue, allowances, workers)) as outcomes:
                for index, outcome in outcomes:
                    plan, task = queue[index]
                    if isinstance(outcome, Overdue):
                        plan.overdue = _stopped(plan.scheme, None, outcome, seconds)
                    elif isinstance(outcome, Crash):
                        check = _stopped(plan.scheme, task.problem_name, outcome, seconds)
                        plan.finished[task] = [check]
                    else:
                        plan.finished[task] = outcome
                    done += 1
                    report(done, total, plan.scheme.name)
    except KeyboardInterrupt:
        interrupted = True
    finally:
        programs.stop_all()
    return [plan.result() for plan in plans], interrupted


def run_alone(
    job: Callable[[], T], scheme: Verifiable, problem: str | None, settings: Settings
) -> T | Check:
    """The result of a job that calls the scheme, or a check that says it crashed or hung."""
    seconds = _limit(None, settings)
    with one_thread():
        outcome = Workers.parse(None).outcome(job, Allowance(scheme.name, seconds))
    if isinstance(outcome, Crash | Overdue):
        return _stopped(scheme, problem, outcome, seconds)
    return outcome


def _limit(timeout: float | None, settings: Settings) -> float:
    return time_limit(ambient.timeout() if timeout is None else timeout, settings.budget)


def _stopped(
    scheme: Verifiable, problem: str | None, cause: Crash | Overdue, seconds: float
) -> Check:
    if isinstance(cause, Crash):
        return Check("error", problem, "fail", f"{scheme.name} {cause}")
    return Check("timeout", problem, "inconclusive", f"{scheme.name} {timed_out(seconds)}")


def timed_out(seconds: float) -> str:
    return (
        f"timed out after {seconds:g} s; if it is slow and does not hang, "
        "raise --timeout, --sdeverify-timeout or timeout="
    )


def _outcomes(
    queue: list[tuple[Plan, Task]], allowances: dict[Plan, Allowance], workers: Workers
) -> Outcomes:
    """Tasks are shared out whole. One that grows large starts again, sharing out its chunks."""
    jobs = [partial(run_task, task, plan.scheme, plan.settings) for plan, task in queue]
    times = [allowances[plan] for plan, _ in queue]
    if workers.executor is None:
        for _, task in queue:  # what a fork builds is lost with it
            catalogue.find(task.problem)
    outside = [index for index, (plan, _) in enumerate(queue) if plan.scheme.is_outside]
    shared, large = [index for index in range(len(queue)) if index not in outside], []
    for_chunks = Workers() if workers.count <= 1 else None
    whole = [partial(jobs[index], for_chunks) for index in shared]
    with closing(workers.run(whole, [times[index] for index in shared])) as outcomes:
        for place, outcome in outcomes:
            if outcome is None:
                large.append(shared[place])
            else:
                yield shared[place], outcome
    for index in outside:  # from here, so that its program starts once
        yield index, Workers().outcome(partial(jobs[index], Workers()), times[index])
    # A child can have children of its own, but only this process can reach an executor.
    host = Workers() if workers.executor else Workers(1)
    for index in large:
        for_chunks = replace(workers, patience=0.0, seconds=times[index].seconds)
        yield index, host.outcome(partial(jobs[index], for_chunks), times[index])


def run_task(
    task: Task, scheme: Verifiable, settings: Settings, for_chunks: Workers | None
) -> list[Check] | Crash | Overdue | None:
    """The task's checks; None if it has many chunks, and no workers to give them to."""
    token = chunk_workers.set(for_chunks)
    try:
        return task.check(scheme, catalogue.find(task.problem), settings)
    except LargeJob:
        return None
    except (Crash, Overdue) as stop:  # of a chunk
        return stop
    except SchemeError as error:
        cause = str(error)
    except SystemExit as error:
        cause = f"the scheme called exit({error.code!r})"
    finally:
        chunk_workers.reset(token)
    return [Check("error", task.problem_name, "fail", cause)]
