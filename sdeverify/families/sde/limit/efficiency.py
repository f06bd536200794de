"""Whether a scheme's error is, in the limit, the least that the increments dW allow.

A scheme that reads more than dW may do better; it counts as efficient too.
"""

import math
from functools import partial

import numpy as np

from sdeverify.core.records import Check, Verdict, order_text
from sdeverify.core.settings import Settings
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.limit.derivation import derive, pruned
from sdeverify.families.sde.limit.law import Law, optimal_law
from sdeverify.families.sde.limit.sources import Sources
from sdeverify.families.sde.limit.study import Finding
from sdeverify.stats.distribution import Ratio, ratio_of_means
from sdeverify.stats.distribution_figures import ratio_figure
from sdeverify.symbolic.series import Untraceable

_SAME = 1e-6  # two laws on the same paths agree to round-off, or to the error of differences
# Without a law of its own, a scheme beats the optimal one if its ratio is below the first, which
# is more than a test of the law lets by, and grows by less than the second at four times the steps.
_CLEARLY_BETTER, _STEADY = 0.8, 1.2
_ROUND_OFF = 1e-12  # of the solution's size
_HIGHER_ORDER = 0.35  # most of the ½ up to the next order, leaving room for noise
_WORDS = {"pass": "efficient", "fail": "not efficient", "inconclusive": "not shown to be efficient"}


def efficiency(finding: Finding, problem: SDE, own: Law | None, least: Law) -> tuple[Ratio, Check]:
    """From the two laws if the errors follow the scheme's own, and else from the errors."""
    check = partial(Check, "efficiency", problem.name, claim="efficient")
    window, unknown = finding.window, Ratio(math.nan, math.nan, math.nan)
    if not finding.is_finite:
        return unknown, check("inconclusive", "paths blow up")
    weights = finding.sample.weights
    squares = dict(zip(window.sizes, weights * (finding.sample.errors**2).sum(1), strict=True))
    floor = weights * finding.predicted(-1)
    if not floor.any():
        verdict = _vanishes(finding, own, least.order)
        ours = {"pass": ", and so does the scheme's", "fail": ", but not the scheme's"}
        summary = f"{_WORDS[verdict]}: the least possible {scaled_error(least.order)} tends to 0"
        summary += ours.get(verdict, "")
        infinite = Ratio(math.inf, math.inf, math.inf)
        return infinite if verdict == "fail" else unknown, check(verdict, summary)
    measured = {
        n: ratio_of_means(square, floor * (problem.T / n) ** (2 * least.order))
        for n, square in squares.items()
    }
    ratio, trend = measured[window.steps], ""
    if own is None:
        verdict = _by_measurement(finding, measured)
    else:
        gap = own.order - least.order
        limit = ratio_of_means(weights * finding.predicted(0), floor)
        better = gap > 0 or limit.value == 0 or (gap == 0 and limit.value <= 1 + _SAME)
        verdict = "fail" if not better else "pass"
        if finding.verdict == "pass" and not (gap and finding.has_next_terms):
            scale = (problem.T / window.steps) ** (2 * gap)
            ratio = Ratio(scale * limit.value, scale * limit.low, scale * limit.high)
        elif finding.verdict == "fail" or (finding.verdict != "pass" and better and ratio.low > 1):
            verdict = "inconclusive"
        if gap:
            trend = f" at N = {window.steps}, and {'falls' if gap > 0 else 'grows'} with N"
    summary = (
        f"{_WORDS[verdict]}: the mean-square error is {_number(ratio.value)} "
        f"[{_number(ratio.low)}, {_number(ratio.high)}] times the least possible{trend}"
    )
    values = {"mse ratio": ratio.value, "mse ratio, low": ratio.low, "mse ratio, high": ratio.high}
    values["mse ratio of the simulated errors"] = measured[window.steps].value
    figures = (ratio_figure(measured),)
    return ratio, check(verdict, summary, samples=len(weights), figures=figures, values=values)


def scaled_error(order: float) -> str:
    return {0.5: "error/√h", 1.0: "error/h"}.get(order, f"error/h^({order_text(order)})")


def _number(value: float) -> str:
    if 0 < abs(value - 1) < 0.005 and abs(value - 1) > _SAME:
        return f"{value:.6f}"
    return f"{value:.2f}" if 0.1 <= value < 100 else f"{value:.3g}"


def _by_measurement(finding: Finding, measured: dict[int, Ratio]) -> Verdict:
    """For errors that were tested against the optimal law."""
    ratio, coarser = (measured[n] for n in finding.window.sizes[:0:-1])
    better = ratio.high < _CLEARLY_BETTER and ratio.value < _STEADY * coarser.value
    if finding.verdict == "pass" or better:
        return "pass"
    return "fail" if finding.verdict == "fail" and ratio.low > 1 else "inconclusive"


def _vanishes(finding: Finding, own: Law | None, order: float) -> Verdict:
    """Whether the scheme's error/h^order tends to 0."""
    if own is not None:
        lower = own.order <= order and finding.predicted(0).any()
        return "inconclusive" if finding.verdict == "fail" else "fail" if lower else "pass"
    _, coarser, finest = np.median(np.linalg.norm(finding.sample.errors, axis=1), axis=1)
    if finest <= _ROUND_OFF * np.median(np.abs(finding.sample.solution)):
        return "pass"
    return "pass" if coarser / finest > 4 ** (order + _HIGHER_ORDER) else "inconclusive"


def efficiency_proof(scheme: Scheme, problem: SDE, settings: Settings) -> list[Check]:
    """Compares the sources of the scheme's law with the optimal ones, on a generic problem."""
    check = partial(Check, "efficiency-proof", problem.name, claim="efficient")
    least = pruned(optimal_law(problem.noises, "commutative" in problem.classes), problem)
    try:
        own = derive(scheme, problem)
    except Untraceable as obstacle:
        return [check("inconclusive", f"not traced, as {obstacle}")]
    if own.order != least.order:
        orders = f"the error has order {order_text(max(own.order, 0))}"
        orders += f", and the increments allow {order_text(least.order)}"
        return [check("pass" if own.order > least.order else "fail", orders)]

    def spread(law: Law) -> np.ndarray:
        values = Sources(problem, law.calculus).on_paths(({}, *law.fresh))
        return np.einsum("stip,stjp->tpij", values, values)

    ours, theirs = spread(own), spread(least)
    excess, tolerance = np.linalg.eigvalsh(ours - theirs), 1e-9 * max(ours.max(), theirs.max())
    if excess.min() < -tolerance:
        summary = "it reads more than dW, so only a simulation can weigh its error"
        return [check("inconclusive", summary)]
    if excess.max() > tolerance or own.drift or any(own.driven):
        summary = f"the limit law of its error is not the optimal one: its source is {own}"
        return [check("fail", summary if len(summary) < 400 else summary[:400] + " …")]
    return [check("pass", "the limit law of its error is the optimal one")]
