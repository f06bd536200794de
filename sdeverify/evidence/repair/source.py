"""A user's function with the helpers and constants that it names, and changed copies of it.

Nothing of the user's is altered: a copy gets its own globals, and no file is written.
"""

from __future__ import annotations

import ast
import itertools
import linecache
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np

from sdeverify.evidence.repair.reach import defined_by, names_in, out_of_reach

_MOST_PARTS = 24
_MOST_TURNS = 20_000  # of `while` loops in one call: a changed iteration may never end
_GUARD = "__sdeverify_turn__"
_PLAIN_CALLS = {"array", "asarray", "sqrt", "float"}  # a constant may be evaluated again with these


@dataclass(eq=False)
class Part:
    """A function, or an assignment at the top of `function`'s module."""

    node: ast.FunctionDef | ast.Assign
    function: FunctionType
    text: str = field(repr=False)  # of the whole file
    file: str

    def formulas(self) -> list[ast.AST]:
        return [self.node.value] if isinstance(self.node, ast.Assign) else [*self.node.body]


class Source:
    """Nothing is `changeable` if the function is a library's, or its text cannot be had."""

    def __init__(self, function: Any) -> None:
        self._preset = function if isinstance(function, partial) else None
        self._root: Any = function.func if isinstance(function, partial) else function
        self.parts: list[Part] = []
        self.changeable: list[Part] = []  # those whose change in the file would do just the same
        self._codes: dict[Part, CodeType] = {}
        self._files: dict[str, tuple[str, ast.Module]] = {}
        with suppress(SyntaxError, ValueError, RecursionError):
            self._add(self._root)
            if self.parts:
                self._sort_out(self.parts[0])
        self._files.clear()

    def _sort_out(self, step: Part) -> None:
        # A constant may be made of earlier ones.
        self.parts.sort(key=lambda part: part.node.lineno * isinstance(part.node, ast.Assign))
        self.parts = [part for part in self.parts if _is_as_written(part)]
        modules = [module for _, module in self._files.values()]
        fixed = out_of_reach(modules, [part.node for part in self.parts], step.node)
        self.changeable = [p for p in self.parts if p is step or not defined_by(p.node) & fixed]
        # Other constants keep their values, but other functions may call those that change.
        self.parts = [
            p for p in self.parts if p in self.changeable or isinstance(p.node, ast.FunctionDef)
        ]

    def _add(self, function: Any) -> None:
        known = [part.function for part in self.parts]
        if not _is_users(function) or function in known or len(known) >= _MOST_PARTS:
            return
        code = function.__code__
        if code.co_filename not in self._files:
            linecache.checkcache(code.co_filename)
            text = "".join(linecache.getlines(code.co_filename, function.__globals__))
            self._files[code.co_filename] = text, ast.parse(text)
        text, module = self._files[code.co_filename]
        for node in ast.walk(module):
            if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
                first_line = min([node.lineno, *(each.lineno for each in node.decorator_list)])
                if first_line == code.co_firstlineno:
                    self._add_with_what_it_names(
                        Part(node, function, text, code.co_filename), module
                    )

    def _add_with_what_it_names(self, part: Part, module: ast.Module) -> None:
        self.parts.append(part)
        function, cells = part.function, _cells(part.function)
        for name in dict.fromkeys(n for formula in part.formulas() for n in names_in(formula)):
            if name in cells:
                with suppress(ValueError):  # it is empty
                    self._add(cells[name].cell_contents)
            elif name not in function.__code__.co_varnames:
                self._add(function.__globals__.get(name))
                node = _constant(name, module)
                if node and all(node is not each.node for each in self.parts):
                    self._add_with_what_it_names(replace(part, node=node), module)

    def changed(self, part: Part, old: ast.AST, new: ast.AST) -> Callable[..., Any]:
        """The function with one node of a part replaced."""
        for each in self.parts:
            if each not in self._codes:
                self._codes[each] = _compiled(each)
        with _replaced(part.node, old, new):
            codes = self._codes | {part: _compiled(part)}
        if isinstance(part.node, ast.FunctionDef):  # then the constants keep their values
            codes = {
                each: code for each, code in codes.items() if not isinstance(each.node, ast.Assign)
            }
        function = _linked(codes, self._root)
        if self._preset is None:
            return function
        return partial(function, *self._preset.args, **self._preset.keywords)


def _is_users(function: Any) -> bool:
    if not isinstance(function, FunctionType):
        return False
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    is_built_in = str(function.__globals__.get("__name__")).startswith("sdeverify.")
    return not is_built_in and not function.__code__.co_filename.startswith(libraries)


def _is_as_written(part: Part) -> bool:
    """A constant may have been given another value since, from anywhere."""
    if isinstance(part.node, ast.FunctionDef):
        return True
    present, again = part.function.__globals__, dict(part.function.__globals__)
    try:
        exec(_compiled(part), again)
        for name in defined_by(part.node):
            np.testing.assert_equal(present[name], again[name])
    except Exception:
        return False
    return True


def _cells(function: FunctionType) -> dict[str, CellType]:
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def _constant(name: str, module: ast.Module) -> ast.Assign | None:
    """The one assignment to the name, if it is plain arithmetic."""
    assignments = [node for node in module.body if isinstance(node, ast.Assign)]
    found = [node for node in assignments if name in defined_by(node)]
    if len(found) != 1 or not all(isinstance(t, ast.Name | ast.Tuple) for t in found[0].targets):
        return None
    calls = (node for node in ast.walk(found[0]) if isinstance(node, ast.Call))
    is_plain = all(ast.unparse(call.func).rpartition(".")[2] in _PLAIN_CALLS for call in calls)
    return found[0] if is_plain else None


@contextmanager
def _replaced(tree: ast.AST, old: ast.AST, new: ast.AST) -> Iterator[None]:
    parent, name, value = next(
        (node, name, value)
        for node in ast.walk(tree)
        for name, value in ast.iter_fields(node)
        if value is old or (isinstance(value, list) and old in value)
    )
    if isinstance(value, list):
        setattr(parent, name, [new if each is old else each for each in value])
    else:
        setattr(parent, name, new)
    try:
        yield
    finally:
        setattr(parent, name, value)


def _compiled(part: Part) -> CodeType:
    """A function's own code: its decorators and defaults are not run again."""
    if isinstance(part.node, ast.Assign):
        return compile(ast.unparse(part.node), part.file, "exec")
    module = ast.parse(f"def outer({', '.join(_cells(part.function))}): pass")
    (outer,) = (node for node in module.body if isinstance(node, ast.FunctionDef))
    outer.body = [part.node]
    loops = {node: node.test for node in ast.walk(part.node) if isinstance(node, ast.While)}
    for loop, test in loops.items():
        loop.test = ast.BoolOp(ast.And(), [ast.parse(f"{_GUARD}()", mode="eval").body, test])
    try:
        code = compile(ast.fix_missing_locations(module), part.file, "exec")
    finally:
        for loop, test in loops.items():
            loop.test = test
    for name in ("outer", part.node.name):
        code = next(c for c in code.co_consts if isinstance(c, CodeType) and c.co_name == name)
    return code


def _linked(codes: dict[Part, CodeType], root: FunctionType) -> Callable[..., Any]:
    """Copies of the functions, which call each other in place of the originals."""
    turns = [itertools.count()]

    def may_turn() -> bool:
        if next(turns[0]) > _MOST_TURNS:
            raise ArithmeticError("the changed step does not end")
        return True

    def call(*arguments: Any, **keywords: Any) -> Any:
        turns[0] = itertools.count()
        return copies[id(root)](*arguments, **keywords)

    spaces = {id(p.function.__globals__): {**p.function.__globals__} for p in codes}
    copies: dict[int, FunctionType] = {}
    cells: list[CellType] = []
    for part, code in codes.items():
        original, space = part.function, spaces[id(part.function.__globals__)]
        if isinstance(part.node, ast.Assign):
            exec(code, space)
            continue
        closure = tuple(CellType(_cells(original)[name].cell_contents) for name in code.co_freevars)
        copies[id(original)] = FunctionType(code, space, None, original.__defaults__, closure)
        copies[id(original)].__kwdefaults__ = original.__kwdefaults__
        cells += closure
    for cell in cells:
        cell.cell_contents = copies.get(id(cell.cell_contents), cell.cell_contents)
    for space in spaces.values():
        space |= {name: copies[id(value)] for name, value in space.items() if id(value) in copies}
        space[_GUARD] = may_turn
    has_loops = any(isinstance(node, ast.While) for part in codes for node in ast.walk(part.node))
    return call if has_loops else copies[id(root)]
