"""A fault in a step that a filter seldom takes, such as resampling below a low threshold.

On a spreading model the effective share of samples that are not resampled falls steadily, to below
a thousandth. So one long record crosses every threshold, in the share, the count or the time. At
each step the mean error of many replicas is set against what sampling explains. An excess is a
fault only if fresh runs find it again, with more samples and with a finer step.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from sdeverify.core import catalogue
from sdeverify.core.arrays import Array
from sdeverify.core.records import Check, Verdict
from sdeverify.core.settings import Settings
from sdeverify.families.filter.checks.study import batches, posteriors
from sdeverify.families.filter.declaration import Filter, Rate
from sdeverify.families.filter.equations.chain import as_model
from sdeverify.families.filter.simulation.exact import reference_for
from sdeverify.families.filter.simulation.interface import Breakdown
from sdeverify.noise.streams import stream

_STEPS = 72  # in continuous time
_SAMPLES, _REPLICAS = 8192, 32
_FURTHER = 4  # times the samples or the steps, which at least halves an innocent error
_STAYS = 0.7  # so an error that keeps this share of its size is not innocent
_SAMPLING_BIAS = 0.5  # over the effective count, as in importance sampling
_LEAST = 0.03  # a smaller relative bias is left to the other checks
_STEP_BIAS = 0.15  # of Euler's step in the mean, in standard deviations
_SUSPICION, _ALARM = 3.0, 4.0  # standard errors; a false fail needs both
_SCATTER = 1.4  # replicas cross a threshold while the share falls by this factor
_ASTRAY = 1.0  # a bias from which a filter's later steps say nothing
# An observation this far off is the rarest that is tried, as for the increments of an SDE scheme.
_SURPRISE, _IGNORED = 5.5, 0.2  # in standard deviations: of the noise, and of the posterior
_LOST = 1e6  # the error of a filter that has broken down


def sampled_kinds(scheme: Filter, rate: Rate, problems: Sequence[Any]) -> list[str]:
    """The kinds of model on which the branches of a rate in the samples are tried.

    There are none if the filter has a grid too, which would not resolve them, or if it may be
    written for its author's own model.
    """
    resolutions = {each.resolution for each in scheme.rates.values()} - {"step"}
    if rate.resolution != "samples" or resolutions != {"samples"} or rate.fixed:
        return []
    if not all(isinstance(each, str) or catalogue.name_of(each) for each in problems):
        return []
    return sorted({as_model(catalogue.find(each)).kind for each in problems}, reverse=True)


def branch_checks(claim: str, scheme: Filter, model: Any, settings: Settings) -> list[Check]:
    rng = stream(settings.seed, "branches", model.name)
    record = _Record(scheme, scheme.rates[claim], model, rng)
    found = record.bias(_SAMPLES, 1, _SUSPICION)
    again = cache(partial(record.bias, sigmas=_ALARM))
    # Samples, steps, and the delay: more samples reach a given effective count later.
    trials = [(_SAMPLES, _FURTHER, 0)] * (model.kind != "discrete")
    trials.append((_FURTHER * _SAMPLES, 1, record.steps_to_fall(_FURTHER)))
    verdict: Verdict = "pass"
    last = record.steps - 1
    for step in np.flatnonzero(found):
        end = step + 1 + record.steps_to_fall(_SCATTER)
        bias = found[:end].max()
        if all(again(n, k)[: end + delay].max() > _STAYS * bias for n, k, delay in trials):
            verdict = "fail"
        if verdict == "fail" or bias > _ASTRAY:
            last = step
            break
    where = (
        f"t = {(last + 1) * model.T / record.steps:.3g}, where the effective share without "
        f"resampling is {record.shares[last]:.1g}"
    )
    summary = f"no lasting bias up to {where}"
    if verdict == "fail":
        summary = (
            f"a bias of {bias:.0%} sets in at {where}, and more samples do not remove it; "
            "look at what the filter seldom does, such as resampling"
        )
    return [Check("long-record", model.name, verdict, summary, claim, samples=_REPLICAS)]


def outlier_checks(claim: str, scheme: Filter, model: Any, settings: Settings) -> list[Check]:
    """The sensor is so faint that samples can follow an outlier. A gate or a floor ignores it."""
    rng = stream(settings.seed, "outlier", model.name)
    signs = np.resize([1, -1], _REPLICAS)
    seen = np.array([0.3, _SURPRISE])[:, None, None] * signs
    exact = reference_for(model)[1](model, seen, 1.0)
    held = {k: v for k, v in scheme.rates[claim].hold.items() if k != "step" and np.isscalar(v)}

    def bias(samples: int) -> float:
        with suppress(Breakdown):
            *_, last = posteriors(scheme, model, seen, 2, rng, held | {"samples": samples})
            errors = signs * (last.mean - exact.mean)[0] / np.sqrt(exact.covariance[0, 0])
            return float(abs(errors.mean()) - _ALARM * errors.std(ddof=1) / math.sqrt(_REPLICAS))
        return _LOST

    where = f"after an observation {_SURPRISE} standard deviations off"
    check = Check("outlier", model.name, "pass", f"no lasting bias {where}", claim)
    if (first := bias(_SAMPLES)) <= _IGNORED or bias(_FURTHER * _SAMPLES) <= _STAYS * first:
        return [check]
    summary = (
        f"a bias of {first:.0%} {where}, which more samples do not remove; "
        "look for a floor on the weights, or a gate"
    )
    return [replace(check, verdict="fail", summary=summary)]


class _Record:
    """One record, with the exact filter after each step."""

    def __init__(self, scheme: Filter, rate: Rate, model: Any, rng: np.random.Generator) -> None:
        self.scheme, self.model, self.rng = scheme, model, rng
        self.options = {k: v for k, v in rate.hold.items() if k != "step" and np.isscalar(v)}
        origin = np.zeros((1, 1))
        if model.kind == "discrete":
            self.steps, parts = round(model.T), 1
            self.growth = math.log(model.transition(0, origin, origin, dx=1)[0, 0, 0])
        else:
            self.steps, parts = _STEPS, 2 * _FURTHER
            self.growth = model.field("drift", 1)(0, origin).item() * model.T / _STEPS
        dt = model.T / (self.steps * parts)
        # The signal stays at 0, and the noise cancels over two steps. So no observation is a
        # surprise, which would cost more samples than `shares` says.
        noise = math.sqrt(dt) * rng.standard_normal((self.steps // 2, 2 * parts))
        self.fine = (noise - noise.mean(1, keepdims=True)).reshape(-1, 1, 1)
        self.mean, self.variance = _exact(model, self.fine, parts, dt)
        drift = np.exp(self.growth * np.arange(1, self.steps + 1))
        widths = np.sqrt(self.variance / model.prior.covariance.item()) / drift
        self.shares = np.minimum(widths * math.sqrt(2), 1)

    def steps_to_fall(self, factor: float) -> int:
        return math.ceil(math.log(factor) / self.growth)

    def bias(self, samples: int, finer: int, sigmas: float) -> Array:
        """After each step, where it is clearly more than sampling explains; elsewhere 0.

        It is the larger of that of the mean and that of the second moment about the exact mean.
        """
        copies = np.repeat(self.fine, _REPLICAS, axis=-1)
        runs = [self._run(part, samples, finer) for part in batches(copies, samples)]
        mean, variance = np.concatenate(runs, axis=-1)
        with np.errstate(all="ignore"):
            offset = (mean - self.mean[:, None]) / np.sqrt(self.variance[:, None])
            second = variance / self.variance[:, None] + offset**2 - 1
        # Logarithmic when large, so that a few wild replicas cannot hide the rest.
        errors = np.arcsinh(np.nan_to_num([offset, second], nan=_LOST).clip(-_LOST, _LOST))
        bias, noise = errors.mean(-1), errors.var(-1, ddof=1)
        allowed = np.full_like(bias, _LEAST) + _SAMPLING_BIAS / (samples * self.shares)
        if self.model.kind != "discrete":
            # The variance is steady, and so is the step's error in it, which could hide a fault.
            bias[1] -= np.median(bias[1, : self.steps // 4])
            allowed[0] += _STEP_BIAS
        # A filter may have fewer samples than it is told. That shows as noise, with a bias of
        # less than its square, and never makes the second moment too small.
        allowed += noise.sum(0) * [[True] * self.steps, bias[1] > 0]
        is_clear = np.abs(bias) > allowed + sigmas * np.sqrt(noise / _REPLICAS)
        return np.where(is_clear, np.abs(bias), 0).max(0)

    def _run(self, fine: Array, samples: int, finer: int) -> Array:
        """The mean and the variance, (2, steps, replicas)."""
        found = np.full((2, self.steps, fine.shape[-1]), np.nan)
        options, total = self.options | {"samples": samples}, self.steps * finer
        ends = range(finer, total + 1, finer)
        run = posteriors(self.scheme, self.model, fine, total, self.rng, options, ends)
        with suppress(Breakdown):
            for n, posterior in enumerate(run):
                found[:, n] = posterior.mean[0], posterior.covariance[0, 0]
        return found


def _exact(model: Any, fine: Array, parts: int, dt: float) -> Array:
    """The mean and the variance after each step of so many parts, (2, steps)."""
    reference = reference_for(model)[1]
    laws = (reference(model, fine[:end], dt) for end in range(parts, len(fine) + 1, parts))
    return np.array([(law.mean.item(), law.covariance.item()) for law in laws]).T
