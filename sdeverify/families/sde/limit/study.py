"""Simulations that test the limit law of an SDE scheme, against a reference fine enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Health, Verdict
from sdeverify.core.settings import Settings
from sdeverify.evidence.limit_law import PATHS, STEPS, LawLook, Window, settle_law
from sdeverify.families.sde.limit.law import Law
from sdeverify.families.sde.limit.paths import Experiment, Sample
from sdeverify.families.sde.simulation.reference import Splitting
from sdeverify.noise.streams import stream
from sdeverify.stats.distribution import MARGIN, judge, ratio_of_means, whiten
from sdeverify.stats.estimate import BLOWN_UP

FEWEST_STEPS = 64
WORK_LIMIT = 2.5e7  # steps of one path with four states, of the scheme and of the reference
_LOOKS = 5
_REFERENCE_SHARE = 0.04  # of the scheme's error, that the reference's may be
_MAX_REFINEMENT = 32
_PILOT = (64, 4)  # steps and refinement
_ZERO = 1e-20  # a predicted mean square this far below the solution's is round-off
_CONFIRMING_SIGMAS = 9  # what a second look aims at: twice what it needs to find a fault again
# The widest interval of a mean square, as a factor, that needs no new sample. A ratio of two laws
# is held to more, as the noise of the errors is not in it.
_TIGHT_BY_LAWS, _TIGHT_BY_ERRORS = 1.02, 1.06


@dataclass(frozen=True)
class Finding(LawLook):
    """A look, and for the last one the verdict. The experiment's first law is under test."""

    sample: Sample
    verdict: Verdict = "inconclusive"
    health: tuple[Health, ...] = ()
    refinement: int = 1  # of the reference

    @property
    def is_finite(self) -> bool:
        sample = self.sample
        bound = BLOWN_UP * (1 + np.median(np.abs(sample.solution)))
        parts = (sample.errors, sample.mean, sample.covariance / bound)
        return all((np.abs(part) < bound).all() for part in parts)

    @property
    def law_is_zero(self) -> bool:
        return self.is_finite and not self.predicted(0).any()

    @property
    def has_next_terms(self) -> bool:
        return len(self.sample.mean) == 3

    def predicted(self, law: int) -> Array:
        """The mean square of error/h^order given each path; zero if it is round-off."""
        sample = self.sample
        size = (sample.mean[law] ** 2).sum(0) + np.einsum("iip->p", sample.covariance[law])
        return size * (size.mean() > _ZERO * (sample.solution**2).mean())


def study(
    experiment: Experiment,
    settings: Settings,
    steps: int | None = None,
    paths: int | None = None,
    next_terms: Callable[[], Law | None] = lambda: None,
) -> Finding:
    """`steps` and `paths` are those of the first look, if they are given.

    If a look does not decide, `next_terms()` joins the prediction, as the second of three laws.
    """
    problem, allowance = experiment.stepper.problem, WORK_LIMIT * settings.budget
    reference, next_terms = _Reference(experiment, settings.seed), cache(next_terms)
    window = Window(steps or STEPS * 2 ** max(0, round(math.log2(problem.T))), paths or PATHS)
    while not steps and window.steps > FEWEST_STEPS and reference.work(window) > allowance / 2:
        window = replace(window, steps=window.steps // 2)

    def extended(looks: list[Finding]) -> Experiment | None:
        if not looks or not looks[0].reading or not (smaller := next_terms()):
            return None
        own, least = experiment.laws
        return replace(experiment, laws=(own, smaller, least))

    def look(window: Window, earlier: list[Finding]) -> Finding:
        current, refinement = extended(earlier) or experiment, reference.refinement(window)
        rng = stream(settings.seed, "limit law", problem.name, len(earlier))
        sample = current.sample(window.sizes, refinement, window.paths, rng)
        return _read(current, Finding(sample, window=window, refinement=refinement))

    def wishes(looks: list[Finding]) -> list[Window]:
        if len(looks) == 1 and looks[0].reading != "wrong" and extended(looks):
            return [looks[0].window]
        return _wishes(looks[-1])

    verdict, last = settle_law(window, look, wishes, reference.work, allowance, _LOOKS)
    suffices = reference.suffices(last.window)
    if verdict == "pass" or (verdict == "fail" and suffices) or last.law_is_zero:
        return replace(last, verdict=verdict)
    return replace(last, health=(_obstacle(last, suffices),))


def with_tails(experiment: Experiment, finding: Finding, seed: int) -> Finding:
    """The finding with a new sample for mean squares, if its own rests on a few far paths."""
    problem, window = experiment.stepper.problem, finding.window
    floor = finding.predicted(-1)
    if not finding.is_finite or not floor.any():
        return finding
    by_laws = finding.verdict == "pass" and len(experiment.laws) > 1 and not finding.has_next_terms
    top = finding.predicted(0) if by_laws else (finding.sample.errors[-1] ** 2).sum(0)
    ratio = ratio_of_means(top, floor)
    if ratio.high <= (_TIGHT_BY_LAWS if by_laws else _TIGHT_BY_ERRORS) * ratio.value:
        return finding
    widened = replace(experiment, spread=math.sqrt(1 + 2 / problem.noises))
    rng, paths = stream(seed, "limit law tails", problem.name), max(window.paths, PATHS // 2)
    new = replace(finding, sample=widened.sample(window.sizes, finding.refinement, paths, rng))
    return new if new.is_finite else finding


def _read(experiment: Experiment, finding: Finding) -> Finding:
    window, sample = finding.window, finding.sample
    if not finding.is_finite or finding.law_is_zero:
        return finding
    levels = {}
    for n, errors in zip(window.sizes, sample.errors, strict=True):
        h, mean, covariance = experiment.stepper.problem.T / n, sample.mean[0], sample.covariance[0]
        if finding.has_next_terms:
            mean, covariance = mean + h**0.5 * sample.mean[1], covariance + h * sample.covariance[1]
        levels[n] = whiten(errors / h ** experiment.laws[0].order, mean, covariance)
    (halfway, *_), ends = sample.ends
    drivers = {f"W{j + 1}(T)": end for j, end in enumerate(ends[:3])} | {
        "|W(T)|": np.linalg.norm(ends, axis=0),
        "W1(T) − 2 W1(T/2)": ends[0] - 2 * halfway,
        "the predicted size": finding.predicted(0).astype(np.float32),
    }
    return replace(finding, judgement=judge(levels, drivers), whitened=levels[window.steps])


def _wishes(finding: Finding) -> list[Window]:
    """What would help, best first."""
    steps, paths, judgement = finding.window.steps, finding.window.paths, finding.judgement
    if finding.law_is_zero:
        return []
    if judgement and judgement.reading == "noisy":
        return [Window(2 * steps, 2 * paths), Window(steps, 2 * paths)]
    if judgement and judgement.reading == "wrong":
        # A gross fault is confirmed on few paths.
        shown = (abs(judgement.worst.value) - MARGIN) / judgement.worst.stderr
        paths = int(np.clip(paths * (_CONFIRMING_SIGMAS / shown) ** 2, PATHS // 4, 2 * paths))
        return [Window(4 * steps, paths), Window(2 * steps, paths), Window(2 * steps, paths // 2)]
    return [Window(4 * steps, max(paths, PATHS)), Window(2 * steps, max(paths, PATHS))]


def _obstacle(finding: Finding, reference_suffices: bool) -> Health:
    where = f"at N = {finding.window.steps} on {finding.window.paths} paths"
    if not finding.is_finite:
        cure = "Raise steps=, or choose a problem on which the scheme is stable."
        return Health("non-finite paths", f"Some paths blow up {where} or 16 times fewer.", cure)
    if not reference_suffices:
        message = f"The reference solution's own error shows {where}."
        return Health("reference too coarse", message, "Give the problem an exact solution.")
    return Health("budget spent", f"The last look was {where}.", 'Raise it: budget="thorough".')


class _Reference:
    """How much finer than the scheme the reference must be, from one small run."""

    def __init__(self, experiment: Experiment, seed: int) -> None:
        self._problem = problem = experiment.stepper.problem
        self._order, self._scheme_order = Splitting.order(problem), experiment.laws[0].order
        self._share = 0.0
        if not problem.solution:
            self._share = experiment.reference_share(*_PILOT, stream(seed, "limit law pilot"))

    def _needed(self, window: Window) -> float:
        share = self._share * (window.steps / _PILOT[0]) ** (self._scheme_order - self._order)
        return _PILOT[1] * (share / _REFERENCE_SHARE) ** (1 / self._order)

    def refinement(self, window: Window) -> int:
        return 2 ** math.ceil(math.log2(np.clip(self._needed(window), 1, _MAX_REFINEMENT)))

    def suffices(self, window: Window) -> bool:
        return self._needed(window) <= _MAX_REFINEMENT

    def work(self, window: Window) -> float:
        problem = self._problem
        areas = 1 if "commutative" in problem.classes else 3
        runs = 2 if problem.solution else 1 + areas * self.refinement(window)
        return window.steps * window.paths * runs * max(problem.states * problem.noises / 4, 1)
