"""The small changes that are tried on a step's source, and how each is told."""

import ast
import copy
import itertools
from collections.abc import Container, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from sdeverify.evidence.repair.source import Part
from sdeverify.stats.powers import ROUNDED

_STEP_NAMES = {"dt", "h", "tau", "step", "delta"}
_TWINS = {"I": "J", "J": "I", "B": "B_next", "B_next": "B"}
_EQUATIONS = ("sde.", "eq.")
# Other calls may act on the world, and so are never made with their arguments swapped.
_PRODUCTS = {"einsum", "dot", "matmul", "outer", "tensordot", "solve", "power"}
_SIGNS = {ast.Add: ("+", "-", ast.Sub), ast.Sub: ("-", "+", ast.Add)}
_ORDINALS = ("first", "second", "third")
_SHOWN = 40  # characters of code
_PLAIN = 12  # a fraction with such a denominator is meant, even if the solution is a little off
_DENOMINATOR = 400  # the largest that is taken for a number's true form


@dataclass(frozen=True)
class Edit:
    part: Part
    old: ast.expr | ast.stmt
    new: ast.AST
    text: str  # such as "0.5 in place of 0.45"
    oddness: float  # of several that would do, the least odd is the likeliest slip
    line: int = 0  # if it is not the node's first

    def __str__(self) -> str:
        is_cell = "ipykernel" in self.part.file or self.part.file.startswith("<")
        name = "cell" if is_cell else Path(self.part.file).name
        return f"{name}:{self.line or self.old.lineno}: with {self.text}"


@dataclass(frozen=True)
class Number:
    """A number in the source, with its sign, for which another value may be solved."""

    part: Part
    node: ast.expr | ast.stmt
    value: float
    divides: bool
    is_operand: bool

    @property
    def oddness(self) -> float:
        """The least that a change of it can have."""
        return _oddness("1") - _oddness(repr(self.value))

    def edit(self, text: str) -> Edit:
        new = ast.parse(text, mode="eval").body
        if self.is_operand and isinstance(new, ast.BinOp):
            text = f"({text})"
        # A slip leaves an odd number where a simple one belongs.
        oddness = _oddness(text) - _oddness(repr(self.value))
        return Edit(self.part, self.node, new, _told(text, self.part, self.node), oddness)


def forms(value: float, doubt: float, typed: float) -> list[str]:
    """The simplest form of a number within `doubt`; and its digits, if it is near `typed`."""
    sign, size, found = "-" * (value < 0), abs(value), []
    for power in (1, 2):
        for most in (1, 4, 12, 48, _DENOMINATOR):
            fraction = Fraction(size**power).limit_denominator(most)
            is_near = most <= _PLAIN and abs(fraction - size) < ROUNDED * size and power == 1
            if is_near or abs(fraction ** (1 / power) - size) <= doubt:
                text = _fraction_text(fraction)
                found.append(sign + (text if power == 1 else f"({text}) ** 0.5"))
                break
    return found[:1] + [f"{value:.8g}"] * (abs(value - typed) < abs(typed) / 2)


def _fraction_text(fraction: Fraction) -> str:
    return f"{float(fraction):.12g}" if 1000 % fraction.denominator == 0 else str(fraction)


def _oddness(text: str) -> float:
    if text.strip("-0.") == "":
        return 4.0
    digits = sum(letter.isdigit() for letter in text.strip("-0.").removesuffix(".0"))
    return digits + 2 * text.startswith("-") - 0.5 * (text.removesuffix(".0") == "1")


def numbers(part: Part) -> Iterator[Number]:
    for node, parent in _arithmetic(part):
        value = _value(node)
        is_signed = isinstance(parent, ast.UnaryOp) and _value(parent) is not None
        if value is None or is_signed or _is_exponent(node, parent):
            continue
        is_argument = isinstance(parent, ast.keyword | ast.Call | ast.Tuple | ast.List)
        if (
            isinstance(value, float)
            or not is_argument
            or isinstance(part.node, ast.Assign)
            or _is_root(parent)
        ):
            right = isinstance(parent, ast.BinOp) and node is parent.right
            divides = right and isinstance(getattr(parent, "op", None), ast.Div)
            yield Number(part, node, float(value), divides, isinstance(parent, ast.BinOp))


def edits(part: Part, helpers: Container[str]) -> Iterator[Edit]:
    """Signs, powers of the step, and swaps. `helpers` are the names of the step's own functions."""
    for node, parent in _arithmetic(part):
        if isinstance(node, ast.BinOp | ast.AugAssign) and type(node.op) in _SIGNS:
            yield _other_sign(part, node)
        for text, oddness in (*_others(node, parent), *_swapped(node, helpers)):
            new = ast.parse(text, mode="eval").body
            text = f"({text})" if _needs_brackets(new, node, parent) else text
            yield Edit(part, node, new, _told(text, part, node), oddness)


def _needs_brackets(new: ast.AST, old: ast.AST, parent: ast.AST) -> bool:
    if not isinstance(new, ast.BinOp | ast.UnaryOp):
        return False
    if isinstance(parent, ast.Attribute) or isinstance(getattr(parent, "op", None), ast.Pow):
        return True
    binds_as_tightly = isinstance(new.op, ast.Pow | type(getattr(old, "op", None)))
    return isinstance(parent, ast.BinOp | ast.UnaryOp) and not binds_as_tightly


def _other_sign(part: Part, node: ast.BinOp | ast.AugAssign) -> Edit:
    old, new, operation = _SIGNS[type(node.op)]
    changed = copy.copy(node)
    changed.op = operation()
    term = node.right if isinstance(node, ast.BinOp) else node.value
    text = f"{new} in place of the {old} before {_named(part, term)}"
    return Edit(part, node, changed, text, -1.5 if new == "+" else 0, term.lineno)


def _others(node: ast.AST, parent: ast.AST) -> Iterator[tuple[str, float]]:
    """What might be meant in place of a node, as code, with its oddness."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        yield ast.unparse(node.operand), -2
    if _is_step(node) and not _is_root(parent):
        yield f"{ast.unparse(node)} ** 0.5", 0
    if _is_root(node):
        yield ast.unparse(node.args[0] if isinstance(node, ast.Call) else node.left), 0  # type: ignore[attr-defined]
    if _is_exponent(node, parent) and (power := _value(node)) is not None:
        yield from ((f"{power + change:g}", 1) for change in (-1, -0.5, 0.5, 1))
    if isinstance(node, ast.Attribute) and node.attr in _TWINS:
        yield f"{ast.unparse(node.value)}.{_TWINS[node.attr]}", 0
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        for factor, rest in ((node.left, node.right), (node.right, node.left)):
            if _is_root(factor) and (isinstance(node.op, ast.Mult) or factor is node.right):
                yield ast.unparse(rest), 0.5
        other = ast.Div() if isinstance(node.op, ast.Mult) else ast.Mult()
        yield ast.unparse(ast.BinOp(node.left, other, node.right)), 1.5
    is_exponential = isinstance(parent, ast.Call) and "exp" in ast.unparse(parent.func)
    if isinstance(node, ast.BinOp | ast.Call) and (
        is_exponential or isinstance(parent, ast.Assign)
    ):
        yield ast.unparse(ast.UnaryOp(ast.USub(), node)), 1


def _swapped(node: ast.AST, helpers: Container[str]) -> Iterator[tuple[str, float]]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub | ast.Div | ast.MatMult):
        yield ast.unparse(ast.BinOp(node.right, node.op, node.left)), 0.5
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        if name.startswith(_EQUATIONS) or name in helpers or name.rpartition(".")[2] in _PRODUCTS:
            for arguments in _swaps(node.args):
                yield ast.unparse(ast.Call(node.func, arguments, node.keywords)), 0
    if isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Tuple):
        for indices in _swaps(node.slice.elts):
            yield ast.unparse(ast.Subscript(node.value, ast.Tuple(indices))), 0
    if isinstance(node, ast.List | ast.Tuple) and len(node.elts) <= 3:
        yield from ((ast.unparse(type(node)(items)), 0.5) for items in _swaps(node.elts))
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and "->" in node.value:
        yield from ((repr(subscripts), 0) for subscripts in _swapped_letters(node.value))


def _swaps(items: list[ast.expr]) -> Iterator[list[ast.expr]]:
    for i, j in itertools.combinations(range(len(items)), 2):
        swapped = list(items)
        swapped[i], swapped[j] = items[j], items[i]
        yield swapped


def _swapped_letters(subscripts: str) -> Iterator[str]:
    """Within one operand of an einsum."""
    for i, j in itertools.combinations(range(len(subscripts)), 2):
        if subscripts[i : j + 1].isalpha() and subscripts[i] != subscripts[j]:
            letters = list(subscripts)
            letters[i], letters[j] = letters[j], letters[i]
            yield "".join(letters)


def _arithmetic(part: Part) -> Iterator[tuple[ast.expr | ast.stmt, ast.AST]]:
    """The nodes of what is assigned or returned, with their parents. Conditions are left out."""

    def below(node: ast.AST, parent: ast.AST) -> Iterator[tuple[ast.expr | ast.stmt, ast.AST]]:
        if isinstance(node, ast.expr | ast.stmt):
            yield node, parent
        for name, value in ast.iter_fields(node):
            if name not in ("test", "iter", "slice", "target", "targets", "annotation", "returns"):
                for child in value if isinstance(value, list) else [value]:
                    if isinstance(child, ast.AST) and not isinstance(child, ast.Expr | ast.Raise):
                        yield from below(child, node)

    for formula in part.formulas():
        if not isinstance(formula, ast.Expr):
            yield from below(formula, part.node)


def _value(node: ast.AST) -> float | None:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return None if (value := _value(node.operand)) is None else -value
    number: Any = node.value if isinstance(node, ast.Constant) else None
    return number if type(number) in (int, float) and abs(number) < 1e300 else None


def _is_exponent(node: ast.AST, parent: ast.AST) -> bool:
    return isinstance(parent, ast.BinOp) and isinstance(parent.op, ast.Pow) and node is parent.right


def _is_root(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return ast.unparse(node.func).endswith("sqrt") and len(node.args) == 1
    return (
        isinstance(node, ast.BinOp) and _is_exponent(node.right, node) and _value(node.right) == 0.5
    )


def _is_step(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id in _STEP_NAMES


def _text(part: Part, node: ast.expr | ast.stmt) -> str:
    """As it is typed, if that is on one line."""
    if node.lineno != node.end_lineno:
        return ast.unparse(node)
    line = part.text.split("\n")[node.lineno - 1].encode()
    return line[node.col_offset : node.end_col_offset].decode(errors="replace")


def _shortened(text: str) -> str:
    return text if len(text) <= _SHOWN else f"{text[: _SHOWN - 1]}…"


def _named(part: Part, node: ast.expr | ast.stmt) -> str:
    """Its text, and which one it is if its line has several."""
    text = _text(part, node)
    columns = sorted(
        each.col_offset
        for each in ast.walk(part.node)
        if type(each) is type(node) and isinstance(each, ast.expr)
        if each.lineno == node.lineno and _text(part, each) == text
    )
    if len(columns) < 2:
        return _shortened(text)
    number = columns.index(node.col_offset)
    return f"the {_ORDINALS[number] if number < 3 else f'{number + 1}th'} {_shortened(text)}"


def _told(new: str, part: Part, old: ast.expr | ast.stmt) -> str:
    return f"{new} in place of {_named(part, old)}"
