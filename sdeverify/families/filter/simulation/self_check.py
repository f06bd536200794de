"""Holds a run on a user's record against a second opinion, and finds a cure if it is off.

No filter can tell all of its own errors: a Gaussian one does not see a second peak, nor a grid its
time step. So one check serves all. A cure is tried on the record before it is named.
"""

import copy
import importlib
import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdeverify.core.errors import InputError
from sdeverify.families.filter.simulation.exact import reference_for
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning
from sdeverify.families.filter.simulation.running import Job, Track, fewest_substeps
from sdeverify.families.filter.simulation.witness import GROUPS, Testimony, witness

# In the posterior's standard deviations. Before the end more is allowed, as the largest of many
# errors is several times a typical one.
AT_THE_END, ON_THE_WAY = 0.1, 0.25
_CURED = 0.07  # a cure must leave room to spare
_SURE = 0.025  # a witness with a larger error at the end cannot tell whether a cure works
_MAX_STATES = 2  # in more, a particle filter is too often no witness
_RECORDS = 4  # of several, the first ones are checked
_LOOKS = (512, 4096, 32_768)  # samples in each of the witness's groups
# Work is samples × steps, about 3e7 a second. A filter with no samples may give its `step_work`.
_MAX_WORK = 1.5e8  # of a further look, and of the trials of each filter
_LEAST_WORK = 3_000  # of any step


def is_usual(job: Job) -> bool:
    """Whether a run is checked without being asked."""
    built_in = job.scheme.function.__module__.startswith("sdeverify.")
    return built_in and job.model.kind != "chain" and job.model.states <= _MAX_STATES


@dataclass(frozen=True)
class Gap:
    """Between a track and a witness on one record, in the posterior's standard deviations."""

    final: float  # of the mean
    error: float  # the witness's, in that
    clear: tuple[int, int, float] | None  # the worst beyond doubt: step, mean or deviation, size

    @classmethod
    def between(cls, track: Track, record: int, said: Testimony) -> "Gap":
        first, d = len(track.times) - len(said.values), said.values.shape[-1]
        mean = track.mean.reshape(len(track.times), d, -1)[first:, :, record]
        covariance = track.covariance.reshape(len(track.times), d, d, -1)[first:, ..., record]
        found = np.stack([mean, np.sqrt(np.maximum(np.diagonal(covariance, 0, 1, 2), 0))], 1)
        deviation = said.values[:, 1:]
        unit = np.maximum(deviation, np.median(deviation, axis=0))  # a start at a point has none
        unit[-1] = deviation[-1]
        unit[unit <= 1e-9 * np.abs(said.values[:, :1])] = np.inf  # a state that is not random
        gaps, errors = np.abs(found - said.values) / unit, said.errors / unit
        if not np.isfinite(gaps).all():
            return cls(math.nan, math.inf, None)
        excess = gaps - 3 * errors - ON_THE_WAY
        excess[-1] += ON_THE_WAY - AT_THE_END
        n, which, state = np.unravel_index(excess.argmax(), excess.shape)
        clear = (first + int(n), int(which), gaps[n, which, state]) if excess.max() > 0 else None
        state = (gaps[-1, 0] + 2.5 * errors[-1, 0]).argmax()
        return cls(gaps[-1, 0, state], errors[-1, 0, state], clear)

    @property
    def is_small(self) -> bool:
        return self.clear is None and self.final + 2.5 * self.error < AT_THE_END


def checked(job: Job) -> Track:
    if job.model.kind == "chain":
        raise InputError("check=True is for diffusions and discrete models, not for chains.")
    few = replace(job, rows=job.rows[..., :_RECORDS], paths=job.paths and min(job.paths, _RECORDS))
    records = range(few.rows.shape[-1])
    try:
        track = job.run()
    except Breakdown as error:
        # With more records than are tried, a cure could miss the one that broke down.
        said = [_hear(few, record, None) for record in records if few.paths == job.paths]
        if said and (cure := _cure(few, said, 0)):
            raise Breakdown(f"{error} {cure}") from None
        raise
    said = [_hear(few, record, track) for record in records]
    gaps = {record: Gap.between(track, record, said[record]) for record in records}
    if off := [record for record in records if not gaps[record].is_small]:
        where = f" on record {off[0]}" if job.paths else ""
        cure = _cure(few, said, max(gaps[record].final for record in off)) or (
            "No cure could be confirmed. Check that the observations fit the model and its units; "
            "if they do, compare runs of particle_filter with ever more samples."
        )
        message = f"{job.scheme.name}{where} {_complaint(gaps[off[0]], track)}. {cure}"
        warnings.warn(message, FilterWarning, stacklevel=3)
    return track


def _complaint(gap: Gap, track: Track) -> str:
    if gap.clear:
        step, which, size = gap.clear
        return (
            f"is off: at t = {track.times[step]:g} its {('mean', 'spread')[which]} is {size:.2g} "
            "posterior standard deviations from that of a finer filter"
        )
    if math.isnan(gap.final):
        return "may be off: the finer filter that checks it cannot follow this record"
    return (
        f"may be off: its final mean is {gap.final:.2g} ± {gap.error:.1g} posterior standard "
        "deviations from that of a finer filter"
    )


def _hear(job: Job, record: int, track: Track | None) -> Testimony:
    """The first witness that clears the track, or else one that is sure enough to judge a cure."""
    model, rows = job.model, job.rows[..., record]
    if model.is_linear and model.prior.is_gaussian:  # known exactly, at the end
        exact = reference_for(model)[1](model, rows.reshape(-1, model.channels, 1), job.spacing)
        deviation = np.sqrt(np.maximum(np.diag(exact.covariance[..., 0]), 0))
        values = np.array([[exact.mean[:, 0], deviation]])
        return Testimony(values, np.zeros_like(values))
    said = witness(model, rows, job.spacing, _LOOKS[0])
    for samples in _LOOKS[1:]:
        if track and Gap.between(track, record, said).is_small:
            break
        if GROUPS * samples * rows[..., 0].size * said.parts > _MAX_WORK:
            break
        said = witness(model, rows, job.spacing, samples)
        if (said.errors[-1, 0] <= (AT_THE_END - _CURED) / 2.5 * said.values[-1, 1]).all():
            break
        if track and Gap.between(track, record, said).clear and _is_sure(said):
            break
    return said


def _is_sure(said: Testimony) -> bool:
    return bool((said.errors[-1, 0] <= _SURE * said.values[-1, 1]).all())


def _cure(job: Job, said: list[Testimony], gap: float) -> str | None:
    if not all(map(_is_sure, said)):
        return None
    spent: dict[Any, float] = defaultdict(float)
    for scheme, box, changes in _candidates(job, gap):
        model = job.model
        if box is not None:
            model = copy.copy(model)
            model.box = np.array(box)
        kept = job.options if scheme is job.scheme else {}
        trial = replace(job, scheme=scheme, model=model, options=kept | changes)
        # However long the record, the particle filter is given one trial.
        if spent[scheme] + _work(trial) > _MAX_WORK and (spent[scheme] or scheme is job.scheme):
            continue
        spent[scheme] += _work(trial)
        if _succeeds(trial, said):
            given = ", ".join(f"{k}={v}".replace("=inf", "=math.inf") for k, v in changes.items())
            parts = [] if scheme is job.scheme else [f"use {scheme.name}"]
            parts += [f"give the model box={box}"] if box else []
            parts += [f"pass {given}"] if given else []
            return f"A cure that works on this record: {' and '.join(parts)}."
    return None


def _candidates(job: Job, gap: float) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    """(filter, the model's box, keywords): the least change first, and the shortest steps last."""
    model, function, keywords = job.model, job.scheme.function, job.scheme.options | job.options
    pilots = [witness(model, rows, job.spacing, _LOOKS[0]) for rows in np.moveaxis(job.rows, -1, 0)]
    rounds: list[list[dict[str, Any]]] = [[{}]]
    if model.kind == "diffusion":
        given = job.options.get("substeps", 1)
        some = max(fewest_substeps(model), 4 * given, round(2 * max(p.parts for p in pilots)))
        # Enough for the whole gap, if it is an error of order 1 in the step.
        many = max(4 * some, given * 2 ** math.ceil(math.log2(np.clip(1.5 * gap / _CURED, 1, 256))))
        rounds = [[{}, {"substeps": some}], [{"substeps": many}]]
    has_grid = hasattr(function, "finer")
    spaces = [{}, function.finer(model, keywords)] if has_grid else _more_samples(keywords)
    boxes = [None]
    if getattr(function, "needs_box", False):
        sides = np.hstack([pilot.box for pilot in pilots])
        box = np.stack([sides.min(1), sides.max(1)], axis=1)
        boxes.append(box.round(2 - math.floor(math.log10(np.diff(box).min()))).tolist())
    fallback = importlib.import_module("sdeverify.schemes").particle_filter
    for steps in rounds:
        for space, step, box in itertools.product(spaces, steps, boxes):
            if box or step or space:
                yield job.scheme, box, space | step
        if job.scheme is not fallback:
            for space, step in itertools.product(_more_samples(fallback.options), steps):
                yield fallback, None, space | step


def _more_samples(keywords: dict[str, Any]) -> list[dict[str, Any]]:
    samples = keywords.get("samples")
    if not isinstance(samples, int | float):
        return [{}]
    samples = 1000 if samples == math.inf else max(samples, 1000)
    always = {"resample": 0.5} if keywords.get("resample") == 0 else {}
    return [{"samples": factor * samples, **always} for factor in (10, 100)]


def _work(job: Job) -> float:
    each = job.options.get("samples", math.inf)
    if each == math.inf:
        each = getattr(job.scheme.function, "step_work", {}).get(min(job.model.states, 2), 0)
    steps = len(job.rows) * job.options.get("substeps", 1)
    return max(each * job.rows.shape[-1], _LEAST_WORK) * steps


def _succeeds(trial: Job, said: list[Testimony]) -> bool:
    with warnings.catch_warnings(action="error", category=FilterWarning):
        try:
            track = trial.run()
        except (FilterWarning, InputError):
            return False
    gaps = [Gap.between(track, record, each) for record, each in enumerate(said)]
    return all(gap.is_small and gap.final < _CURED for gap in gaps)
