"""`small_noise=2`, `small_noise_bias=4`: a filter's orders as all randomness shrinks by ε.

The prior's spread, the shocks and the observations' noise are multiplied by ε, so the posterior is
about ε wide. A Gaussian filter that is right to first order then errs by ε² on each record, in its
mean and in its covariance over ε. Averaged over records, the error of the mean is ε² if it ignores
the curvature, as the extended filter does, and ε⁴ if it does not, as the unscented one.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.claims import Checker, ClaimKind, Obligation
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Errors, Study, Target, climb
from sdeverify.families.filter.checks.study import final_posterior
from sdeverify.families.filter.claims.suites import on_models
from sdeverify.families.filter.declaration import Filter
from sdeverify.families.filter.equations.discrete import DiscreteModel
from sdeverify.families.filter.equations.posterior import Posterior
from sdeverify.families.filter.simulation.interface import Breakdown
from sdeverify.noise.quadrature import gauss_hermite, product_rule
from sdeverify.noise.streams import stream

ERROR, BIAS = "small noise", "small noise bias"
_STEPS = 2  # the second uses all that the first gives, and each adds dimensions to the rules below
_RECORDS, _NUDGED = 32, 16
# Values of 1/ε. The first look goes deep enough to see a slip of 0.1% in a term.
_SIZES = [2**k for k in range(5, 19)]
_BIAS_SIZES = [4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024]
# Of a standard observation. Single precision must feel it, and the error must dwarf its square.
_NUDGE, _BIAS_NUDGE = 1e-2, 1e-4
_VALUES = 2**21  # of the reference, at one time


def _obligations(
    check: Checker, scheme: Filter, claim: str, given: Sequence[Any]
) -> list[Obligation]:
    covered = [model for model in given if model.kind == "discrete" and model.prior.is_gaussian]
    covered = [model for model in covered if not model.is_linear]  # where no order shows
    return on_models(check, ["curved_sensor", "curved_plane"][: scheme.max_states], covered, given)


def error_checks(scheme: Filter, model: DiscreteModel, settings: Settings) -> list[Check]:
    label = "mean, and covariance over ε, against Bayes's formula"
    target = Target("noise-ladder", ERROR, scheme.claims[ERROR], "error", settings.norm, gap=1)
    study = _study(model, partial(_errors, scheme, model), _SIZES, window=8, paths=_RECORDS)
    return climb(study, [replace(target, label=label)], settings)


def bias_checks(scheme: Filter, model: DiscreteModel, settings: Settings) -> list[Check]:
    target = Target("noise-ladder", BIAS, scheme.claims[BIAS], "error", None, gap=1, bend=2)
    study = _study(model, partial(_biases, scheme, model), _BIAS_SIZES, window=11, paths=1)
    return climb(study, [replace(target, label="mean against the signal")], settings)


def _study(model: DiscreteModel, sample: Any, sizes: list[int], window: int, paths: int) -> Study:
    return Study(
        problem=model.name,
        sample=sample,
        sizes=sizes,
        cost=lambda sizes, refinement: len(sizes) * 4**refinement,
        work_limit=8 * window * paths,
        resolution="ε",
        window=window,
        paths=paths,
        floor_name="round-off or reference",
        floor_cure="Lessen the filter's own round-off or noise, or use a more curved model.",
        max_refinement=1,
    )


def _errors(
    scheme: Filter,
    model: DiscreteModel,
    sizes: Sequence[int],
    paths: int,
    rng: np.random.Generator,
    refinement: int,
) -> dict[str, Errors]:
    causes = rng.standard_normal((_dimension(model), paths))
    noise = rng.standard_normal((_steps(model), model.channels, paths))
    seed, errors, floors = int(rng.integers(2**62)), [], []
    for size in sizes:
        seen = _outcome(model, size, causes)[1] + noise
        exact, rough = (_bayes(model, size, seen, level + refinement) for level in (3, 2))
        found, round_off = _filtered(scheme, model, size, seen, _NUDGE, [seed] * 3)
        errors.append(np.linalg.norm(found - exact, axis=0))
        floors.append(np.linalg.norm(np.abs(rough - exact) + round_off, axis=0))
    return {"error": Errors(np.array(errors), np.array(floors))}


def _biases(
    scheme: Filter,
    model: DiscreteModel,
    sizes: Sequence[int],
    paths: int,
    rng: np.random.Generator,
    refinement: int,
) -> dict[str, Errors]:
    """The exact filter has none, so the signal itself is the reference.

    The term in εⁿ is a polynomial of degree n in the noise, which the rule averages exactly.
    """
    d, n = model.states, _dimension(model)
    nodes, weights = _sparse_rule(n + _steps(model) * model.channels, 2)
    biases, floors = [], []
    for size in sizes:
        signal, sensed = _outcome(model, size, nodes[:n])
        seen = sensed + nodes[n:].reshape(sensed.shape)
        # With other seeds, a random filter's noise counts as a floor and not as a bias.
        seeds = rng.integers(2**62, size=3)
        found, round_off = _filtered(scheme, model, size, seen, _BIAS_NUDGE, seeds)
        biases.append((found[:d] - signal) @ weights)
        floors.append(np.linalg.norm(round_off[:d] * weights))
    return {"error": Errors(np.array(biases)[..., None], np.array(floors)[:, None])}


def _filtered(
    scheme: Filter, model: DiscreteModel, size: int, seen: Array, nudge: float, seeds: Any
) -> tuple[Array, Array]:
    """The filter's figures, and the size of their round-off, (figures, 1).

    That is a second difference which should vanish, on the last few records.
    """
    quiet = _quieter(model, size)

    def figures(records: Array, seed: int) -> Array:
        rng = stream(int(seed), "filter")
        return _figures(final_posterior(scheme, quiet, records, len(seen), rng, {}), size)

    few = seen[..., -_NUDGED:]
    try:
        found = figures(seen, seeds[0])
        below, middle, above = map(figures, (few - nudge, few, few + nudge), seeds)
    except Breakdown:
        lost = np.full((model.states * (1 + model.states), seen.shape[-1]), np.nan)
        return lost, np.zeros((len(lost), 1))
    return found, np.sqrt((((below + above) / 2 - middle) ** 2).mean(1, keepdims=True))


def _figures(posterior: Posterior, size: int) -> Array:
    covariance = posterior.covariance.reshape(-1, posterior.mean.shape[-1])
    return np.concatenate([posterior.mean, covariance * size])


@lru_cache(maxsize=64)
def _quieter(model: DiscreteModel, size: int) -> DiscreteModel:
    return model.quieter(1 / size, _steps(model))


def _steps(model: DiscreteModel) -> int:
    return min(_STEPS, round(model.T))


def _dimension(model: DiscreteModel) -> int:
    """Of the causes: the standard normals behind the start and the shocks."""
    return model.states + _steps(model) * model.noises


def _outcome(model: DiscreteModel, size: int, causes: Array) -> tuple[Array, Array]:
    """The final signal (d, n), and the standard observations less their noise (steps, m, n)."""
    start, shocks = np.split(causes / size, [model.states])
    x, sensed = model.prior.mean[:, None] + model.prior.root @ start, []
    for t, w in enumerate(np.split(shocks, _steps(model))):
        x = model.transition(t, x, w)
        sensed.append(size * model.observation(t + 1, x))
    return x, np.array(sensed)


def _bayes(model: DiscreteModel, size: int, seen: Array, level: int) -> Array:
    """Bayes's formula for the causes, by a rule that is fitted to their linearised posterior."""
    n, paths = _dimension(model), seen.shape[-1]
    nodes, weights = _sparse_rule(n, level)
    if (parts := min(math.ceil(nodes.size * paths / _VALUES), paths)) > 1:
        batches = np.array_split(seen, parts, axis=-1)
        return np.hstack([_bayes(model, size, batch, level) for batch in batches])
    seen = seen.reshape(-1, paths)
    sensed = _outcome(model, size, np.hstack([np.eye(n), -np.eye(n), np.zeros((n, 1))]))[1]
    ahead, behind, calm = np.split(sensed.reshape(len(seen), -1), [n, 2 * n], axis=1)
    slopes = (ahead - behind) / 2
    spread = np.linalg.inv(np.eye(n) + slopes.T @ slopes)
    centres, offsets = spread @ slopes.T @ (seen - calm), np.linalg.cholesky(spread) @ nodes
    causes = centres[..., None] + offsets[:, None]
    x, sensed = _outcome(model, size, causes.reshape(n, -1))
    misfit = seen[..., None] - sensed.reshape(len(seen), paths, -1)
    log = ((nodes**2).sum(0) - (causes**2).sum(0) - (misfit**2).sum(0)) / 2
    x, weights = x.reshape(len(x), paths, -1), weights * np.exp(log - log.max(1, keepdims=True))
    return _figures(Posterior.weighted(x, weights), size)


@lru_cache(maxsize=8)
def _sparse_rule(dimension: int, level: int) -> tuple[Array, Array]:
    """Smolyak's rule for a standard normal vector, exact to the degree 2·level + 1."""
    nodes, weights = [], []
    for total in range(level + 1):
        factor = (-1) ** (level - total) * math.comb(dimension - 1, level - total)
        for raised in itertools.combinations_with_replacement(range(dimension), total):
            axes = sorted({0, *raised})
            points, shares = product_rule([gauss_hermite(1 + raised.count(i)) for i in axes])
            nodes.append(np.eye(dimension)[:, axes] @ points)
            weights.append(factor * shares)
    distinct, places = np.unique(np.hstack(nodes).round(14) + 0.0, axis=1, return_inverse=True)
    return distinct, np.bincount(places, np.concatenate(weights))


SMALL_NOISE = ClaimKind.order("small_noise", ERROR, partial(_obligations, error_checks))
SMALL_NOISE_BIAS = ClaimKind.order("small_noise_bias", BIAS, partial(_obligations, bias_checks))
