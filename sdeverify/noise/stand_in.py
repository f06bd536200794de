"""`w.rng`: what a step's own code takes for a numpy generator, and which gives it our normals."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError

Shape = tuple[int, ...]
# (the number of a draw in its step, the axes that are as long as the paths) -> that of the paths
Layout = Callable[[int, list[int]], int]
_SERVED = ("standard_normal", "normal", "randn", "multivariate_normal", "lognormal", "seed")
_UNUSED_BITS = np.random.PCG64(0)  # a Generator cannot be made without
_DEFAULT_RNG = np.random.default_rng
_MAKERS = (_DEFAULT_RNG, np.random.seed)
_GLOBAL = np.random.mtrand._rand  # type: ignore[attr-defined]


class StandIn(np.random.Generator):
    """A subclass, so that `default_rng` and `isinstance` accept it. `draw` gives the normals."""

    def __init__(self, draw: Callable[[Shape], Array]) -> None:
        super().__init__(_UNUSED_BITS)
        self._draw = draw

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """No class can derive from both, but with this `isinstance` accepts it as either."""
        return np.random.RandomState

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        shape = _shape(size, *([] if out is None else [out]))
        values = self._draw(shape).astype(dtype)
        if out is not None:
            out[...] = values
            return out
        return float(values) if size is None else values

    def randn(self, *shape: int) -> Any:
        return self.standard_normal(shape or None)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if np.any(np.less(scale, 0)):
            raise ValueError("scale < 0")
        return np.add(loc, np.multiply(scale, self._draw(_shape(size, loc, scale))))

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def multivariate_normal(
        self, mean: Any, cov: Any, size: Any = None, *unused: Any, **options: Any
    ) -> Any:
        """By Cholesky's factor, whatever `method` says, as an equation is usually written."""
        try:
            root = np.linalg.cholesky(cov)
        except np.linalg.LinAlgError:  # it is singular
            variances, axes = np.linalg.eigh(cov)
            root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        return mean + self._draw((*_shape(size), len(root))) @ root.T

    def seed(self, *arguments: Any, **options: Any) -> None:
        """The normals are given, so a seed changes nothing."""

    def __deepcopy__(self, memo: Any) -> "StandIn":
        """A copy would repeat the normals."""
        return self

    def __repr__(self) -> str:
        return "w.rng"

    __str__ = __repr__

    @contextmanager
    def as_global(self, *modules: ModuleType) -> Iterator[None]:
        """Stand in for `np.random.normal` and the like, and for what `default_rng` returns.

        `modules` are those that have imported such a function by name.
        """
        replaced = [
            (module, name, value)
            for module in (np.random, *modules)
            for name, value in vars(module).items()
            if getattr(value, "__self__", None) is _GLOBAL or any(value is f for f in _MAKERS)
        ]
        before = _GLOBAL.get_state(legacy=False)
        try:
            for module, name, value in replaced:
                setattr(module, name, self._in_place_of(value))
            yield
        finally:
            for module, name, value in replaced:
                setattr(module, name, value)
        if _has_drawn_since(before):
            _GLOBAL.set_state(before)
            raise InputError(
                "The step drew from numpy's global generator by a name that was imported earlier, "
                "as by `from numpy.random import randn`. Pass that module to w.rng.as_global."
            )

    def _in_place_of(self, function: Any) -> Any:
        if function is _DEFAULT_RNG:
            return lambda seed=None: self
        return getattr(self, function.__name__, function)


def _has_drawn_since(before: Any) -> bool:
    def place(state: Any) -> Any:
        return state["has_gauss"], [np.asarray(v).tobytes() for v in state["state"].values()]

    return place(before) != place(_GLOBAL.get_state(legacy=False))


def _shape(size: Any, *parameters: Any) -> Shape:
    if size is None:
        return np.broadcast_shapes(*map(np.shape, parameters))
    return tuple(int(length) for length in np.ravel(size))


def _refusal(name: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            f"w.rng cannot serve {name}: it has normals alone, from {', '.join(_SERVED[:-1])}. "
            "Make other variables from those, such as a uniform by scipy.special.ndtr, or use "
            "w.two_point()."
        )

    return refuse


for _name in {*dir(np.random.Generator), *dir(np.random.RandomState)} - {"get_state", "set_state"}:
    if not _name.startswith("_") and _name not in _SERVED:
        _refuse = _refusal(_name)
        setattr(StandIn, _name, property(_refuse) if _name == "bit_generator" else _refuse)


class Rows:
    """Variables for all paths, made only as they are asked for, so each path may take its own."""

    def __init__(self, more: Callable[[int, int], Array]) -> None:
        """`more(made, wanted)` gives at least one further row, (rows, paths)."""
        self._more = more
        self._rows: Array | None = None

    def between(self, start: int, stop: int) -> Array:
        if self._rows is None:
            self._rows = self._more(0, stop)
        while (made := len(self._rows)) < stop:
            self._rows = np.vstack([self._rows, self._more(made, stop - made)])
        return self._rows[start:stop]


class Reader:
    """Takes the rows in turn, on one path or on all."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._taken = rows, 0

    def _take(self, count: int) -> Array:
        self._taken += count
        return self._rows.between(self._taken - count, self._taken)

    def on_path(self, path: int, shape: Shape) -> Array:
        return self._take(math.prod(shape))[:, path].reshape(shape).copy()

    def on_all_paths(self, shape: Shape, axis: int) -> Array:
        """`axis` is that of the paths."""
        others = shape[:axis] + shape[axis + 1 :]
        return np.moveaxis(self._take(math.prod(others)).reshape(*others, shape[axis]), -1, axis)


def normals_of(
    integral: Callable[[str], Array], dt: float, extra: Callable[[str, int], Array]
) -> Rows:
    """Those behind a step's "dW", then those behind its "dZ", and then independent ones."""

    def more(made: int, wanted: int) -> Array:
        dW = integral("dW")
        if made == 0:
            return dW / math.sqrt(dt)
        if made == len(dW):
            return math.sqrt(3 / dt) * (2 * integral("dZ") / dt - dW)
        return extra("normal", wanted)

    return Rows(more)


def last_axis(number: int, axes: list[int]) -> int:
    return axes[-1]


def for_all_paths(normals: Rows, paths: int, layout: Layout = last_axis) -> StandIn:
    reader, numbers = Reader(normals), itertools.count()

    def draw(shape: Shape) -> Array:
        axes = [axis for axis, length in enumerate(shape) if length == paths]
        if not axes:
            raise InputError(
                f"w.rng was asked for normals of shape {shape}, with no axis for the {paths} paths "
                "that the step takes at once. Draw with such an axis, as x has, or declare "
                "path_by_path=True."
            )
        return reader.on_all_paths(shape, layout(next(numbers), axes))

    return StandIn(draw)
