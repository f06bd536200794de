"""Straight-line numpy code for sympy expressions, with no operation done twice.

Every expression is broken into binary operations, and equal ones get the same number. Scalars are
combined before they meet an array, and powers become products, roots and one reciprocal.
"""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import sympy
from sympy.printing.numpy import SciPyPrinter

from sdeverify.symbolic.codegen import define_step, function_source

_INLINE_WIDTH = 60
_MAX_PRODUCT_POWER = 16
_PRODUCT, _RECIPROCAL = "({} * {})", "(1.0 / {})"


class _Printer(SciPyPrinter):
    """sympy stacks the parts of a condition, which fails if one is of t and another of an array."""

    def _print_And(self, e: sympy.And) -> str:
        return reduce("numpy.logical_and({}, {})".format, map(self._print, e.args))

    def _print_Or(self, e: sympy.Or) -> str:
        return reduce("numpy.logical_or({}, {})".format, map(self._print, e.args))


class _Value(NamedTuple):
    template: str  # Python, with {} for each operand
    operands: tuple[int, ...]
    is_array: bool


class Program:
    """`arrays` and `scalars` give the code that reads each input symbol.

    Raises NotImplementedError for an expression that numpy and scipy cannot evaluate.
    """

    def __init__(
        self,
        expressions: Sequence[sympy.Expr],
        arrays: Mapping[sympy.Symbol, str],
        scalars: Mapping[sympy.Symbol, str],
    ) -> None:
        self._inputs = {
            s: _Value(code, (), s in arrays) for s, code in {**arrays, **scalars}.items()
        }
        self._values: list[_Value] = []
        self._numbers: dict[_Value, int] = {}
        self._visited: dict[sympy.Expr, int] = {}
        self._printer = _Printer({"fully_qualified_modules": True, "strict": True})
        self._results = [self._visit(expression) for expression in expressions]
        self._divide_by_lone_reciprocals()

    @property
    def cost(self) -> int:
        """The number of operations on arrays."""
        return sum(value.is_array and bool(value.operands) for value in self._values)

    @property
    def symbols(self) -> list[sympy.Symbol]:
        return [symbol for symbol in self._inputs if symbol in self._visited]

    @property
    def imports(self) -> str:
        modules = sorted({"numpy", *self._printer.module_imports})
        return "".join(f"import {module}\n" for module in modules)

    def lines(self, target: str) -> list[str]:
        """Code that puts expression i in `target[i]`. Names are reused, which frees arrays."""
        uses = self._uses()
        texts: dict[int, str] = {}
        reads: dict[int, list[int]] = {}  # the named values that a text mentions
        unread: Counter[int] = Counter()
        lines: list[str] = []
        free: list[str] = []
        for number, (template, operands, _) in enumerate(self._values):
            text = template.format(*(texts[i] for i in operands))
            read = [named for i in operands for named in reads[i]]
            is_plain = not operands and "[" not in text
            if is_plain or (uses[number] == 1 and len(text) < _INLINE_WIDTH):
                texts[number], reads[number] = text, read
                continue
            for named in read:
                unread[named] -= 1
                if not unread[named]:
                    free.append(texts[named])
            texts[number] = free.pop() if free else f"v{len(lines) + 1}"
            reads[number], unread[number] = [number], uses[number]
            lines.append(f"{texts[number]} = {_bare(text, template)}")
        for i, number in enumerate(self._results):
            lines.append(f"{target}[{i}] = {_bare(texts[number], self._values[number].template)}")
        return lines

    def _uses(self) -> Counter[int]:
        return Counter([*self._results, *(i for value in self._values for i in value.operands)])

    def _divide_by_lone_reciprocals(self) -> None:
        """A reciprocal pays only if several products share it."""
        uses = self._uses()
        for number, value in enumerate(self._values):
            if value.template != _PRODUCT:
                continue
            for factor, other in (value.operands, value.operands[::-1]):
                if self._values[factor].template == _RECIPROCAL and uses[factor] == 1:
                    (divisor,) = self._values[factor].operands
                    self._values[number] = _Value("({} / {})", (other, divisor), True)
                    self._values[factor] = _Value("1.0", (), False)  # no longer read
                    break

    def _number(self, value: _Value) -> int:
        if value not in self._numbers:
            self._numbers[value] = len(self._values)
            self._values.append(value)
        return self._numbers[value]

    def _operation(self, template: str, *operands: int) -> int:
        return self._number(_Value(template, operands, any(map(self._is_array, operands))))

    def _is_array(self, number: int) -> bool:
        return self._values[number].is_array

    def _chain(self, sign: str, operands: Sequence[int]) -> int:
        """Scalars first, then the oldest arrays, whose combinations are likeliest to recur."""
        ordered = sorted(operands, key=lambda i: (self._is_array(i), i))
        return reduce(lambda i, j: self._operation(f"({{}} {sign} {{}})", i, j), ordered)

    def _visit(self, e: sympy.Expr) -> int:
        if e not in self._visited:
            self._visited[e] = self._translate(e)
        return self._visited[e]

    def _translate(self, e: sympy.Expr) -> int:
        if e in self._inputs:
            return self._number(self._inputs[e])
        if (e.is_Number or e.is_NumberSymbol) and e.is_finite:
            return self._number(_Value(repr(float(e)), (), False))
        if e.is_Atom:
            raise NotImplementedError(f"{e} has no value")
        if e.is_Add:
            return self._sum(e.args)
        if e.is_Mul:
            scalars, arrays = self._split(e)
            return self._scale(scalars, self._chain("*", arrays) if arrays else None)
        if e.is_Pow and e.exp.is_Rational and e.exp.q <= 2 and abs(e.exp) <= _MAX_PRODUCT_POWER:
            return self._power(self._visit(e.base), e.exp)
        return self._call(e)

    def _split(self, term: sympy.Expr) -> tuple[tuple[int, ...], list[int]]:
        factors = [self._visit(factor) for factor in sympy.Mul.make_args(term)]
        arrays = [i for i in factors if self._is_array(i)]
        return tuple(i for i in factors if i not in arrays), arrays

    def _scale(self, scalars: tuple[int, ...], array: int | None) -> int:
        return self._chain("*", [*scalars, *([] if array is None else [array])])

    def _sum(self, terms: Sequence[sympy.Expr]) -> int:
        """Terms with the same scalar factor are added before they are multiplied by it."""
        added: list[int] = []
        taken: list[int] = []
        groups: dict[tuple[int, ...], tuple[list[int], list[int]]] = {}
        for term in terms:
            number, rest = term.as_coeff_Mul()
            scalars, arrays = self._split(rest)
            if arrays:
                scalars += (self._visit(abs(number)),) if abs(number) != 1 else ()
                group = groups.setdefault(scalars, ([], []))
                group[bool(number < 0)].append(self._chain("*", arrays))
            else:
                added.append(self._visit(term))
        for scalars, (plus, minus) in groups.items():
            total = self._difference(plus, minus) if plus else self._chain("+", minus)
            (added if plus else taken).append(self._scale(scalars, total))
        return self._difference(added, taken)

    def _difference(self, added: list[int], taken: list[int]) -> int:
        if not added:
            return self._operation("(-{})", self._chain("+", taken))
        if not taken:
            return self._chain("+", added)
        return self._operation("({} - {})", self._chain("+", added), self._chain("+", taken))

    def _power(self, base: int, exponent: sympy.Rational) -> int:
        if exponent.q == 2:
            return self._power(self._operation("numpy.sqrt({})", base), 2 * exponent)
        if exponent < 0:
            # A Python float would raise at zero, where an array gives infinity.
            inverse = _RECIPROCAL if self._is_array(base) else "numpy.divide(1.0, {})"
            return self._power(self._operation(inverse, base), -exponent)
        if exponent == 1:
            return base
        half = exponent // 2
        return self._chain("*", [self._power(base, half), self._power(base, exponent - half)])

    def _call(self, e: sympy.Expr) -> int:
        if isinstance(e, sympy.Derivative | sympy.Integral | sympy.Subs | sympy.Sum):
            raise NotImplementedError(f"{type(e).__name__} is not evaluated")
        plain = all(isinstance(arg, sympy.Expr) for arg in e.args)
        parts = e.args if plain else sorted(e.free_symbols, key=sympy.default_sort_key)
        holes = [sympy.Symbol(f"HOLE{i}_", real=True) for i in range(len(parts))]
        if e.is_Pow:
            template = "numpy.power({}, {})"
        else:
            shell = e.func(*holes) if plain else e.xreplace(dict(zip(parts, holes, strict=True)))
            template = self._printer.doprint(shell)
            template = template if shell.is_Function else f"({template})"
            for i, hole in enumerate(holes):
                template = template.replace(hole.name, f"{{{i}}}")
        return self._operation(template, *map(self._visit, parts))


class Listed:
    """Expressions as one numpy function of the symbols, which returns a list. It can be pickled."""

    def __init__(
        self,
        expressions: Sequence[sympy.Expr],
        symbols: Sequence[sympy.Symbol],
        scalars: Container[sympy.Symbol],
    ) -> None:
        names = {symbol: f"a{i}" for i, symbol in enumerate(symbols)}
        program = Program(
            expressions,
            {symbol: name for symbol, name in names.items() if symbol not in scalars},
            {symbol: name for symbol, name in names.items() if symbol in scalars},
        )
        lines = [f"values = [None] * {len(expressions)}", *program.lines("values"), "return values"]
        signature = f"step({', '.join(f'a{i}' for i in range(len(symbols)))})"
        self.__setstate__(program.imports + function_source(signature, "", lines))

    def __getstate__(self) -> str:
        return self._source

    def __setstate__(self, source: str) -> None:
        self._source, self._function = source, define_step(source)

    def __call__(self, *values: Any) -> Any:
        return self._function(*values)


def _bare(text: str, template: str) -> str:
    return text[1:-1] if text.startswith("(") and template.startswith("(") else text
