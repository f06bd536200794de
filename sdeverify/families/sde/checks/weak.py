"""The weak ladder for SDEs: without sampling where a method applies, else by Monte Carlo."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Errors, Study, climb
from sdeverify.evidence.ladder_record import NON_FINITE
from sdeverify.families.sde.checks.levels import is_imprecise, step_counts
from sdeverify.families.sde.checks.onset import unless_past_a_jump, unless_premature
from sdeverify.families.sde.checks.strong import WORK_LIMIT
from sdeverify.families.sde.checks.trust import unless_unfounded
from sdeverify.families.sde.checks.weak_sampled import WINDOW, sampled_ladder, weak_target
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.manufactured import rescaled
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.expectations import (
    ODE_ERROR,
    Expectations,
    choose_method,
    loses_period,
)
from sdeverify.families.sde.simulation.forward import survives
from sdeverify.families.sde.simulation.pilot import visited
from sdeverify.families.sde.simulation.stepper import Stepper, posed
from sdeverify.families.sde.simulation.transition import Transition
from sdeverify.noise.quadrature import NoQuadrature

_COMPUTED_LIMIT = 3 * WORK_LIMIT
_SMALL = 2.0**-6  # states of this size are within any radius that a step truncates at
_UNSTABLE = 100.0  # no error in the bounded test functions is near this
_COMMON_FACTOR = 4  # a grid that changes all errors alike by no more than this leaves their order
_STRICTER = 2  # to blame a scheme, two grids must agree within 10%, not 20%


def weak_ladder(scheme: Scheme, problem: SDE, settings: Settings) -> list[Check]:
    """On a default problem. No check if the step's expectations cannot be computed."""
    problem = posed(scheme, problem)
    with suppress(NoQuadrature):
        stepper = Stepper(scheme, problem)
        transition = Transition(stepper, problem.T / 3, problem.x0)
        if loses_period(problem, transition):
            # At the usual size, a ladder would show only how slowly the step's bound recedes.
            stepper = Stepper(scheme, problem := rescaled(problem, _SMALL))
            transition = Transition(stepper, problem.T / 3, problem.x0)
        return [_computed_ladder(stepper, transition, settings, given=False)]
    return []


def weak_on_given(scheme: Scheme, problem: SDE, settings: Settings) -> list[Check]:
    problem = posed(scheme, problem)
    stepper = Stepper(scheme, problem)
    try:
        # The noise may vanish at x0, and the step would then seem not to read it.
        transition = Transition(stepper, problem.T / 3, visited(problem)[:, -1, 0])
        check = _computed_ladder(stepper, transition, settings, given=True)
    except NoQuadrature as reason:
        check = sampled_ladder(scheme, problem, settings, str(reason))
    if not problem.moments:
        check = unless_unfounded(check, problem)
    return [unless_past_a_jump(unless_premature(check, stepper), problem)]


def _computed_ladder(
    stepper: Stepper, transition: Transition, settings: Settings, given: bool
) -> Check:
    scheme, problem = stepper.scheme, stepper.problem
    # Extrapolation takes out the leading terms of the reference's error, as of the scheme's.
    order = max(2, math.ceil(scheme.claims["weak"]) - len(scheme.blend) + 1)
    points = visited(problem)[:, ::4, :8].reshape(problem.states, -1) if given else None
    method = cache(choose_method(problem, transition, order, points))
    sizes, window = step_counts(problem, 8, given), WINDOW
    if is_imprecise(stepper, sizes[window - 1]):
        # Errors meet round-off early. These levels need not nest, so they can lie closer.
        sizes, window = sorted(n * k // 4 for n in sizes for k in (2, 3)), WINDOW + 2
    study = _computed_study(stepper, method, sizes, window)
    if study.cost(sizes[:window], 0) > 2 * study.work_limit * max(settings.budget, 1):
        raise NoQuadrature("computing its expectations would take more than the budget")
    targets = [weak_target(scheme, method(0).label)]
    (check,) = climb(study, targets, settings)
    if check.verdict != "pass" and method(0).relative:
        # Errors that a finer grid changes may be all the grid's, with a slope of their own.
        study = _computed_study(stepper, method, sizes, window, strict=True)
        (check,) = climb(study, targets, settings)
        if check.verdict == "inconclusive" and NON_FINITE not in [h.name for h in check.health]:
            raise NoQuadrature("the grid does not resolve this problem")
    return check


def _computed_study(
    stepper: Stepper,
    method: Callable[[int], Expectations],
    every: list[int],
    window: int,
    strict: bool = False,
) -> Study:
    problem, blend, traits = stepper.problem, stepper.scheme.blend, stepper.traits
    bounded = method(0).bounded
    is_lost = cache(lambda steps: not survives(stepper, steps))

    @cache
    def run(steps: int, refinement: int) -> Array:
        return method(refinement).error(steps)

    def error(steps: int, refinement: int) -> float:
        found = float(np.linalg.norm(sum(w * run(steps * k, refinement) for k, w in blend)))
        # Whatever blows up on a bounded grid is the grid. The scheme's own paths tell the rest.
        return float(np.fmin(found, _UNSTABLE)) if bounded else found

    def refinements(sizes: Sequence[int], refinement: int) -> range:
        """No first look can fail, so it needs a finer computation only if its grid is untried."""
        doubted = bounded or refinement or sizes[0] > every[0]
        return range(refinement, refinement + (2 if doubted else 1))

    def sample(
        sizes: Sequence[int], paths: int, rng: np.random.Generator, refinement: int
    ) -> Mapping[str, Errors]:
        found = np.array([[error(n, r) for n in sizes] for r in refinements(sizes, refinement)])
        rough, fine, scale = found[0], found[-1], method(refinement).scale
        if strict:
            rough = fine + _STRICTER * (rough - fine)
        elif method(0).relative:
            ratios = np.nan_to_num(fine / rough, nan=1.0)
            rough = rough * np.clip(np.median(ratios), 1 / _COMMON_FACTOR, _COMMON_FACTOR)
        # A larger difference is the scheme's blow-up, not the method's error.
        floor = np.minimum(np.nan_to_num(np.abs(fine - rough)), scale) + ODE_ERROR * scale
        floor += scale * np.array([traits.rounding(n) for n in sizes])
        if bounded:
            floor[fine >= _UNSTABLE] = _UNSTABLE
            fine = np.where([is_lost(n) for n in sizes], np.nan, fine)
        return {"X": Errors(fine[:, None], floor[:, None], 200 * scale)}

    def cost(sizes: Sequence[int], refinement: int) -> float:
        counts = {size * finer for size in sizes for finer, _ in blend}
        return sum(method(r).cost(n) for n in counts for r in refinements(sizes, refinement))

    return Study(
        problem.name,
        sample,
        every,
        cost,
        _COMPUTED_LIMIT,
        span=problem.T,
        window=window,
        paths=1,
        # Each step adds its rounding error to an expectation; they need not cancel.
        epsilon=traits.epsilon / (1 if traits.epsilon < 1e-10 else 200),
        floor_cure="Raise the budget, or use a problem with smoother coefficients.",
        max_refinement=2,
    )
