"""The true solution over one short step of a user's equation, from its coefficients' values alone.

It needs no series, so it takes numpy functions, kinks elsewhere, and any number of states. It is
for a user's equation what `LocalSolution` is for the generic ones.
"""

import itertools
import math
from functools import cache

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.gauge import Place
from sdeverify.families.sde.simulation.reference import Splitting, WeakSplitting
from sdeverify.noise.increment import Increment
from sdeverify.noise.streams import stream

_MIXTURES = 4  # a wrong mixed moment shows along any generic direction


class LocalFlow(Splitting):
    """Moves from a place, in its units. Moments are right to the weak order `order`."""

    def __init__(self, problem: SDE, place: Place, order: int) -> None:
        super().__init__(problem, 1)
        self._place, self._order = place, order
        mixtures = stream(0, "directions").normal(size=(_MIXTURES, problem.states))
        mixtures /= np.linalg.norm(mixtures, axis=1, keepdims=True)
        self._mixtures = mixtures[: 0 if problem.states == 1 else None]
        self._moves: dict[tuple[float, bytes], Array] = {}
        self.moments = cache(self._moments)

    def increment(self, h: float, w: Increment, order: float) -> Array:
        """Right through h² for one noise, h^(3/2) for noises that commute, and h otherwise."""
        key = h, w.dW.tobytes()
        if key not in self._moves:
            with np.errstate(all="ignore"):
                self._moves[key] = (self._climb(h, w) - self._place.x) / self._place.lengths
        return self._moves[key]

    def _climb(self, h: float, w: Increment) -> Array:
        """Along a staircase with the noise's own dW, dZ and dQ: it rests at two levels."""
        place, middle = self._place, w.dZ / h
        spread = np.sqrt(np.maximum(w.dQ / h - middle**2, 0))
        levels = math.sqrt(place.duration) * np.array(
            [0 * w.dW, middle - spread, middle + spread, w.dW]
        )
        times = place.t + place.duration * h * np.array([0, 0.5, 1])
        x = np.tile(place.x, w.dW.shape[1])
        if "commutative" not in self._problem.classes:
            swept = sum(low[:, None] * high[None, :] for low, high in itertools.pairwise(levels))
            missing = place.duration * w.J - swept
            x = self._follow_area(place.t, x, (missing - missing.swapaxes(0, 1)) / 2)
        for n, push in enumerate(np.diff(levels, axis=0)):
            if n:
                x = self._follow_drift(times[n - 1], times[n], x)
            x = self._follow_diffusion(times[n], x, push)
        return x

    def _moments(self, h: float) -> Array:
        place, law = self._place, WeakSplitting(self._problem, self._order, sparse=True)
        with np.errstate(all="ignore"):
            states, weights = law.outcomes(place.t, place.x, place.duration * h)
        return self.moments_of((states[:, 0] - place.x) / place.lengths, weights)

    def moments_of(self, moved: Array, weights: Array) -> Array:
        """Of moves (d, ..., nodes): the mean, half of each variance, and further central moments.

        They are central so that a large drift does not hide a small noise.
        """
        with np.errstate(all="ignore"):
            mean = moved @ weights
            centred = ((moved - mean[..., None]).T / self._place.noise_shares[:, 0]).T
            along = np.concatenate([centred, np.tensordot(self._mixtures, centred, 1)])
            degrees = range(2, 2 * self._order + 3)
            return np.concatenate(
                [mean, *(along**k @ weights / math.factorial(k) for k in degrees)]
            )
