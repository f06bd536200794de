"""The record of a finished ladder, with its health checks: the number, the cause and the cure."""

import math
from collections.abc import Iterator

import numpy as np

from sdeverify.core.records import Check, Health, Level, Verdict, order_text
from sdeverify.evidence.look import Look
from sdeverify.evidence.study import Study, Target

EXACT = "scheme exact on this problem"
NOISE_FLOOR = "noise floor"
NON_FINITE = "non-finite paths"
NOT_ASYMPTOTIC = "not yet asymptotic"
ROUND_OFF = "round-off"


def record(study: Study, target: Target, looks: list[Look], verdict: Verdict) -> Check:
    look = looks[-1]
    exact = looks[0].is_exact
    norm = "mean" if target.norm is None else f"L{target.norm:g}"
    return Check(
        kind=target.kind,
        problem=study.problem,
        verdict=verdict,
        summary="every error is round-off" if exact else _summary(study, target, look, verdict),
        claim=target.claim,
        claimed=target.claimed,
        order=look.fit.order.value if look.fit else None,
        interval=look.fit.order.interval if look.fit else None,
        quantity=f"{target.label or target.quantity} ({norm})",
        resolution=study.resolution,
        is_count=study.span is None,
        samples=look.window.paths if study.paths > 1 else None,
        levels=tuple(_levels(study, look)),
        health=(*_health(study, looks, verdict, exact), *study.health),
    )


def power_text(value: float) -> str:
    """2^-8 for a power of two below 1; else three digits."""
    exponent = math.log2(value)
    return f"2^{exponent:.0f}" if value < 1 and exponent.is_integer() else f"{value:.6g}"


def _resolution(study: Study, size: int) -> float:
    return float(size) if study.span is None else study.span / size


def _at(study: Study, size: int) -> str:
    return f"{study.resolution} = {power_text(_resolution(study, size))}"


def _levels(study: Study, look: Look) -> Iterator[Level]:
    stderrs = look.estimate.errors * look.estimate.relative_stderr
    for i, size in enumerate(look.window.sizes):
        error = float(look.estimate.errors[i])
        yield Level(
            resolution=_resolution(study, size),
            error=error if math.isfinite(error) else None,
            stderr=float(np.nan_to_num(stderrs[i])),
            used=look.fit is not None and not look.obstacles[i],
            work=None if study.work_per_size is None else study.work_per_size * size,
        )


def _summary(study: Study, target: Target, look: Look, verdict: Verdict) -> str:
    if look.reading == "non-finite":
        return f"paths are NaN or blow up, even at {_at(study, look.window.sizes[-1])}"
    if look.fit is None and verdict == "pass":
        return "it converges: errors fall to round-off"
    if look.fit is None:
        return "too few usable levels to fit an order"
    used = [size for size, hit in zip(look.window.sizes, look.obstacles, strict=True) if not hit]
    low, high = look.fit.order.interval
    text = (
        f"order {look.fit.order.value:z.2f} [{low:z.2f}, {high:z.2f}] over "
        f"{_at(study, used[0])}…{power_text(_resolution(study, used[-1]))}"
    )
    if verdict == "fail":
        return f"{text}, needs {order_text(target.claimed)}"
    if verdict == "pass" and low > target.claimed + target.gap / 2:
        return f"{text}, better than claimed"
    return text


def _health(study: Study, looks: list[Look], verdict: Verdict, exact: bool) -> Iterator[Health]:
    look = looks[-1]
    sizes, errors = look.window.sizes, look.estimate.errors
    if blown := [past for past in looks if "non-finite" in past.obstacles]:
        i = np.flatnonzero(blown[-1].lost)[-1]
        count = f"{blown[-1].lost[i]} of {blown[-1].window.paths}" if study.paths > 1 else "Some"
        yield Health(
            NON_FINITE,
            f"{count} paths were NaN or blew up at "
            f"{_at(study, blown[-1].window.sizes[i])}, so the error's moments may not converge.",
            "Keep the state in the coefficients' domain, or tame the step or make it implicit.",
        )
    if exact:
        yield Health(
            EXACT,
            f"Every error is round-off (at most {errors.max():.1e}), so no order can be seen.",
            "Use a problem that the scheme does not solve exactly.",
        )
    elif "round-off" in look.obstacles:
        i = look.obstacles.index("round-off")
        yield Health(
            ROUND_OFF,
            f"The error {errors[i]:.1e} at {_at(study, sizes[i])} is near the rounding error "
            f"{look.round_off[i]:.1e}; such levels are left out.",
            "Compute in float64, or use a problem with a longer time span.",
        )
    if "floor" in look.obstacles:
        i = look.obstacles.index("floor")
        message = (
            f"The error {errors[i]:.1e} at {_at(study, sizes[i])} is too near the other errors "
            f"in it, up to {look.floor[i]:.1e}; such levels are left out."
            if np.isfinite(look.floor[i])
            else "The reference itself has paths that are not finite."
        )
        yield Health(study.floor_name, message, study.floor_cure)
    if verdict == "inconclusive" and look.reading == "noisy":
        yield Health(
            NOISE_FLOOR,
            f"With {look.window.paths} paths {_doubt(look)}, too much to rule out a lower order.",
            "Raise the budget: four times the work halves the interval.",
        )
    if verdict == "inconclusive" and look.fit and look.reading in ("bending", "short"):
        yield Health(
            NOT_ASYMPTOTIC,
            f"The slope is {look.fit.finest.value:.2f} at the finest levels and has not settled "
            f"by {_at(study, sizes[-1])}.",
            "Raise the budget to reach finer levels, or use a milder problem.",
        )


def _doubt(look: Look) -> str:
    if look.fit is None:
        return f"the errors are uncertain by up to {look.estimate.relative_stderr.max():.0%}"
    return f"the order has a standard error of {look.fit.order.stderr:.2f}"
