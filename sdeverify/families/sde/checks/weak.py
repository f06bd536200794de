"""The weak ladder for SDEs: without sampling where a method applies, else by Monte Carlo."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Errors, Study, Target, climb
from sdeverify.families.sde.checks.onset import unless_premature
from sdeverify.families.sde.checks.strong import WORK_LIMIT, path_study, step_counts
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.expectations import (
    AperiodicStep,
    Expectations,
    choose_method,
)
from sdeverify.families.sde.simulation.forward import Outcome
from sdeverify.families.sde.simulation.stepper import Stepper, posed
from sdeverify.families.sde.simulation.transition import Transition
from sdeverify.noise.quadrature import NoQuadrature

_WINDOW = 5
_ODE_ERROR = 1e-12  # relative, of the exact expectations
_TESTED_STATES = 4


def weak_on_given(scheme: Scheme, problem: SDE, settings: Settings) -> list[Check]:
    (check,) = weak_ladder(scheme, problem, settings)
    return [unless_premature(check, Stepper(scheme, posed(scheme, problem)))]


def weak_ladder(scheme: Scheme, problem: SDE, settings: Settings) -> list[Check]:
    problem, claimed = posed(scheme, problem), scheme.claims["weak"]
    stepper = Stepper(scheme, problem)
    target = Target("weak-ladder", "weak", claimed, "X", norm=None, gap=min(claimed, 1.0))
    target = replace(target, exact_holds=True)
    if not scheme.whole_path:
        try:
            method = choose_method(problem, Transition(stepper, problem.T / 3, problem.x0))
            if method is not None:
                method = cache(method)
                study = _computed_study(stepper, method)
                return climb(study, [replace(target, label=method(0).label)], settings)
        except AperiodicStep as reason:
            # Sampling would show only how slowly the step's bound recedes.
            return [Check(target.kind, problem.name, "inconclusive", str(reason), "weak", claimed)]
        except NoQuadrature:
            pass
    stepper = Stepper(scheme, problem, specialise=True)
    target = replace(target, label="E φ(X) for sines and cosines, by Monte Carlo")
    return climb(_sampled_study(stepper, claimed), [target], settings)


def _computed_study(stepper: Stepper, method: Callable[[int], Expectations]) -> Study:
    problem, blend = stepper.problem, stepper.scheme.blend
    every = step_counts(problem, 8)

    @cache
    def run(steps: int, refinement: int) -> Array:
        return method(refinement).approximate(steps)

    def error(steps: int, refinement: int) -> float:
        found = sum(weight * run(steps * finer, refinement) for finer, weight in blend)
        return float(np.linalg.norm(found - method(refinement).exact))

    def refinements(sizes: Sequence[int], refinement: int) -> range:
        """No first look can fail, so only later ones need a finer computation to bound theirs."""
        return range(refinement, refinement + (2 if refinement or sizes[0] > every[0] else 1))

    def sample(
        sizes: Sequence[int], paths: int, rng: np.random.Generator, refinement: int
    ) -> Mapping[str, Errors]:
        found = np.array([[error(n, r) for n in sizes] for r in refinements(sizes, refinement)])
        scale = float(np.linalg.norm(method(refinement).exact))
        # A larger difference is the scheme's blow-up, not the method's error.
        floor = np.minimum(np.nan_to_num(np.abs(found[-1] - found[0])), scale) + _ODE_ERROR * scale
        # Each step adds its rounding error to an expectation; they need not cancel.
        return {"X": Errors(found[-1][:, None], floor[:, None], 200 * scale)}

    def cost(sizes: Sequence[int], refinement: int) -> float:
        counts = {size * finer for size in sizes for finer, _ in blend}
        return sum(method(r).cost(n) for n in counts for r in refinements(sizes, refinement))

    return Study(
        problem.name,
        sample,
        every,
        cost,
        3 * WORK_LIMIT,
        span=problem.T,
        window=_WINDOW,
        paths=1,
        epsilon=stepper.traits.epsilon / (1 if stepper.traits.epsilon < 1e-10 else 200),
        floor_cure="Raise the budget, or use a problem with smoother coefficients.",
        max_refinement=2,
    )


def _sampled_study(stepper: Stepper, claimed: float) -> Study:
    x0, blend = stepper.problem.x0, stepper.scheme.blend
    tested = np.unique(np.linspace(0, len(x0) - 1, _TESTED_STATES).astype(int))
    octaves = [finer.bit_length() - 1 for finer, _ in blend]

    def functions(x: Array) -> Array:
        """Bounded, so that heavy tails do no harm. (..., d, paths) -> (..., functions, paths)."""
        u = ((x - x0[:, None]) / np.maximum(np.abs(x0), 1)[:, None])[..., tested, :]
        if len(tested) > 1:
            u = np.concatenate([u, u.sum(-2, keepdims=True)], axis=-2)
        return np.concatenate([np.sin(u), np.cos(u)], axis=-2)

    def measure(outcome: Outcome) -> Errors:
        true = functions(outcome.reference)
        errors = functions(outcome.final) - true
        levels = len(errors) - max(octaves)
        blended = sum(w * errors[k : k + levels] for k, (_, w) in zip(octaves, blend, strict=True))
        rough = outcome.rough_reference
        return Errors(
            np.asarray(blended), None if rough is None else (functions(rough) - true)[None]
        )

    def widened(sizes: Sequence[int]) -> list[int]:
        return [*sizes, *(sizes[-1] * 2 ** (k + 1) for k in range(max(octaves)))]

    # Weak errors of the reference are of order 1 or more, whatever its strong order.
    study = path_study(stepper, claimed - 0.5, measure, step_counts(stepper.problem, 2))
    return replace(
        study,
        sample=lambda sizes, *rest: study.sample(widened(sizes), *rest),
        accelerated=None,
        cost=lambda sizes, refinement: study.cost(widened(sizes), refinement),
        chunk=lambda sizes, refinement: study.chunk(widened(sizes), refinement),
        window=_WINDOW,
        paths=16 * study.paths,
        work_limit=study.work_limit if stepper.scheme.whole_path else study.work_limit / 2,
        work_per_size=None,
    )
