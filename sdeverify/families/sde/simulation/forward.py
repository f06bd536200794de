"""Runs of one scheme at several step sizes, beside a reference, on the same Brownian paths.

Time is taken one coarsest step at a time, and paths in chunks, so memory depends on neither the
number of paths nor the number of steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.sde.simulation.amplification import Amplification
from sdeverify.families.sde.simulation.compiled_normals import compiled_normals
from sdeverify.families.sde.simulation.reference import Splitting, reference_for
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.brownian import Source
from sdeverify.noise.streams import stream

_CACHED_VALUES = 2**14  # a state of this size, with its temporaries, stays in the cache
_HELD_VALUES = 2**21  # in one array of a stretch of noise
_BYTES_PER_VALUE = 100  # with the other integrals, the coarser steps and the temporaries
_FEWEST_PATHS = 16
_SURVIVORS = 256
MAX_BYTES = 4e9


@dataclass(frozen=True)
class Outcome:
    sizes: Sequence[int]  # the count of steps at each level
    final: Array  # the scheme's state at T, (levels, d, paths)
    reference: Array  # the solution at T, (d, paths)
    distance: Array  # between them, or the largest over time, (levels, paths)
    # Without an exact solution: the reference at twice its step, whose distance bounds its error.
    rough_reference: Array | None
    rough_distance: Array | None  # (1, paths)
    amplification: Array | None  # (paths,), if it was asked for


def chunk_size(stepper: Stepper, sizes: Sequence[int], reference_steps: int) -> int:
    """How many paths to run at once."""
    problem = stepper.problem
    stretch = reference_steps // (1 if stepper.scheme.whole_path else sizes[0])
    per_path = stretch * max(problem.noises**2, problem.states)
    if (needed := _FEWEST_PATHS * per_path * _BYTES_PER_VALUE) > MAX_BYTES:
        raise InputError(
            f"{reference_steps} steps on {problem.name} would need about {needed / 1e9:.1f} GB, "
            f"over the limit of {MAX_BYTES / 1e9:g} GB. Use a shorter or smaller problem."
        )
    cached = max(_CACHED_VALUES // problem.states, 256)
    read = _HELD_VALUES // int(stepper.traits.values_read + 1)
    return max(_FEWEST_PATHS, min(cached, read, _HELD_VALUES // per_path))


def simulate(
    stepper: Stepper,
    sizes: Sequence[int],
    reference_steps: int,
    paths: int,
    rng: np.random.Generator,
    uniform: bool = False,
    mirrored: bool = False,
    amplified: bool = False,
) -> Outcome:
    """`sizes` are step counts, each a power of two times the last; `reference_steps` is finer.

    If `mirrored`, the second half of the paths have the first half's noise with its sign changed.
    """
    problem = stepper.problem
    sampler = compiled_normals if stepper.compiled else np.random.Generator.standard_normal
    source = Source(rng, problem.noises, paths, _mirrored_normals if mirrored else sampler)
    rough = None if problem.solution else Splitting(problem, paths, stride=2)
    reference = reference_for(problem, paths)
    stretches = 1 if stepper.scheme.whole_path else sizes[0]
    stops = sizes[-1] // stretches if uniform else 1
    final = np.tile(problem.x0[:, None], (len(sizes), 1, paths))
    distance, rough_distance = np.zeros((len(sizes), paths)), np.zeros((1, paths))
    rough_states = None
    amplification = Amplification(problem, paths) if amplified else None
    coarsest = sizes[0] // stretches
    for stretch in range(stretches):
        t = problem.T * stretch / stretches
        path = source.draw(problem.T / reference_steps, reference_steps // stretches)
        measured = uniform or stretch == stretches - 1
        solution = reference.advance(t, path, max(stops, coarsest) if amplified else stops)
        if amplification is not None:
            stride = len(solution) // coarsest
            amplification.advance(t, path.coarsened(coarsest), solution[stride - 1 :: stride])
        if rough is not None:
            rough_states = rough.advance(t, path, stops)
            if measured:
                rough_distance = np.maximum(rough_distance, _largest_gap(rough_states, solution))
        for level, size in enumerate(sizes):
            steps = path.coarsened(size // stretches)
            states = stepper.run(t, final[level], steps, source.extra, every=uniform)
            final[level] = states[-1]
            if measured:
                distance[level] = np.maximum(distance[level], _largest_gap(states, solution))
        path.release()
    factors = None if amplification is None else amplification.factors
    if rough_states is None:
        return Outcome(sizes, final, solution[-1], distance, None, None, factors)
    return Outcome(sizes, final, solution[-1], distance, rough_states[-1], rough_distance, factors)


def _mirrored_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    half = rng.standard_normal((*shape[:-1], shape[-1] // 2))
    return np.concatenate([half, -half], axis=-1)


def run_from_start(stepper: Stepper, steps: int, paths: int, rng: np.random.Generator) -> Array:
    """The scheme's state at T, (d, paths), with no reference."""
    problem = stepper.problem
    source, x = Source(rng, problem.noises, paths), np.tile(problem.x0[:, None], paths)
    with np.errstate(all="ignore"):
        return stepper.run(0.0, x, source.draw(problem.T / steps, steps), source.extra)[-1]


def survives(stepper: Stepper, steps: int) -> bool:
    """Whether some paths, the same on every call, all stay finite."""
    ends = run_from_start(stepper, steps, _SURVIVORS, stream(0, "survival", steps))
    return bool((np.abs(ends) < 1e30).all())


def _largest_gap(states: Array, solution: Array) -> Array:
    """Over the times that the states are given at, (paths,)."""
    stride = len(solution) // len(states)
    return np.linalg.norm(states - solution[stride - 1 :: stride], axis=1).max(axis=0)
