"""The probe of a claim for one equation: on that equation, at states that its solution visits."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdeverify.core.errors import InputError
from sdeverify.core.records import Check, Health, order_text
from sdeverify.core.settings import Settings
from sdeverify.evidence.probe import not_probed
from sdeverify.families.sde.checks.blind import blind_spots
from sdeverify.families.sde.checks.branches import clipped_increments
from sdeverify.families.sde.checks.own_places import Places
from sdeverify.families.sde.checks.own_terms import OwnSteps
from sdeverify.families.sde.checks.probe import Look, judged, worst_of
from sdeverify.families.sde.declaration import UNEVEN, Scheme
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.gauge import Place
from sdeverify.families.sde.simulation.reference import euler_scheme
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.quadrature import NoQuadrature

_USUAL, _EXTREME = 6, 6  # places in all, shared among the values of the parameters
_EVENTFUL = {False: 1, True: 4}  # further places, by whether the scheme has memory
_EULER = {"strong": 0.5, "weak": 1.0}


def own_checks(
    scheme: Scheme, problem: SDE, settings: Settings, uneven: bool = False
) -> list[Check]:
    stepper = Stepper(scheme, problem)
    require_our_noise(stepper)
    places = Places(stepper, settings.seed)
    looks = list(own_looks(stepper, settings, uneven, places))
    checks = [_check(stepper, claim, looks, settings.seed) for claim in scheme.orders]
    if places.misses_later_times:
        checks = [check if check.verdict == "fail" else _only_at_0(check) for check in checks]
    return [replace(check, claim=UNEVEN) for check in checks] if uneven else checks


def _only_at_0(check: Check) -> Check:
    reason = (
        "the equation depends on time, but the solver does the same whenever its times begin. If "
        "it counts from 0, let it start from times[0], so that it can be tried at later times"
    )
    return not_probed(check.kind, check.problem, str(check.claim), check.claimed or 0, reason)


def require_our_noise(stepper: Stepper) -> None:
    if stepper.scheme.own_equations and not stepper.traits.repeatable:
        raise InputError(
            f"{stepper.scheme.name} gives different results on the same noise. Let it draw from "
            "w.rng, or from np.random or default_rng() inside `with w.rng.as_global():`. A "
            "RandomState or Generator that it builds itself cannot be stood in for. If it keeps a "
            "history between steps, declare it with sv.solver."
        )


def own_looks(stepper: Stepper, settings: Settings, uneven: bool, places: Places) -> Iterator[Look]:
    """The usual places are sharp. The others can show a fault, but hold nothing up."""
    share = max(settings.budget, 1) / len(stepper.scheme.own_equations[0].instances)
    if stepper.traits.has_memory or (stepper.scheme.slow and stepper.problem.noises > 1):
        share /= 2
    usual = list(itertools.islice(places.usual(), max(2, round(_USUAL * share))))
    if not usual:
        return
    others: list[Place] = []
    with suppress(NoQuadrature):  # the probe will say so
        if not stepper.traits.has_memory:
            others += itertools.islice(places.suspect(usual[0]), 1)
        others += itertools.islice(places.eventful(usual[0]), _EVENTFUL[stepper.traits.has_memory])
    others += itertools.islice(places.extreme(), max(2, round(_EXTREME * share)))
    steps = [
        OwnSteps(stepper, place, settings.seed + n, n == 0, uneven)
        for n, place in enumerate(usual + others)
    ]
    sizes = [each.sizes for each in steps[: len(usual)]]
    for n, each in enumerate(steps):
        each.usual_sizes = {key: float(np.mean([s[key] for s in sizes])) for key in sizes[0]}
        yield Look(each, each.place.distance, n < len(usual))


def _check(stepper: Stepper, claim: str, looks: list[Look], seed: int) -> Check:
    problem, claimed = stepper.problem, stepper.scheme.orders[claim]
    if not looks:
        reason = "its coefficients are not smooth at any state that its solution visits"
        return not_probed(f"{claim}-probe", problem.name, claim, claimed, reason)
    found = []
    for look in looks:
        check, conditions = judged(stepper, claim, look)
        if check.verdict == "fail":
            return _own(look).explained(check, conditions)
        found += [check] if look.is_sharp else []
    check = worst_of(found)
    if claim == "strong" and (clip := clipped_increments(_own(looks[0]).gauge, looks[0].distance)):
        return Check(check.kind, problem.name, "fail", clip, claim, claimed, 0.0)
    if check.verdict != "pass":
        return check
    notes = _too_special(stepper, claim, _own(looks[0]).place, seed)
    summary = f"{check.summary} (at {len(looks)} states)"
    return replace(check, summary=summary, health=(*check.health, *notes))


def _own(look: Look) -> OwnSteps:
    assert isinstance(look.measured, OwnSteps)
    return look.measured


def _too_special(stepper: Stepper, claim: str, place: Place, seed: int) -> tuple[Health, ...]:
    problem, claimed = stepper.problem, stepper.scheme.orders[claim]
    if claimed <= _EULER[claim] or stepper.scheme.is_thermal:
        return ()
    euler = Scheme(name="euler", function=euler_scheme, noise="general", stated={claim: claimed})
    other = Stepper(euler, problem)
    look = Look(OwnSteps(other, place, seed, False, False), place.distance, True)
    cure = "That is no fault. If the code solves other equations too, add a less special one."
    if judged(other, claim, look)[0].verdict == "pass":
        message = (
            f"{problem.name} is too special to tell {claim} order {order_text(claimed)} from "
            f"{order_text(_EULER[claim])}: on it, Euler's step has order {order_text(claimed)} too."
        )
        return (Health("equation too special", message, cure),)
    blind = blind_spots(problem, stepper.scheme.noise, claimed) if claim == "strong" else ()
    return tuple(replace(note, cure=cure) for note in blind)
