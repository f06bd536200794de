"""Brownian paths that end further out than usual, with the weights that make up for it.

A mean-square error can rest on rare paths, as a bilinear equation's does on those with large W(T).
Importance sampling of W(T) alone meets them often.
"""

import math

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.noise.brownian import Brownian, Sampled, Source


class WidenedSource(Source):
    """The total increment of each stretch has `spread` times its usual standard deviation.

    `weights` is the likelihood ratio of all that has been drawn, (paths,).
    """

    def __init__(
        self, rng: np.random.Generator, noises: int, paths: int, spread: float = 1.0
    ) -> None:
        super().__init__(rng, noises, paths)
        self._spread, self.weights = spread, np.ones(paths)

    def _signal(self, dt: float, steps: int) -> dict[str, Array]:
        """What to add to the normals of each name, (steps, noises, paths)."""
        return {}

    def draw(self, dt: float, steps: int) -> Brownian:
        first = self._streams["legendre0"].standard_normal((steps, self.noises, self.paths))
        if self._spread != 1:
            average = first.mean(axis=0)
            first += (self._spread - 1) * average
            exponent = math.log(self._spread) - (self._spread**2 - 1) * steps * average**2 / 2
            self.weights = self.weights * np.exp(exponent.sum(axis=0))
        signal = self._signal(dt, steps)

        def normals(name: str, count: int) -> Array:
            shape = (steps, count, self.paths)
            noise = first if name == "legendre0" else self._streams[name].standard_normal(shape)
            return noise + signal[name] if name in signal else noise

        return Sampled(dt, steps, self.noises, self.paths, normals)
