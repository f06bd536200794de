"""Weak errors by Monte Carlo, for what cannot be computed: many states, memory, own randomness."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Errors, Study, Target, climb
from sdeverify.evidence.ladder_record import NOISE_FLOOR, power_text
from sdeverify.families.sde.checks.levels import step_counts
from sdeverify.families.sde.checks.strong import WORK_LIMIT, path_study, share_of_work
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.expectations import ODE_ERROR, integrated
from sdeverify.families.sde.simulation.forward import Outcome, run_from_start
from sdeverify.families.sde.simulation.pilot import rough_spot, visited
from sdeverify.families.sde.simulation.spline_grid import waves
from sdeverify.families.sde.simulation.stepper import Stepper, posed

WINDOW = 5
_LABEL = "E φ(X) for sines and cosines, by Monte Carlo"
_TESTED_STATES = 4
_QUIET_PATHS = 16  # without noise, paths differ only by a scheme's own randomness
_HELD_STEPS = 2**19  # of all the paths in a chunk
_TWO_LOOKS = 5.5  # in first looks: the second has four times the paths, or the steps
# Where the order rests on other evidence, a run has only to converge. Its bias at the finest step
# must be surely below a small share of the solution, and be unseen or else have fallen.
_SMALL_BIAS, _SIGMAS, _FALL, _ROUND_OFF = 0.1, 4, 4, 1e-4


def weak_target(scheme: Scheme, label: str) -> Target:
    claimed = scheme.claims["weak"]
    gap = min(claimed, 1.0)
    return Target("weak-ladder", "weak", claimed, "X", None, gap, label=label, exact_holds=True)


def sampled_ladder(scheme: Scheme, problem: SDE, settings: Settings, reason: str) -> Check:
    """On a user's problem, where only the order will do. `reason` is why it has to be sampled."""
    # Coarse steps have errors that stand above the noise, but they hide what a kink costs.
    coarsest = 2 if rough_spot(problem) is None else 8
    sizes, label = step_counts(problem, coarsest, given=True), _LABEL
    if problem.moments:
        label = "the first and second moments of X, by Monte Carlo"
        exact = problem.moments(problem.T).reshape(-1, 1)
        study = _direct_study(Stepper(scheme, problem), _products, exact, sizes, 2**16)
    else:
        study = coupled_study(scheme, problem, sizes, visited(problem).std(axis=(1, 2)) / 3)
        study = replace(study, paths=8 * study.paths)
    (check,) = climb(study, [weak_target(scheme, label)], settings)
    cure = f" Errors are sampled because {reason}."
    health = [replace(h, cure=h.cure + cure) if h.name == NOISE_FLOOR else h for h in check.health]
    return replace(check, health=tuple(health))


def converges_weakly(scheme: Scheme, problem: SDE, settings: Settings) -> list[Check]:
    """On a default problem. It finds gross faults, and those that take a whole run to appear."""
    quiet = SDE(
        problem.drift, 0 * problem.diffusion, problem.x0, T=problem.T,
        state=problem.state, time=problem.time, name=f"{problem.name} (no noise)",
    )  # fmt: skip
    quiet, problem = posed(scheme, quiet), posed(scheme, problem)
    exact = integrated(quiet.field("drift"), (0.0, quiet.T), quiet.x0[:, None])
    sizes = step_counts(problem, 4)
    direct = _direct_study(Stepper(scheme, quiet), lambda x: x, exact, sizes[2:], _QUIET_PATHS)
    coupled = coupled_study(scheme, problem, sizes, np.zeros(problem.states))
    checks = []
    for study, label in ((direct, "X at T"), (replace(coupled, paths=2 * coupled.paths), _LABEL)):
        limit = _TWO_LOOKS * study.paths * study.cost(study.sizes[:WINDOW], 0)
        checks += climb(replace(study, work_limit=limit), [weak_target(scheme, label)], settings)
    return [_or_bounded(check) for check in checks]


def _or_bounded(check: Check) -> Check:
    errors = [level.error for level in check.levels if level.error is not None]
    if check.verdict != "inconclusive" or len(errors) < len(check.levels):
        return check
    doubt = _SIGMAS * check.levels[-1].stderr
    if errors[-1] + doubt > _SMALL_BIAS or errors[-1] > max(doubt, errors[0] / _FALL, _ROUND_OFF):
        return check
    h = power_text(check.levels[-1].resolution)
    summary = f"it converges: the bias is below {errors[-1] + doubt:.1e} at h = {h}"
    levels = tuple(replace(level, used=False) for level in check.levels)
    return replace(
        check, verdict="pass", summary=summary, order=None, interval=None, levels=levels, health=()
    )


def _products(x: Array) -> Array:
    z = np.insert(x, 0, 1.0, axis=0)
    return (z * z[:, None]).reshape(-1, x.shape[1])


def _direct_study(
    stepper: Stepper,
    functions: Callable[[Array], Array],
    exact: Array,
    every: list[int],
    paths: int,
) -> Study:
    """Where the expectations of the functions are known, there is no reference to run."""
    problem, blend, traits = stepper.problem, stepper.scheme.blend, stepper.traits
    scale = float(max(np.linalg.norm(exact), np.linalg.norm(problem.x0)))

    def sample(
        sizes: Sequence[int], paths: int, rng: np.random.Generator, refinement: int
    ) -> Mapping[str, Errors]:
        found = [
            sum(w * functions(run_from_start(stepper, n * k, paths, rng)) for k, w in blend)
            for n in sizes
        ]
        floor = [np.full(paths, scale * (ODE_ERROR + traits.rounding(n))) for n in sizes]
        return {"X": Errors(np.array(found) - exact, np.array(floor), scale)}

    return Study(
        problem.name,
        sample,
        every,
        lambda sizes, refinement: sum(sizes) * sum(k for k, _ in blend) * problem.states,
        3 * WORK_LIMIT * share_of_work(stepper.scheme),
        span=problem.T,
        window=WINDOW,
        paths=paths,
        chunk=lambda sizes, refinement: max(_QUIET_PATHS, _HELD_STEPS // sizes[-1]),
        epsilon=traits.epsilon,
        max_refinement=0,
    )


def coupled_study(scheme: Scheme, problem: SDE, every: list[int], spread: Array) -> Study:
    """Each sample is a path and its mirror image, less the reference on the same two."""
    x0, blend = problem.x0, scheme.blend
    tested = np.unique(np.linspace(0, len(x0) - 1, _TESTED_STATES).astype(int))
    octaves = [finer.bit_length() - 1 for finer, _ in blend]
    unit = np.maximum(np.maximum(np.abs(x0), 1), spread)[:, None]

    def functions(x: Array) -> Array:
        """(..., d, paths) -> (..., functions, pairs of paths)"""
        values = waves(((x - x0[:, None]) / unit)[..., tested, :])
        return values.reshape(*values.shape[:-1], 2, -1).mean(axis=-2)

    def measure(outcome: Outcome) -> Errors:
        true, rough = functions(outcome.reference), outcome.rough_reference
        errors = functions(outcome.final) - true
        levels = len(errors) - max(octaves)
        blended = sum(w * errors[k : k + levels] for k, (_, w) in zip(octaves, blend, strict=True))
        floor = None if rough is None else (functions(rough) - true)[None]
        return Errors(np.asarray(blended), floor)

    def widened(sizes: Sequence[int]) -> list[int]:
        return [*sizes, *(sizes[-1] * 2 ** (k + 1) for k in range(max(octaves)))]

    # Weak errors of the reference are of order 1 or more, whatever its strong order.
    stepper = Stepper(scheme, problem, specialise=True)
    study = path_study(stepper, scheme.claims["weak"] - 0.5, measure, every, mirrored=True)
    return replace(
        study,
        sample=lambda sizes, *rest: study.sample(widened(sizes), *rest),
        accelerated=None,
        cost=lambda sizes, refinement: 2 * study.cost(widened(sizes), refinement),
        chunk=lambda sizes, refinement: study.chunk(widened(sizes), refinement) // 2,
        window=WINDOW,
        work_per_size=None,
    )
