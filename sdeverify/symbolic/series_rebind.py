"""A copy of a step in which `np.zeros`, `np.array`, `math.sqrt` and the like accept series.

numpy hands most calls over to a traced array, but not those that create arrays, and `math` hands
over none. The copy runs the same code with stand-ins for these names. Nothing global is patched,
and the copy has its own lists and dicts, so that no series is left behind in the user's.
"""

import copy
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from sdeverify.core.declaration import Verifiable
from sdeverify.symbolic.series_array import FILLS, Traced, Tracer, holds_traced

_LIBRARIES = {"jax", "numba", "numpy", "scipy", "sympy", "torch", *sys.stdlib_module_names}
_MATH = {name: getattr(np, name) for name in ("cos", "exp", "expm1", "log", "sin", "sqrt", "tanh")}


class _Module:
    def __init__(self, module: ModuleType, stand_ins: dict[int, Any]) -> None:
        self._module, self._stand_ins = module, stand_ins

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._module, name)
        return self._stand_ins.get(id(value), value)


def rebound(function: Callable[..., Any], tracer: Tracer) -> Callable[..., Any]:
    """The copy, which calls copies of the user's helper functions in turn."""
    if not isinstance(function, Verifiable) and isinstance(type(function).__call__, FunctionType):
        function = MethodType(type(function).__call__, function)
    return _copy(function, _stand_ins(tracer))


def _stand_ins(tracer: Tracer) -> dict[int, Any]:
    def convert(original: Callable, value: Any, dtype: Any = None, **options: Any) -> Any:
        if not holds_traced(value):
            return original(value, dtype, **options)
        array = value if isinstance(value, Traced) else tracer.array(tracer.series(value))
        return array.astype(dtype, copy=bool(options.get("copy", original is np.array)))

    def create(original: Callable, shape: Any, *args: Any, **options: Any) -> Any:
        if original is np.full and args and holds_traced(args[0]):
            return tracer.full(shape, args[0])
        plain = original(shape, *args, **options)
        if plain.dtype != float or not tracer.has_paths(plain.shape):
            return plain
        return tracer.full(shape, FILLS.get(original.__name__, plain))

    def gather(original: Callable, *args: Any, **options: Any) -> Any:
        lifted = (convert(np.asarray, arg) if holds_traced(arg) else arg for arg in args)
        return original(*lifted, **options)

    def scalar(original: Callable, vectorized: Callable, *args: Any) -> Any:
        return vectorized(*args) if holds_traced(args) else original(*args)

    groups: dict[Callable, tuple[Callable, ...]] = {
        convert: (np.array, np.asarray, np.asanyarray, np.ascontiguousarray),
        create: (np.zeros, np.ones, np.empty, np.full),
        gather: (np.sum, np.mean, np.dot, np.tensordot, np.einsum),
    }
    table: dict[int, Any] = {id(f): partial(how, f) for how, fs in groups.items() for f in fs}
    for name, vectorized in {**_MATH, "pow": np.power}.items():
        table[id(getattr(math, name))] = partial(scalar, getattr(math, name), vectorized)
    table |= {id(module): _Module(module, table) for module in (np, math)}
    return table


def _copy(value: Any, copies: dict[int, Any]) -> Any:
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, Verifiable):
        return replace(value, function=_copy(value.function, copies))
    if type(value) is partial:
        return partial(_copy(value.func, copies), *value.args, **value.keywords)
    if isinstance(value, MethodType):
        return MethodType(_copy(value.__func__, copies), copy.copy(value.__self__))
    if type(value) in (dict, list):
        return copies.setdefault(id(value), value.copy())
    if not isinstance(value, FunctionType):
        return value
    if (value.__module__ or "").partition(".")[0] in _LIBRARIES:
        return value
    names, cells = dict(value.__globals__), value.__closure__ or ()
    closure = tuple(CellType() for _ in cells)
    twin = copies[id(value)] = FunctionType(value.__code__, names, value.__name__, None, closure)
    twin.__defaults__ = tuple(_copy(default, copies) for default in value.__defaults__ or ())
    twin.__kwdefaults__, twin.__dict__ = value.__kwdefaults__, dict(value.__dict__)
    for name in names.keys() & _names(value.__code__):
        names[name] = _copy(names[name], copies)
    for old, new in zip(cells, closure, strict=True):
        if old != CellType():
            new.cell_contents = _copy(old.cell_contents, copies)
    return twin


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
