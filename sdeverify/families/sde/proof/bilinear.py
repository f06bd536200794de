"""Bilinear equations for the proof: one set of matrices, and a random state on each path."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from sdeverify.families.sde.proof.differentials import Differential
from sdeverify.families.sde.proof.generic import GenericEquation
from sdeverify.symbolic.series import Series

# By the number of noises: enough states that products of up to four matrices are independent.
NAMING_STATES = {1: 8, 2: 16, 3: 36}


class BilinearEquation(GenericEquation):
    """`A` (d, d) is the drift in the calculus of the step, and `B` is (m, d, d)."""

    def __init__(self, noise: str, A: np.ndarray, B: np.ndarray, paths: int, draw: int = 0) -> None:
        super().__init__(noise, len(A), len(B), paths, draw)
        self.A, self.B = A, B

    def redrawn(self) -> BilinearEquation:
        return BilinearEquation(self.noise, 0.7 * self.A, 0.9 * self.B, self.paths, draw=1)

    def _slope(self, name: str) -> np.ndarray:
        return self.A if name == "drift" else self.B.swapaxes(0, 1)

    def at_start(self, name: str, dt: int = 0, dx: int = 0) -> np.ndarray:
        slope = self._slope(name)
        if dt or dx > 1:
            return np.zeros((*slope.shape[:-1], *[self.d] * dx, self.paths))
        return np.multiply.outer(slope, np.ones(self.paths)) if dx else slope @ self.state

    def value(self, name: str, offset: np.ndarray, terms: int, dt: int, dx: int) -> np.ndarray:
        return self.at_start(name, dt, dx) + (0 if dt or dx else self._slope(name) @ offset[1:])

    def series(self, name: str, offset: Series, terms: int, dt: int = 0, dx: int = 0) -> Series:
        start = Series.constant(self.at_start(name, dt, dx))
        if dt or dx or offset.valuation == math.inf:
            return start
        slope = self._slope(name)
        return start + offset.between(1, terms).mapped(
            lambda c: np.einsum("...k,tkp->t...p", slope, c[:, 1:])
        )


@lru_cache(maxsize=32)
def generic_bilinear(noise: str, d: int, m: int, paths: int) -> BilinearEquation:
    """Random matrices of about unit norm, tied only by what the noise class demands."""
    generator = np.random.default_rng([d, m])

    def draw(*shape: int) -> Any:
        values = generator.uniform(-0.7, 0.7, shape)
        return values + 0.3 * np.sign(values)

    A, B = draw(d, d) / math.sqrt(d), draw(m, d, d) / math.sqrt(d)
    if noise == "diagonal":
        B = draw(m, 1, 1) * np.eye(d)[:, :, None] * np.eye(d)
    elif noise == "commutative" and m > 1:
        basis = np.eye(d) + 0.4 * draw(d, d) / math.sqrt(d)
        B = (basis * draw(m, 1, d)) @ np.linalg.inv(basis)
    return BilinearEquation(noise, A, B, paths)


def is_product(tree: Differential) -> bool:
    """Whether the differential is a product of matrices times x; all the others vanish."""
    return all(not node.dt and len(node.arguments) <= 1 for node in tree.nodes())
