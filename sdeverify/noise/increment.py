"""The noise of one step, as a scheme sees it: the argument `w`."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sdeverify.core.arrays import Reals
from sdeverify.noise.brownian import Brownian
from sdeverify.noise.stand_in import Layout, Rows, StandIn, for_all_paths, last_axis, normals_of

# (law, count) -> new independent variables, (count, paths)
Extra = Callable[[str, int], Reals]


class Increment:
    """Step `index` of a Brownian path, for m noises. With `flat`, every array is (paths,).

    Arrays are copies, so a step may change them in place.
    """

    def __init__(
        self,
        path: Brownian,
        index: int,
        extra: Extra,
        flat: bool = False,
        layout: Layout = last_axis,
    ) -> None:
        self._path, self._index, self._extra, self._flat = path, index, extra, flat
        self._layout = layout
        self._shared: dict[str, Rows] = {}

    def _own(self, array: Reals) -> Reals:
        return array.flatten() if self._flat else array.copy()

    @cached_property
    def dW(self) -> Reals:
        """The increment, (m, paths)."""
        return self._own(self._path.dW[self._index])

    @cached_property
    def dZ(self) -> Reals:
        """∫(W_s − W_t) ds over the step, (m, paths)."""
        return self._own(self._path.dZ[self._index])

    @cached_property
    def dQ(self) -> Reals:
        """∫(W_s − W_t)² ds over the step, (m, paths)."""
        return self._own(self._path.dQ[self._index])

    @cached_property
    def J(self) -> Reals:
        """Stratonovich double integrals, (m, m, paths); [j, k] has j inner and k outer."""
        return self._double(0.0)

    @cached_property
    def I(self) -> Reals:  # noqa: E743
        """Itô double integrals, (m, m, paths); [j, k] has j inner and k outer."""
        return self._double(self._path.length(self._index) / 2)

    def _double(self, correction: float) -> Reals:
        dW = self._path.dW[self._index]
        double = 0.5 * dW[:, None] * dW[None, :]
        if len(dW) > 1:
            double += self._path.area[self._index]
        for j in range(len(dW)):
            double[j, j] -= correction
        return double[0, 0] if self._flat else double

    def normal(self, *shape: int) -> Reals:
        """New standard normals, (*shape, paths), independent of everything else."""
        return self._new("normal", shape)

    def two_point(self, *shape: int) -> Reals:
        """New variables that are ±1 with equal probability, (*shape, paths)."""
        return self._new("two_point", shape)

    def three_point(self, *shape: int) -> Reals:
        """New variables that are ±√3 with probability 1/6 each and else 0, (*shape, paths)."""
        return self._new("three_point", shape)

    def _new(self, law: str, shape: tuple[int, ...]) -> Reals:
        return np.reshape(self._extra(law, math.prod(shape)), (*shape, self._path.paths)).copy()

    @cached_property
    def rng(self) -> StandIn:
        """Stands in for a numpy Generator or RandomState. A draw needs an axis for the paths.

        On each path the first m normals are dW/√dt, and the next m are √3(2dZ/dt − dW)/√dt.
        """
        return for_all_paths(self.normals, self._path.paths, self._layout)

    @cached_property
    def normals(self) -> Rows:
        """Those that `rng` gives, in its order."""
        path, index = self._path, self._index
        return normals_of(lambda name: getattr(path, name)[index], path.length(index), self._extra)

    def shared(self, law: str) -> Rows:
        """New variables, for paths that are taken one at a time."""
        return self._shared.setdefault(law, Rows(lambda made, wanted: self._extra(law, wanted)))
