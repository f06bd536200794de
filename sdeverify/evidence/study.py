"""What a family of equations gives the ladder: errors per resolution, on shared noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Health


@dataclass(frozen=True)
class Errors:
    """One quantity's errors on a chunk of paths."""

    values: Array  # (levels, paths); for a mean also (levels, components, paths), signed
    # A bound on the reference's own error, measured like `values`. One level stands for all.
    floor: Array | None = None
    scale: float = 1.0  # the size of the solution, for round-off and blow-up


# (sizes, paths, rng, refinement) -> errors by quantity. `refinement` counts from 0, and rises
# when the floor hides the errors: make the reference finer.
Sampler = Callable[[Sequence[int], int, np.random.Generator, int], Mapping[str, Errors]]


@dataclass(frozen=True)
class Study:
    problem: str
    sample: Sampler
    sizes: Sequence[int]  # every admissible count of steps (or particles, …), coarse to fine
    cost: Callable[[Sequence[int], int], float]  # (sizes, refinement) -> work for one path
    work_limit: float  # for all looks together, at the default budget
    # The span that the sizes divide, so that h = span / size. None: the resolution is the count.
    span: float | None = 1.0
    resolution: str = "h"
    window: int = 6  # levels in one look
    paths: int = 1024  # in the first look; 1 if the errors are computed without sampling
    chunk: Callable[[Sequence[int], int], int] = lambda sizes, refinement: 4096
    # The same sampler, to round-off, but faster once it is set up. Large looks use it.
    accelerated: Sampler | None = None
    work_per_size: float | None = None  # for work-precision plots
    epsilon: float = float(np.finfo(float).eps)  # of the arithmetic under test
    floor_name: str = "reference too coarse"
    floor_cure: str = "Give an exact solution, or raise the budget."
    max_refinement: int = 6
    reserve: float = 1  # the factor on the work limit, while the looks agree with the claim
    health: tuple[Health, ...] = ()  # known beforehand; added to every check


@dataclass(frozen=True)
class Target:
    """A claim to judge on one quantity of a study."""

    kind: str  # of the check
    claim: str  # the key of the scheme's claims
    claimed: float
    quantity: str  # the key of the sampler's result
    norm: float | None = 2.0  # the error is the L^norm size; None: the size of the mean
    gap: float = 0.5  # down to the next lower order
    bend: float = 1.0  # the next term of the error is smaller by h^bend
    label: str | None = None  # the quantity in words, if its key will not do
    # Whether it is enough that all errors are round-off. Not if this ladder has to see the terms.
    exact_holds: bool = False
    # Whether it is enough that errors fall to round-off, as other evidence has shown the order.
    converging_holds: bool = False
