"""A finite Markov chain with its exact jump times, and its observation W = ∫h(X) dt + noise."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.noise.widened import WidenedSource


class Chain(NamedTuple):
    jumps: Any  # the sparse rates of jumping from each row's state
    levels: Array  # what each channel observes in each state, (m, states)
    initial: Array


class ChainSource(WidenedSource):
    """Draws successive stretches of a chain's observations.

    `state` is where the chain is on each path after the stretches drawn so far, (paths,).
    """

    def __init__(
        self, rng: np.random.Generator, chain: Chain, paths: int, spread: float = 1.0
    ) -> None:
        super().__init__(rng, len(chain.levels), paths, spread)
        (self._rng,) = rng.spawn(1)
        self._jumps, self._levels = chain.jumps, chain.levels
        self._rates = self._jumps.sum(axis=1)
        self._cumulative = np.append(0, np.cumsum(self._jumps.data))
        self.state = self._rng.choice(len(chain.initial), paths, p=chain.initial)
        self._wait = self._holding_times(self.state)

    def _signal(self, dt: float, steps: int) -> dict[str, Array]:
        # The signal's first two Legendre coefficients on each step, which fix dW and dZ.
        level, tilt = np.zeros((2, steps, self.noises, self.paths))
        for n in range(steps):
            level[n] = self._levels[:, self.state]
            while len(jumping := np.flatnonzero(self._wait < dt)):
                share = self._wait[jumping] / dt
                change = self._jump(jumping)
                level[n][:, jumping] += change * (1 - share)
                tilt[n][:, jumping] += change * math.sqrt(3) * share * (1 - share)
            self._wait -= dt
        return {"legendre0": math.sqrt(dt) * level, "legendre1": math.sqrt(dt) * tilt}

    def _jump(self, paths: Array) -> Array:
        """Moves these paths on, and returns the change in their signal, (m, len(paths))."""
        old, rows = self.state[paths], self._jumps.indptr
        target = self._cumulative[rows[old]] + self._rng.uniform(size=len(old)) * self._rates[old]
        entry = np.clip(np.searchsorted(self._cumulative, target) - 1, rows[old], rows[old + 1] - 1)
        self.state[paths] = new = self._jumps.indices[entry]
        self._wait[paths] += self._holding_times(new)
        return self._levels[:, new] - self._levels[:, old]

    def _holding_times(self, states: Array) -> Array:
        with np.errstate(divide="ignore"):  # an absorbing state is held for ever
            return self._rng.exponential(size=len(states)) / self._rates[states]


def chain_of(name: str, A: Any, B: Sequence[Any], x0: Array) -> Chain:
    """The chain whose unnormalised law given W solves dX = A X dt + Σ B[j] X dW_j from x0."""
    from scipy import sparse

    generator = sparse.csr_array(A.T)
    jumps = sparse.csr_array(generator - sparse.diags_array(generator.diagonal()))
    jumps.eliminate_zeros()
    signal = np.array([each.diagonal() for each in B])
    obstacles = {
        "A has a negative entry off its diagonal": (jumps.data < 0).any(),
        "a column of A does not sum to 0": (
            np.abs(generator.sum(axis=1)).max() > 1e-9 * abs(generator).max()
        ),
        "a B is not diagonal": sum((each != 0).sum() for each in B) > (signal != 0).sum(),
        "x0 is not a distribution": x0.min() < 0 or not x0.any(),
    }
    for obstacle, holds in obstacles.items():
        if holds:
            raise InputError(
                f"Problem {name!r}: It is not the filter of a Markov chain, as {obstacle}. Take "
                'the transposed generator as A and diagonal B, or use measure="wiener".'
            )
    return Chain(jumps, signal, x0 / x0.sum())
