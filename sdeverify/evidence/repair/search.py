"""Tries small changes on the leading term of a failed probe, and verifies those that remove it.

That term takes a few calls of the step to measure, so a hundred changes cost less than one proof.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.claims import Task
from sdeverify.core.declaration import Verifiable
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.evidence.probe import Condition, Sensor, probe
from sdeverify.evidence.repair.edits import Edit, Number, edits, forms, numbers
from sdeverify.evidence.repair.source import Source
from sdeverify.execution.plan import Plan
from sdeverify.execution.runner import run_task
from sdeverify.execution.workers import Workers
from sdeverify.stats.powers import DOUBLE_ROUND_OFF, without

# (a scheme, its claim, the seed) -> the places at which the claim's errors can be measured
Sensors = Callable[[Any, str, int], Iterable[Sensor]]
Other = tuple[str, float, Sensors]  # a claim that is not made, an order for it, and its sensors
Misfit = Callable[[Callable[..., Any]], Array]  # a changed step -> what it leaves of the term

_MOST_CHANGES, _MOST_VERIFIED = 300, 3
_LEVELS = 4  # step sizes, from which the term is extrapolated
_CLEAR = 3e7  # times its round-off: the size of a unit term at the shortest of them
_LEFT = 0.1  # the share of the term that a change may leave, to be worth verifying
_ALIGNED = 0.3  # the least cosine between the term and a number's effect on it
_NUDGE, _SECANT_STEPS, _SETTLED = 1e-2, 24, 1e-8


class _Switch:
    """The step that a sensor sees, so that nothing is set up twice."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def repair_task(scheme: Verifiable, fault: Check, also: Other | None = None) -> Task | None:
    """None if the step has no source, or the failed claim no sensors."""
    claim, source = str(fault.claim), Source(scheme.function)
    for keyword, value in scheme.stated.items():
        kind = scheme.family.kind(keyword)
        if source.changeable and kind.sensors and claim in kind.read(value):
            return Task("probe", partial(_repair_checks, source, claim, kind.sensors, also))
    return None


def _repair_checks(
    source: Source,
    claim: str,
    sensors: Sensors,
    also: Other | None,
    scheme: Verifiable,
    problem: None,
    settings: Settings,
) -> list[Check]:
    """One check, which tells the fix; or none. Changes that `also` meet a claim come first."""
    with suppress(Exception):  # the verdict stands, whatever a changed step does
        if fix := _fix(source, claim, sensors, also, scheme, settings):
            return [Check("fix", None, "inconclusive", fix)]
    return []


def _fix(
    source: Source,
    claim: str,
    sensors: Sensors,
    also: Other | None,
    scheme: Verifiable,
    settings: Settings,
) -> str | None:
    def changed_by(edit: Edit) -> Verifiable:
        return replace(scheme, function=source.changed(edit.part, edit.old, edit.new))

    def lacks_the_other(edit: Edit) -> bool:
        assert also
        with suppress(Exception):
            other = replace(changed_by(edit), stated={also[0]: also[1]})
            return (
                _fault(other, also[0], itertools.islice(also[2](other, also[0], 0), 1)) is not None
            )
        return True

    with np.errstate(all="ignore"):
        if (misfit := _misfit(scheme, claim, sensors, settings.seed)) is None:
            return None
        found: Iterable[Edit] = _promising(source, misfit, misfit(scheme.function))
        if also:
            found = list(itertools.islice(found, 2 * _MOST_VERIFIED))
            if len({edit.old for edit in found}) > 1:
                found.sort(key=lacks_the_other)
        for edit in itertools.islice(found, _MOST_VERIFIED):
            if finding := _verified(changed_by(edit), settings):
                return f"{edit}, {finding}"
    return None


def _fault(
    scheme: Verifiable, claim: str, sensors: Iterable[Sensor]
) -> tuple[Sensor, Condition] | None:
    order = scheme.claims[claim]
    for sensor in sensors:
        _, conditions = probe("", "", claim, order, [replace(e, rules=1) for e in sensor(None)])
        if faults := [each for each in conditions if each.is_exact and each.order < order]:
            return sensor, min(faults, key=lambda each: each.order)
    return None


def _misfit(scheme: Verifiable, claim: str, sensors: Sensors, seed: int) -> Misfit | None:
    switch = _Switch(scheme.function)
    if not (found := _fault(scheme, claim, sensors(replace(scheme, function=switch), claim, seed))):
        return None
    sensor, fault = found
    error, power = fault.error, fault.leading.power
    round_off = np.broadcast_to(error.resolution.round_off, error.steps.shape)
    clear = np.flatnonzero(
        error.steps**power >= _CLEAR * np.minimum(round_off, 1e3 * DOUBLE_ROUND_OFF)
    )
    end = max(clear.max(initial=0) + 1, _LEVELS)
    steps = error.steps[end - _LEVELS : end]

    def misfit(function: Callable[..., Any]) -> Array:
        switch.function = function
        (measured,) = (each for each in sensor(steps) if each.name == error.name)
        table = measured.measure(0) / steps[:, None] ** power
        for level in range(1, _LEVELS):
            table = without(table, level / 2)
        return table[0]

    return misfit


def _promising(source: Source, misfit: Misfit, term: Array) -> Iterator[Edit]:
    """The changes that remove the term, least odd first. Odder ones are tried only if asked for."""

    def left_by(edit: Edit) -> Array:
        with suppress(Exception):  # most changes make no sense
            return misfit(source.changed(edit.part, edit.old, edit.new)).reshape(term.shape)
        return np.full_like(term, np.nan)

    changes: list[Number | Edit] = [each for part in source.changeable for each in numbers(part)]
    helpers = {part.function.__name__ for part in source.parts}
    changes += [each for part in source.changeable for each in edits(part, helpers)]
    waiting = [(each.oddness, place, 0, each) for place, each in enumerate(changes[:_MOST_CHANGES])]
    heapq.heapify(waiting)
    while waiting:
        _, place, _, change = heapq.heappop(waiting)
        if isinstance(change, Number):
            for form, edit in enumerate(_solved(change, left_by, term)):
                heapq.heappush(waiting, (edit.oddness, place, form, edit))
        elif np.linalg.norm(left_by(change)) < _LEFT * np.linalg.norm(term):
            yield change


def _solved(number: Number, left_by: Callable[[Edit], Array], term: Array) -> list[Edit]:
    """By the secant method on the least squares, in the reciprocal of a number that divides."""
    power = -1 if number.divides and number.value else 1
    last, before = np.float64(number.value) ** power, term
    value = last + _NUDGE * (abs(last) or 1)
    for turn in range(_SECANT_STEPS):
        if not np.isfinite(value**power):
            return []
        left = left_by(number.edit(repr(float(value**power))))
        slope = (left - before) / (value - last)
        steepness = np.linalg.norm(slope)
        if not turn and not abs(slope @ term) > _ALIGNED * steepness * np.linalg.norm(term):
            return []
        move = -(slope @ left) / steepness**2
        last, before, value = value, left, value + move
        doubt = float(np.linalg.norm(left + move * slope) / steepness)
        if abs(move) <= max(doubt, _SETTLED):
            break
    solution = float(value**power)
    if not math.isfinite(solution + doubt):
        return []
    doubt = 10 * max(doubt, _SETTLED) * (solution**2 if power < 0 else 1)
    return [number.edit(text) for text in dict.fromkeys(forms(solution, doubt, number.value))]


def _verified(scheme: Verifiable, settings: Settings) -> str | None:
    """What the proof and the probe find, if they pass every claim."""
    plan, proved = Plan(scheme, (), replace(settings, evidence=("proof", "probe"))), set()
    for task in plan.unfinished():
        checks = run_task(task, scheme, plan.settings, Workers())
        if not isinstance(checks, list) or any(check.verdict == "fail" for check in checks):
            return None
        plan.finished[task] = checks
        if task.evidence == "proof":
            proved |= {check.claim for check in checks if check.verdict == "pass"}
        elif proved >= set(scheme.claims):  # so the step has no branches, and one probe agrees
            return "every claim is proved"
    if not (upheld := plan.claims_upheld()):
        return None
    is_every = len(upheld) == len(scheme.claims)
    return f"the probe passes {'every claim' if is_every else ' and '.join(upheld)}"
