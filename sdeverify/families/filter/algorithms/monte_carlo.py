"""What Milstein and Tretyakov's (2009) filters add to weighted samples: a choice of shocks."""

from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import require_choice
from sdeverify.families.filter.algorithms.particles import Particles
from sdeverify.noise.quadrature import normal_rule


class MonteCarlo(Particles):
    """With `shocks="two-point"` each shock is ±1, (3.11). That keeps the weak order 1."""

    laws: tuple[str, ...] = ("normal", "two-point")

    def __init__(
        self,
        model: Any,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        samples: float = 1000,
        resample: float = 0.0,
        quadrature: float = 1.0,
        shocks: str = "normal",
    ) -> None:
        require_choice("shocks", shocks, self.laws)
        super().__init__(model, dt, paths, rng, samples, resample, quadrature)
        self.two_point = shocks == "two-point"
        if self.grid and self.two_point:
            self.grid.use_rule(*normal_rule(2, model.noises))  # whose nodes are ±1

    def shocks(self, xi: Array) -> Array:
        """The chosen shocks, from standard normal ones."""
        return np.sign(xi) if self.two_point else xi
