"""Runs the tasks of some schemes' plans, until none is due."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from sdeverify.core import ambient, catalogue, progress
from sdeverify.core.claims import Task
from sdeverify.core.declaration import Verifiable
from sdeverify.core.errors import SchemeError
from sdeverify.core.records import BROKEN_OFF, Check
from sdeverify.core.results import Result
from sdeverify.core.settings import ForPicture, Settings, time_limit
from sdeverify.execution import programs
from sdeverify.execution.crew import Allowance, Outcomes, Wanted
from sdeverify.execution.guard import Overdue
from sdeverify.execution.plan import Plan
from sdeverify.execution.processes import Crash
from sdeverify.execution.shipping import one_thread
from sdeverify.execution.workers import LargeJob, Workers, chunk_workers

T = TypeVar("T")
_REPAIR_SECONDS = 60.0  # only a changed step that hangs takes so long


def run_schemes(
    schemes: Sequence[Verifiable],
    problems: Sequence[Any] | None,
    settings: Settings,
    workers: Workers,
    timeout: float | None = None,
    *,
    pictures: bool = False,
    announce: Callable[[int, Result], None] | None = None,
) -> tuple[list[Result], bool]:
    """A result for each scheme, and whether Ctrl-C cut the run short.

    `announce` gets a scheme's number and its result, as soon as its verdict is known.
    """
    seconds, interrupted = _limit(timeout, settings), False
    pictures = pictures or ambient.wants_pictures()
    plans = [Plan(scheme, problems or (), settings, pictures) for scheme in schemes]
    allowances = {plan: Allowance(plan.scheme.name, seconds) for plan in plans}
    undecided = list(plans)
    try:
        with progress.shown("starting"):
            while queue := [(plan, task) for plan in plans for task in plan.next_tasks()]:
                for plan in _run_round(queue, allowances, workers, seconds):
                    if announce and plan in undecided and set(plan.next_tasks()) <= {plan.repair}:
                        undecided.remove(plan)
                        announce(plans.index(plan), plan.result())
    except KeyboardInterrupt:
        interrupted = True
    finally:
        programs.stop_all()
    return [replace(p.result(), seconds=allowances[p].used) for p in plans], interrupted


def _run_round(
    queue: list[tuple[Plan, Task]],
    allowances: dict[Plan, Allowance],
    workers: Workers,
    limit: float,
) -> Iterator[Plan]:
    """Yields the plan of each task that finishes. What no longer counts is stopped."""
    times = [
        Allowance(plan.scheme.name, min(limit, _REPAIR_SECONDS))
        if task is plan.repair
        else allowances[plan]
        for plan, task in queue
    ]
    left = set(range(len(queue)))

    def show() -> None:
        names = dict.fromkeys(_doing(*queue[index]) for index in sorted(left)[:2])
        progress.tick(f"{len(queue) - len(left)} of {len(queue)} checks; {', '.join(names)}")

    show()
    with one_thread(), closing(_outcomes(queue, times, workers, left.__contains__)) as outcomes:
        for index, outcome in outcomes:
            plan, task = queue[index]
            if task is plan.repair:  # whatever befalls a changed step says nothing of the scheme
                checks = outcome if isinstance(outcome, list) else []
                plan.finished[task] = [check for check in checks if check.kind not in BROKEN_OFF]
            elif isinstance(outcome, Overdue):
                plan.overdue = _stopped(plan.scheme, None, outcome, limit)
            elif isinstance(outcome, Crash):
                plan.finished[task] = [_stopped(plan.scheme, task.problem_name, outcome, limit)]
            else:
                plan.finished[task] = outcome
            wanted = plan.next_tasks()
            left -= {i for i in left if queue[i][0] is plan and queue[i][1] not in wanted}
            show()
            yield plan
            is_alone = all(queue[i][0] is plan for i in left)
            if is_alone and plan.repair in wanted and (plan, plan.repair) not in queue:
                return  # the next round has the search for a fix beside what is left


def _doing(plan: Plan, task: Task) -> str:
    return f"{plan.scheme.name} fails; seeking a fix" if task is plan.repair else plan.scheme.name


def run_alone(
    job: Callable[[], T], scheme: Verifiable, problem: str | None, settings: Settings
) -> T | Check:
    """The result of a job that calls the scheme, or a check that says it crashed or hung."""
    seconds = _limit(None, settings)
    with one_thread(), progress.shown(scheme.name):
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
    queue: list[tuple[Plan, Task]], times: list[Allowance], workers: Workers, is_wanted: Wanted
) -> Outcomes:
    """Tasks are shared out whole. One that grows large starts again, sharing out its chunks."""
    jobs = [partial(run_task, task, plan.scheme, plan.settings) for plan, task in queue]
    if workers.executor is None:
        for _, task in queue:  # what a fork builds is lost with it
            catalogue.find(task.problem)
    outside = [index for index, (plan, _) in enumerate(queue) if plan.scheme.is_outside]
    shared, large = [index for index in range(len(queue)) if index not in outside], []
    for_chunks = Workers() if workers.count <= 1 else None
    whole = [partial(jobs[index], for_chunks) for index in shared]
    outcomes = workers.run(whole, [times[i] for i in shared], lambda n: is_wanted(shared[n]))
    with closing(outcomes):
        for place, outcome in outcomes:
            if outcome is None:
                large.append(shared[place])
            else:
                yield shared[place], outcome
    for index in filter(is_wanted, outside):  # from here, so that its program starts once
        yield index, Workers().outcome(partial(jobs[index], Workers()), times[index])
    # A child can have children of its own, but only this process can reach an executor.
    host = Workers() if workers.executor else Workers(1)
    for index in filter(is_wanted, large):
        for_chunks = replace(workers, patience=0.0, seconds=times[index].seconds)
        yield index, host.outcome(partial(jobs[index], for_chunks), times[index])


def run_task(
    task: Task, scheme: Verifiable, settings: Settings, for_chunks: Workers | None
) -> list[Check] | Crash | Overdue | None:
    """The task's checks; None if it has many chunks, and no workers to give them to."""
    if task.is_picture:
        settings = ForPicture(**vars(settings))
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
