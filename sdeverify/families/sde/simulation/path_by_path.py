"""A step or solver that takes one path a call, as one that takes them all."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.noise.increment import Increment
from sdeverify.noise.stand_in import Reader, StandIn

_INTEGRALS = ("dW", "dZ", "dQ", "I", "J")


class OnePath:
    """The argument `w`, with no axis for the paths."""

    def __init__(self, w: Increment, path: int) -> None:
        self._w, self.number = w, path
        self._readers: dict[str, Reader] = {}

    def __getattr__(self, name: str) -> Any:
        if name not in _INTEGRALS:
            raise AttributeError(f"w has no attribute {name!r}")
        value = _of_path(getattr(self._w, name), self.number)
        setattr(self, name, value)
        return value

    def _new(self, law: str, shape: tuple[int, ...]) -> Any:
        if law not in self._readers:
            self._readers[law] = Reader(self._w.shared(law))
        return self._readers[law].on_path(self.number, shape)[()]

    def normal(self, *shape: int) -> Any:
        return self._new("normal", shape)

    def two_point(self, *shape: int) -> Any:
        return self._new("two_point", shape)

    def three_point(self, *shape: int) -> Any:
        return self._new("three_point", shape)

    @cached_property
    def rng(self) -> StandIn:
        return StandIn(partial(Reader(self._w.normals).on_path, self.number))


def _of_path(values: Array, path: int) -> Any:
    return values[..., path].copy()[()]


def looped(function: Callable[..., Any], whole_path: bool) -> Callable[..., Array]:
    def step(sde: Any, t: float, x: Array, dt: float, w: Increment) -> Array:
        return _on_each(lambda state, path: function(sde, t, state, dt, OnePath(w, path)), x)

    def solve(sde: Any, times: Array, x: Array, ws: list[Increment]) -> Array:
        def call(state: Any, path: int) -> Any:
            return function(sde, times.copy(), state, [OnePath(w, path) for w in ws])

        return _on_each(call, x)

    return solve if whole_path else step


def _on_each(call: Callable[[Any, int], Any], x: Array) -> Array:
    """Where Python's arithmetic raises and numpy's would not, that path alone is lost."""
    results: dict[int, Array] = {}
    for path in range(x.shape[-1]):
        try:
            results[path] = np.array(call(_of_path(x, path), path))
        except (ArithmeticError, ValueError) as error:
            if not _is_arithmetic(error) or (path == x.shape[-1] - 1 and not results):
                raise
    lost = np.full(next(iter(results.values())).shape, np.nan)
    stacked = np.stack([results.get(path, lost) for path in range(x.shape[-1])], axis=-1)
    return stacked.reshape(x.shape) if stacked.size == x.size else stacked


def _is_arithmetic(error: Exception) -> bool:
    words = ("math domain error", "expected a nonnegative input", "expected a positive input")
    return isinstance(error, ArithmeticError) or str(error).startswith(words)
