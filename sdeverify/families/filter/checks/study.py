"""A filter's errors at several sizes of one resolution, on shared records of observations.

The floor under them is what the reference and the held resolutions leave in. A filter's sampling
noise is kept out of its bias by two independent runs: the mean product of their errors is the
squared bias, whatever the noise.
"""

import math
import warnings
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from numbers import Real
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import SchemeError, blamed_on
from sdeverify.evidence.study import Errors, Study
from sdeverify.families.filter.declaration import Filter, Rate
from sdeverify.families.filter.equations.posterior import Posterior
from sdeverify.families.filter.simulation.exact import reference_for
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning, Unresolved
from sdeverify.families.filter.simulation.running import Running
from sdeverify.noise.streams import stream

FLOOR = "other errors not held below"
_MOST_PATHS = 1024
_REFINEMENTS = 3  # of a reference
_CHUNK_VALUES = 2**17  # records × the sizes of a filter's resolutions, at one time
_BATCH_VALUES = 2**15  # records × samples: few enough to stay in the processor's cache
_MOST_TIMES = 5  # at which replicas are compared


class FilterErrors:
    def __init__(self, scheme: Filter, rate: Rate, model: Any) -> None:
        self.scheme, self.rate, self.model = scheme, rate, model
        self.sizes = {rate.count(size) if rate.count else size: size for size in rate.sizes}
        self.breakdown: str | None = None  # the last one met
        self.unresolved: str | None = None  # why the reference last refused
        self.held = _lists(rate.hold)  # the resolutions that can be refined

    def study(self) -> Study:
        rate, counts = self.rate, list(self.sizes)
        held = ", ".join(self.held)
        return Study(
            problem=self.model.name,
            sample=self,
            sizes=counts,
            cost=self._cost,
            work_limit=rate.effort * rate.paths * self._cost(counts[: rate.window], 0),
            span=self.model.T if rate.resolution == "step" else None,
            resolution="h" if rate.resolution == "step" else rate.resolution,
            window=rate.window,
            paths=rate.paths,
            chunk=self._chunk,
            floor_name=FLOOR if held else "reference too coarse",
            floor_cure=f"Hold {held} finer, or raise the budget." if held else "Raise the budget.",
            max_refinement=max(
                [len(rate.hold[key]) - 2 for key in self.held], default=_REFINEMENTS
            ),
        )

    @property
    def reference_name(self) -> str:
        against = self.rate.against
        if isinstance(against, Mapping):
            keys = [key for key in against if key not in _lists(against)] or list(against)
            return "itself at " + ", ".join(f"{key} = {against[key]}" for key in keys)
        if against is not None:
            return getattr(against, "__name__", "its reference").strip("_").replace("_", " ")
        return reference_for(self.model)[0]

    def keywords(self, count: int, refinement: int, coarser: str | None = None) -> dict[str, Any]:
        """Those of one run, with "step" for the number of steps."""
        size = self.sizes[count]
        chosen = _chosen(self.rate.hold, size, refinement, coarser)
        if self.model.kind == "discrete":
            chosen["step"] = round(self.model.T)
        return chosen | {self.rate.resolution: size}

    def _width(self, count: int, refinement: int) -> float:
        chosen = self.keywords(count, refinement) | {self.rate.resolution: count}
        sizes = [v for key, v in chosen.items() if key != "step" and isinstance(v, Real)]
        return math.prod(float(size) for size in sizes if 1 < float(size) < math.inf)

    def _cost(self, counts: Sequence[int], refinement: int) -> float:
        runs = sum(
            self._width(n, refinement) * self.keywords(n, refinement)["step"] for n in counts
        )
        return runs * (1 if self.held else 1.5**refinement)

    def _chunk(self, counts: Sequence[int], refinement: int) -> int:
        if self.rate.replicas:  # the bias needs all records at once; runs are batched instead
            return _MOST_PATHS
        return int(np.clip(_CHUNK_VALUES / self._width(counts[-1], refinement), 4, _MOST_PATHS))

    def __call__(
        self, counts: Sequence[int], paths: int, rng: np.random.Generator, refinement: int
    ) -> dict[str, Errors]:
        runs = [self.keywords(count, refinement) for count in counts]
        others = [self.keywords(counts[-1], refinement, key) for key in self.held]
        fine = self._record([*runs, *others], paths, rng, refinement)
        seed = int(rng.integers(2**62))
        try:
            exact, floor = self._reference(fine, runs[-1], refinement, seed)
        except Unresolved as error:
            self.unresolved = str(error)
            unknown = np.full((len(counts), paths), np.nan)
            return {"error": Errors(unknown, unknown[:1])}
        found = np.array([self._estimate(fine, run, seed) for run in runs])
        for other in others:
            if not np.isfinite(found[-1]).all():
                break  # the filter's own failure, which no floor excuses
            change = self._estimate(fine, other, seed) - found[-1]
            if other["step"] != runs[-1]["step"] and other.get("samples", math.inf) < math.inf:
                # Runs at different steps share no noise, so their difference is mostly noise.
                first, second = (self._estimate(fine, run, seed + 1) for run in (other, runs[-1]))
                floor = floor + _shared_length(change, first - second)
            else:
                floor = floor + _length(change)
        if self.rate.replicas:
            twins = np.array([self._estimate(fine, run, seed + 1) for run in runs])
            bias = _root_of_mean(((found - exact) * (twins - exact)).sum(1))
            return {"error": Errors(bias, floor[None])}
        scale = max(1.0, float(np.abs(np.nan_to_num(exact)).mean()))
        return {"error": Errors(_length(found - exact), floor[None], scale)}

    def replicated(
        self, runs: Sequence[tuple[int, int]], records: int, rng: np.random.Generator
    ) -> tuple[Callable[[int, int, int], Array], Array]:
        """Draws records that suit these runs, each a (count, refinement).

        It gives a function (count, refinement, replicas) -> the errors of independent runs on them,
        (components, records, replicas), and a bound on the reference's own error, (records,).
        """
        chosen = [self.keywords(*run) for run in runs]
        fine, seed = self._record(chosen, records, rng, 0), int(rng.integers(2**62))
        ends = None
        if self.model.kind == "discrete" and self.rate.against is None and self.has_cheap_reference:
            # Earlier steps are further evidence at no cost, and show a fault in the start.
            ends = sorted({int(end) for end in np.linspace(1, len(fine), _MOST_TIMES)})
        with np.errstate(all="ignore"):
            parts = [self._any_reference(fine[:n], chosen[-1], seed) for n in ends or [len(fine)]]
        exact = np.concatenate([figures for figures, _ in parts])

        def errors(count: int, refinement: int, replicas: int) -> Array:
            copies, keywords = np.repeat(fine, replicas, axis=-1), self.keywords(count, refinement)
            with np.errstate(all="ignore"):
                found = self._estimate(copies, keywords, int(rng.integers(2**62)), ends)
            return found.reshape(-1, records, replicas) - exact[..., None]

        return errors, _length(np.array([floor for _, floor in parts]))

    @property
    def has_cheap_reference(self) -> bool:
        model = self.model
        if model.kind == "chain" or model.states == 1:
            return True
        return model.is_linear and model.prior.is_gaussian

    def _any_reference(
        self, fine: Array, keywords: dict[str, Any], seed: int
    ) -> tuple[Array, Array]:
        """The coarsest that resolves the model."""
        for refinement in range(_REFINEMENTS):
            with suppress(Unresolved):
                return self._reference(fine, keywords, refinement, seed)
        return self._reference(fine, keywords, _REFINEMENTS, seed)

    def _record(
        self, runs: list[dict[str, Any]], paths: int, rng: np.random.Generator, refinement: int
    ) -> Array:
        parts = math.lcm(*(run["step"] for run in runs))
        if self.model.kind != "discrete":
            parts *= self.rate.substeps * (2 if self.rate.extrapolate else 1)
            parts *= 2 ** (refinement if self.rate.against is None else 0)
        return self.model.standardised(
            self.model.simulate(parts, paths=paths, seed=rng).observations
        )

    def _reference(
        self, fine: Array, keywords: dict[str, Any], refinement: int, seed: int
    ) -> tuple[Array, Array]:
        """Its figures (components, paths), and a bound on their error (paths,)."""
        model, against, none = self.model, self.rate.against, np.zeros(fine.shape[-1])
        dt = 1.0 if model.kind == "discrete" else model.T / len(fine)
        if isinstance(against, Mapping):
            size = keywords[self.rate.resolution]
            limit, *coarser = (
                self._estimate(fine, keywords | _chosen(against, size, refinement, key), seed + 2)
                for key in (None, *_lists(against))
            )
            # A limit that is not finite must show as a floor, not as the filter's error.
            return limit, sum(_length(each - limit) for each in (limit, *coarser)) + none
        if against is not None:
            return self.figures(against(model, fine, dt, keywords)), none
        exact = self.figures(reference_for(model, refinement)[1](model, fine, dt))
        if model.kind != "discrete" and len(fine) % 2 == 0:
            fine, dt = fine[::2] + fine[1::2], 2 * dt
        rough = self.figures(reference_for(model, refinement - 1)[1](model, fine, dt))
        return exact, _length(rough - exact)

    def is_random(self, seed: int) -> bool:
        """Whether two runs on one record differ."""
        keywords = self.keywords(min(self.sizes), 0)
        fine = self._record([keywords], 2, stream(seed, "is random"), 0)
        first, second = (self._run(fine, keywords, seed + k) for k in (0, 1))
        return bool((np.abs(first - second) > 1e-9 * (1 + np.abs(first))).any())

    def _estimate(
        self, fine: Array, keywords: dict[str, Any], seed: int, ends: list[int] | None = None
    ) -> Array:
        coarse = self._run(fine, keywords, seed, ends)
        if not self.rate.extrapolate:
            return coarse
        return 2 * self._run(fine, keywords | {"step": 2 * keywords["step"]}, seed) - coarse

    def _run(
        self, fine: Array, keywords: dict[str, Any], seed: int, ends: list[int] | None = None
    ) -> Array:
        """The figures after the last step, or after each of `ends` in turn."""
        options = {key: value for key, value in keywords.items() if key != "step"}
        steps = keywords["step"]
        # The batches decide which normals a record gets, so saved results fix the ladder's.
        most = _BATCH_VALUES if ends else _CHUNK_VALUES
        ends = ends or [steps]
        # Equal seeds would tie the levels of a ladder in the samples to one another.
        rng = stream(seed, "filter", options.get("samples"))
        try:
            runs = (
                posteriors(self.scheme, self.model, part, steps, rng, options, ends)
                for part in batches(fine, options.get("samples", 1), most)
            )
            return np.hstack([np.concatenate([self.figures(each) for each in run]) for run in runs])
        except Breakdown as error:
            self.breakdown = str(error)
            d, paths = self.model.states, fine.shape[-1]
            lost = np.full((d, d, paths), np.nan)
            figures = self.figures(Posterior(lost[0], lost, lambda x: lost[0, :1] * x[0, :, None]))
            return np.tile(figures, (len(ends), 1))

    def figures(self, posterior: Posterior) -> Array:
        """What is compared, (components, paths)."""
        if self.rate.quantity == "density":
            if posterior.density is None:
                raise SchemeError("a rate is claimed for the density, but posterior() gives none")
            axes = [
                np.linspace(side[0], side[1], 2 + 64 // len(self.model.box) ** 2)
                for side in self.model.box
            ]
            points = np.reshape(np.meshgrid(*axes), (len(axes), -1))
            return posterior.density(points) * math.sqrt(math.prod(a[1] - a[0] for a in axes))
        if self.rate.quantity == "mean":
            return posterior.mean
        covariance = posterior.covariance.reshape(-1, posterior.mean.shape[-1])
        return np.concatenate([posterior.mean, covariance])


def batches(fine: Array, samples: float, most: int = _BATCH_VALUES) -> list[Array]:
    """The records, in parts that are small enough to run at one time."""
    load = fine.shape[-1] * samples / most if samples < math.inf else 1
    return np.array_split(fine, min(math.ceil(load), fine.shape[-1]), axis=-1)


def final_posterior(
    scheme: Filter, model: Any, fine: Array, steps: int, rng: Any, options: Mapping[str, Any]
) -> Posterior:
    """At T, after `steps` steps over the standard observations `fine`, (parts, m, paths)."""
    return next(posteriors(scheme, model, fine, steps, rng, options, [steps]))


def posteriors(
    scheme: Filter,
    model: Any,
    fine: Array,
    steps: int,
    rng: Any,
    options: Mapping[str, Any],
    after: Container[int] | None = None,
) -> Iterator[Posterior]:
    """The same after each step, or after those of these numbers."""
    every, dt, paths = len(fine) // steps, model.T / len(fine), fine.shape[-1]
    scheme.require_options(options)
    with own_code():  # not by `start`, whose keywords would hide a filter's own `every`
        running = Running(scheme, scheme.accept(model), dt, every, paths, rng, dict(options))
    for number, part in enumerate(fine.copy().reshape(steps, every, *fine.shape[1:]), 1):
        with own_code():
            running.advance(part)
            found = running.posterior if after is None or number in after else None
        if found is not None:
            yield found


@contextmanager
def own_code() -> Iterator[None]:
    with blamed_on("the filter"), warnings.catch_warnings(action="ignore", category=FilterWarning):
        yield


def _length(vectors: Array) -> Array:
    return np.sqrt((vectors**2).sum(-2))


def _root_of_mean(products: Array) -> Array:
    """Values (levels, paths) whose mean is the root of the products' mean, with its spread."""
    mean = products.mean(-1, keepdims=True)
    stderr = products.std(-1, keepdims=True) / math.sqrt(products.shape[-1])
    root = np.sqrt(np.maximum(mean, stderr) + 1e-300)
    return root + (products - mean) / (2 * root)


def _shared_length(first: Array, second: Array) -> float:
    """The typical length of what two noisy vectors (components, paths) clearly have in common."""
    products = (first * second).sum(0)
    return math.sqrt(max(products.mean() - 1.5 * products.std() / math.sqrt(len(products)), 0))


def _lists(keywords: Mapping[str, Any]) -> list[str]:
    return [key for key, value in keywords.items() if isinstance(value, list | tuple)]


def _chosen(
    keywords: Mapping[str, Any], size: int, refinement: int, coarser: str | None
) -> dict[str, Any]:
    chosen = {}
    for key, value in keywords.items():
        if isinstance(value, list | tuple):
            value = value[max(min(refinement + 1, len(value) - 1) - (key == coarser), 0)]
        chosen[key] = value(size) if callable(value) else value
    return chosen
