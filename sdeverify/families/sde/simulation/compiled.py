"""A generated scheme's kernel as one loop over steps and paths, compiled by numba if it is there.

The loop is the numpy kernel's own source with arrays read element by element, so the two agree to
round-off. It is kept on disk under the hash of that source.
"""

import ast
import hashlib
import importlib.util
import sys
import textwrap
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from sdeverify.core import files
from sdeverify.core.arrays import Array
from sdeverify.core.cache import folder
from sdeverify.core.errors import InputError
from sdeverify.noise.brownian import Brownian

# numba calls the C library for other functions, one value at a time, and then numpy is as fast.
_CHEAP_CALLS = {"numpy.sqrt", "numpy.abs", "numpy.sign", "abs"}
_MAX_LINES = 2000  # compiling takes longer than it saves beyond this

_MODULE = """\
import numba
import numpy


@numba.njit(cache={cached}, nogil=True, error_model="numpy")
{function}
"""
_LOOP = """\
def run(start, state, dt, steps, {integrals}):
    for n in range(steps):
        t = start + n * dt
        for p in {paths}:
{body}"""

# (t, x, path) -> the state at the end of the path
Advance = Callable[[float, Array, Brownian], Array]

_numba_failed = False  # in this process


def pays(source: str) -> bool:
    """Whether compiling the kernel is possible, and makes it faster."""
    body = _statements(source)
    calls = {ast.unparse(n.func) for s in body for n in ast.walk(s) if isinstance(n, ast.Call)}
    suitable = calls <= _CHEAP_CALLS and len(body) <= _MAX_LINES
    return suitable and not _numba_failed and importlib.util.find_spec("numba") is not None


@cache
def compile_kernel(source: str, states: int) -> Advance:
    rewriter = _Elementwise()
    lines = [f"x_{i} = state[{i}, p]" for i in range(states)]
    lines += [ast.unparse(rewriter.visit(statement)) for statement in _statements(source)]
    lines += [f"state[{i}, p] = y_{i}" for i in range(states)]
    integrals = sorted(rewriter.integrals)
    body = textwrap.indent("\n".join(lines), " " * 12)
    loop = partial(_LOOP.format, integrals=", ".join(integrals), body=body)
    path_by_path = loop(paths="range(state.shape[1])")
    all_paths: dict[str, Any] = {"numpy": np}

    def advance(t: float, x: Array, path: Brownian) -> Array:
        state = np.array(x, dtype=float, order="C")
        noise = (np.ascontiguousarray(getattr(path, name)) for name in integrals)
        arguments = (float(t), state, float(path.dt), path.steps, *noise)
        if not ran(path_by_path, *arguments):
            if "run" not in all_paths:
                exec(loop(paths="[slice(None)]"), all_paths)
            with np.errstate(all="ignore"):
                all_paths["run"](*arguments)
        return state

    return advance


def ran(function: str, *arguments: Any) -> bool:
    """Whether numba ran it. It compiles before it runs, so a failure changes no argument."""
    global _numba_failed
    if _numba_failed:
        return False
    try:
        _load(function)(*arguments)
    except Exception as error:  # numba, llvmlite and the loader each raise their own
        _numba_failed = True
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        warnings.warn(
            f"numba cannot be used ({cause}), so numpy runs the steps, more slowly. "
            "Upgrade or uninstall numba.",
            RuntimeWarning,
            stacklevel=2,
        )
    return not _numba_failed


def _statements(source: str) -> list[ast.stmt]:
    """The kernel's body, without its docstring, the allocation of y and the return."""
    (function,) = (node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef))
    return function.body[2:-1]


class _Elementwise(ast.NodeTransformer):
    def __init__(self) -> None:
        self.integrals: set[str] = set()

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        array, index = ast.unparse(node.value), ast.literal_eval(node.slice)
        if array in ("x", "y"):
            return ast.Name(f"{array}_{index}", node.ctx)
        if array in ("w.I", "w.J"):  # kernels read only the entries above the diagonal
            j, k = index
            self.integrals |= {"dW", "area"}
            code = f"0.5 * dW[n, {j}, p] * dW[n, {k}, p] + area[n, {j}, {k}, p]"
        else:
            self.integrals.add(name := array.removeprefix("w."))
            code = f"{name}[n, {index}, p]"
        return ast.parse(code, mode="eval").body


@cache
def _load(function: str) -> Any:
    text = _MODULE.format(cached=True, function=function)
    name = f"sdeverify_kernel_{hashlib.sha256(text.encode()).hexdigest()[:24]}"
    path = folder() / f"{name}.py"
    module = sys.modules[name] = type(sys)(name)
    try:
        # Rewriting an intact file would outdate numba's cache, which goes by its time stamp.
        if not path.is_file() or path.read_bytes() != text.encode():
            files.write_text(path, text)
        module.__file__ = str(path)
        exec(compile(text, path, "exec"), vars(module))
    except (OSError, InputError, RuntimeError):  # nowhere to keep it
        exec(_MODULE.format(cached=False, function=function), vars(module))
    return module.run
