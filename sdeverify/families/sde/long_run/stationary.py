"""The stationary order: the leading power of dt in the errors of a scheme's fixed point."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sdeverify.core import catalogue
from sdeverify.core.arrays import Array
from sdeverify.core.errors import SchemeError
from sdeverify.core.records import Check, Figure, Health, Level, order_text
from sdeverify.core.settings import Settings
from sdeverify.evidence.probe import Condition, LocalError, Sensor, not_probed, probe
from sdeverify.families.sde.checks.probe import resolution_of
from sdeverify.families.sde.declaration import POSITIONS, Scheme
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.equations.thermal import Langevin
from sdeverify.families.sde.long_run.balance import can_balance
from sdeverify.families.sde.long_run.chain import Chain
from sdeverify.families.sde.long_run.growth import grows_at_every_step
from sdeverify.families.sde.long_run.operator import FixedPoint, Space, fixed_point
from sdeverify.families.sde.long_run.pictures import density_figure
from sdeverify.families.sde.simulation.precision import DOUBLE, SINGLE
from sdeverify.families.sde.simulation.reference import euler_scheme
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.quadrature import NoQuadrature
from sdeverify.noise.streams import stream

KIND = "stationary-probe"
# In the equation's own unit of time, by whether an operator is costly.
_STEPS = {False: 2.0 ** -np.arange(3, 16), True: 2.0 ** -np.arange(4, 13)}
# For each rule in turn: further nodes on a normal, and the steps in which a memory may fade.
_RULES = ((0, 2), (2, 3), (12, 12), (30, 12))
_FOR_JUMPS = 3  # further nodes, where a normal may replace a momentum outright
_FEW_NODES = 30  # in a product rule; beyond, pairs of normals will do for orders up to 2
_NO_BIAS = 1e-10  # at every step, the longest too
_GRID_SHARE = 0.5  # of the errors at a short step, by which a finer grid may change them
_LEAST_FORGETTING, _CLEAR_FORGETTING = 1e-9, 1e-6  # in a unit of time
_SLOWING = 4  # by which that may fall, from a step to an eighth of it
_PICTURED_STEP = 0.5
_SINGLE = Health(
    "single precision",
    "It computes in float32, which can hide a slip of up to about 10%.",
    "Verify it in float64 too.",
)


class Study:
    """One scheme on one ergodic problem. Raises NoQuadrature if its operator cannot be built."""

    def __init__(self, scheme: Scheme, problem: SDE, is_springs: bool = False) -> None:
        self.stepper, self.is_springs = Stepper(scheme, problem), is_springs
        self.space = cache(lambda refinement: Space(problem, refinement, is_springs))
        law = self.space(0).law
        self.time = 1 / law.rate(problem)
        self.trials = law.drawn(37, stream(0, "trials"))
        self.chain = Chain(self.stepper, self.trials, self.time)
        self.has_one_position = problem.states == 1 + isinstance(problem, Langevin)
        self.steps = _STEPS[scheme.slow or bool(self.chain.gate) or not self.has_one_position]
        self.fixed = cache(self._fixed)

    def _fixed(self, order: float, rule: int, refinement: int, h: float) -> FixedPoint:
        more, lead = _RULES[rule]
        if self.has_one_position and not (self.chain.gate or self.chain.is_gentle):
            more += _FOR_JUMPS
        order = 2 if can_balance(self.chain) else order  # then no rule adds a bias of its own
        nodes, most = math.ceil(order) + 1 + more, _FEW_NODES if order <= 2 else math.inf
        space = self.space(refinement)
        return fixed_point(
            self.chain, space, h * self.time, lead * self.chain.has_memory, nodes, most
        )

    def errors(self, claim: str, steps: Array | None, least: int = 0) -> list[LocalError]:
        """Given steps are measured afresh. `least` is the first grid's refinement."""
        order = self.stepper.scheme.claims[claim]
        fixed, steps = (self.fixed, self.steps) if steps is None else (self._fixed, steps)

        def measure(rule: int) -> Array:
            grid = least + min(rule, 2 if self.has_one_position else 1)
            return np.array([fixed(order, rule, grid, h).errors(claim == POSITIONS) for h in steps])

        resolution = resolution_of(epsilon := self.stepper.traits.epsilon, 1 / steps)
        if epsilon > DOUBLE:  # its round-off is averaged over the grid
            resolution = replace(resolution, round_off=epsilon / steps / 8)
        return [LocalError("stationary", 0.0, steps, measure, order, len(_RULES), resolution)]


def stationary_checks(
    scheme: Scheme, problem: SDE, settings: Settings, is_springs: bool = False
) -> list[Check]:
    """One check for each stationary order that is claimed."""
    orders = {c: float(p) for c, p in scheme.claims.items() if c in ("stationary", POSITIONS)}
    try:
        study = Study(scheme, problem, is_springs)
        if study.stepper.traits.epsilon > SINGLE:
            raise NoQuadrature("it has less than single precision")
        return [_check(study, claim, order) for claim, order in orders.items()]
    except NoQuadrature as reason:
        return [not_probed(KIND, problem.name, *each, str(reason)) for each in orders.items()]


def sensors_on(problem: SDE | str, scheme: Scheme, claim: str) -> Iterator[Sensor]:
    try:
        yield partial(Study(scheme, catalogue.find(problem)).errors, claim)
    except NoQuadrature:
        return


def _check(study: Study, claim: str, order: float) -> Check:
    problem = study.stepper.problem
    check = Check(KIND, problem.name, "fail", "", claim, order, resolution="dt")
    if study.chain.has_memory:
        if grows_at_every_step(study.stepper, study.trials, study.time):
            summary = "it is unstable however short the step, and so has no invariant law"
            return replace(check, summary=summary, order=0.0)
        study.chain.require_steps_alike()
    if not _forgets(study, order):
        if _forgets(study, order, _SLOWING**2, _CLEAR_FORGETTING):
            return _if_it_fails(_measured(study, check, claim, order))
        euler = Scheme(name="euler", function=euler_scheme, noise="general")
        if not _forgets(Study(euler, problem), 1):
            raise NoQuadrature("on this problem the grid does not show how a law forgets its start")
        summary = "as dt → 0 it does not forget where it started, so it has no one invariant law"
        return replace(check, summary=summary, order=0.0)
    return _measured(study, check, claim, order)


def _if_it_fails(check: Check) -> Check:
    """For a step that forgets like dt², as one that reverses half of its moves does."""
    if check.verdict != "fail":
        raise NoQuadrature("the shorter its step, the longer a run takes to forget its start")
    return check


def _measured(study: Study, check: Check, claim: str, order: float) -> Check:
    problem = study.stepper.problem
    for least in (0, 1):
        (error,) = study.errors(claim, None, least)
        if np.abs(error.measure(0)).max() < _NO_BIAS and study.stepper.traits.epsilon == DOUBLE:
            check = replace(check, verdict="pass", summary="no bias at any step, to round-off")
        else:
            found, conditions = probe(KIND, problem.name, claim, order, [error])
            check = _told(study, found, conditions[0]) if conditions else found
        if check.verdict != "pass" or _is_resolved(study, claim, order, least):
            return replace(check, figures=_figures(study))
    raise NoQuadrature("ever finer grids give it other errors")


def _forgets(
    study: Study, order: float, slowing: float = _SLOWING, least: float = _LEAST_FORGETTING
) -> bool:
    longer, shorter = (study.fixed(order, 0, 0, h).forgetting / h for h in study.steps[[4, 7]])
    return shorter > max(longer / slowing, least)


def _is_resolved(study: Study, claim: str, order: float, least: int) -> bool:
    if study.is_springs:  # they only add to what the periodic problems show on a checked grid
        return True
    h = study.steps[4]
    coarse, fine = (study.fixed(order, 0, least + k, h).errors(claim == POSITIONS) for k in (0, 1))
    floor = _NO_BIAS + 100 * study.stepper.traits.epsilon / h
    size = max(float(np.linalg.norm(coarse)), h**order)
    return bool(np.linalg.norm(fine - coarse) <= _GRID_SHARE * size + floor)


def _told(study: Study, check: Check, condition: Condition) -> Check:
    """In the words of averages, and the units of the problem."""
    assert check.claimed and check.claim
    power, coefficient = condition.leading.power, condition.leading.coefficient
    found = f"the bias of averages has order {'' if condition.is_exact else 'at least '}"
    summary = found + order_text(power if condition.is_exact else min(power, check.claimed))
    if check.verdict == "inconclusive":
        summary = f"the term in dt^{order_text(power)} of the bias of averages cannot be resolved"
    if check.verdict == "fail":
        summary += f", needs {order_text(check.claimed)}"
        if not power and coefficient is not None:
            summary += f": as dt → 0 they stay off by {np.abs(coefficient).max():.1e}"
        if power >= 1 and study.fixed(check.claimed, 0, 0, study.steps[0]).has_kink:
            raise NoQuadrature("it accepts or rejects, and that hides its terms in dt and above")
    is_single = study.stepper.traits.epsilon > DOUBLE and check.verdict == "pass"
    of = "the positions" if check.claim == POSITIONS else "the state"
    return replace(
        check,
        summary=summary,
        order=check.order if condition.is_exact else None,
        interval=check.interval if condition.is_exact else None,
        quantity=f"the bias of averages of functions of {of}",
        resolution="dt",
        levels=tuple(Level(each.resolution * study.time, each.error) for each in check.levels),
        health=(_SINGLE,) if is_single else check.health,
    )


def _figures(study: Study) -> tuple[Figure, ...]:
    if not study.has_one_position or study.stepper.scheme.slow or study.chain.gate:
        return ()
    dt = _PICTURED_STEP * study.time
    try:
        fixed = fixed_point(study.chain, study.space(1), dt, 2 * study.chain.has_memory, 6, 40)
    except (NoQuadrature, SchemeError):  # the step may be too long for it
        return ()
    return (density_figure(study.stepper, dt, fixed.space.law, fixed.weights),)
