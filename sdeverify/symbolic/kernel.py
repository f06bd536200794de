"""A generated step specialised to one equation.

The trees of the generic step are evaluated on the equation's own expressions, so zero terms drop
out and products such as b·b' simplify. The result is the generic step's, to round-off.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from sdeverify.core.errors import InputError
from sdeverify.symbolic.codegen import define_step, function_source
from sdeverify.symbolic.operators import Operators, Vector, drift_in
from sdeverify.symbolic.program import Program
from sdeverify.symbolic.trees import Product, Tree, products
from sdeverify.symbolic.truncation import MAX_TERMS, Truncation
from sdeverify.symbolic.weights import Factor

_SMALL = 60  # operations for each state, up to which it pays to try multiplying out
_Terms = list[tuple[sympy.Expr, sympy.Expr]]  # (coefficient, weight)


@dataclass(frozen=True, eq=False)
class Kernel:
    """`kernel(t, x, dt, w)` is the next state; x is (d, paths) and w.dW is (m, paths)."""

    expressions: Vector  # the next state
    inputs: dict[sympy.Symbol, str]  # the code that reads each symbol, such as "w.dW[0]"
    source: str

    @property
    def reads(self) -> frozenset[str]:
        """The attributes of `w` that are needed."""
        codes = self.inputs.values()
        return frozenset(code[2 : code.index("[")] for code in codes if code.startswith("w."))

    @cached_property
    def _function(self) -> Any:
        return define_step(self.source)

    def __call__(self, t: float, x: Any, dt: float, w: Any) -> Any:
        return self._function(t, x, dt, w)

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self.expressions, self.inputs, self.source)


class Unwritable(InputError):
    """The kernel would be too large, or needs a function that numpy and scipy lack."""


def specialise(cut: Truncation, sde: Any, calculus: str) -> Kernel:
    """The step, given the equation's drift in that calculus."""
    state, operators = sde.state, Operators(sde, drift_in(calculus, sde), cut.calculus)
    equation = _Evaluation(operators, "commutative" in sde.classes)
    rows: list[_Terms] = [[(x, sympy.S.One)] for x in state]
    for product in products(cut):
        for vector, weight in equation.terms(product):
            if operators.derivatives.products > MAX_TERMS:
                raise Unwritable(
                    f"This equation's step is too large to write out: over {MAX_TERMS:,} products. "
                    "Lower the order, or leave the equation out, for a step that takes any."
                )
            for row, value in zip(rows, vector, strict=True):
                row += [(value, part) for part in sympy.Add.make_args(weight) if value != 0]
    rows = [_without_idle_areas(row, equation.areas) for row in rows]

    arrays = {x: f"x[{i}]" for i, x in enumerate(state)} | equation.noise_inputs
    scalars = {sde.time: "t", equation.dt: "dt"}
    try:
        expressions = tuple(map(_gather, rows))
        program = Program(expressions, arrays, scalars)
        if program.cost <= _SMALL * len(state) and len(state) <= 4:
            expanded = tuple(_gather(_multiplied_out(row)) for row in rows)
            if (other := Program(expanded, arrays, scalars)).cost < program.cost:
                expressions, program = expanded, other
    except NotImplementedError as error:
        raise Unwritable(_not_evaluable(rows, error)) from None

    lines = [
        f"# x has shape ({len(state)}, paths), and w.dW has shape ({sde.diffusion.cols}, paths).",
        "y = numpy.empty(x.shape, numpy.result_type(x, 1.0))",
        *program.lines("y"),
        "return y",
    ]
    doc = f"{cut.title}, for one equation."
    source = f"{program.imports}\n\n{function_source('step(t, x, dt, w)', doc, lines)}"
    return Kernel(expressions, {s: (arrays | scalars)[s] for s in program.symbols}, source)


def _not_evaluable(rows: list[_Terms], error: NotImplementedError) -> str:
    deltas = {delta for row in rows for value, _ in row for delta in value.atoms(sympy.DiracDelta)}
    if deltas:
        return (
            f"This step needs a derivative that does not exist where {min(deltas, key=str).args[0]}"
            " = 0: the drift or diffusion has a kink or jump there. Lower the order, or smooth "
            "it, as sqrt(x^2 + 0.01) does abs(x)."
        )
    return (
        "This step needs a function that numpy and scipy cannot evaluate "
        f"({str(error).splitlines()[0]}). Write the equation with other functions."
    )


class _Evaluation:
    """Trees and noise factors as expressions of one equation."""

    def __init__(self, operators: Operators, commutative: bool) -> None:
        self.operators, self.commutative = operators, commutative
        self.noises = range(1, len(operators.fields))
        self.dt = sympy.Dummy("dt")
        self.areas: list[sympy.Symbol] = []
        self.noise_inputs: dict[sympy.Symbol, str] = {}
        self._symbols: dict[Factor, sympy.Symbol] = {}
        self._trees: dict[Tree, Vector] = {}

    def terms(self, product: Product) -> Iterator[tuple[Vector, sympy.Expr]]:
        coefficient, dt_power, tree, noise = product
        scale = sympy.Rational(coefficient) * self.dt**dt_power
        if len(self.noises) == 1:  # nothing is summed, so the noise is better left outside
            inside = [node.field for node in tree.nodes() if node.field not in ("a", "b")]
            scale *= sympy.Mul(*(self._noise((name, (1,))) for name in inside))
            tree = _first_column(tree)
        labels = sorted(set(product.tree.labels()))
        for letters in itertools.product(self.noises, repeat=len(labels)):
            chosen = dict(zip(labels, letters, strict=True))
            factors = (self._noise((name, tuple(chosen[j] for j in word))) for name, word in noise)
            yield self._value(tree.relabel(chosen)), sympy.expand_mul(sympy.Mul(scale, *factors))

    def _noise(self, factor: Factor) -> sympy.Expr:
        name, word = factor
        # Only the double integrals above the diagonal are new, and only their areas.
        if len(word) == 2 and (word[0] >= word[1] or self.commutative):
            both = self._noise(("dW", word[:1])) * self._noise(("dW", word[1:]))
            if word[0] > word[1]:
                return both - self._noise((name, word[::-1]))
            return (both - self.dt) / 2 if name == "I" and word[0] == word[1] else both / 2
        if factor not in self._symbols:
            symbol = self._symbols[factor] = sympy.Dummy("_".join([name, *map(str, word)]))
            self.noise_inputs[symbol] = f"w.{name}[{', '.join(str(j - 1) for j in word)}]"
            if len(word) == 2:
                self.areas.append(symbol)
        return self._symbols[factor]

    def _value(self, tree: Tree) -> Vector:
        if tree not in self._trees:
            directions = [self._value(child) for child in tree.children]
            along = self.operators.derivatives.along
            self._trees[tree] = tuple(along(f, directions) for f in self._field(tree))
        return self._trees[tree]

    def _field(self, tree: Tree) -> Vector:
        fields, partial = self.operators.fields, self.operators.derivatives.partial
        if tree.dt:
            earlier = self._field(tree._replace(dt=tree.dt - 1))
            return tuple(partial(f, self.operators.time) for f in earlier)
        if tree.field in ("a", "b"):
            return fields[tree.label]
        noise = [self._noise((tree.field, (j,))) for j in self.noises]
        rows = zip(*fields[1:], strict=True)
        return tuple(sympy.Add(*map(sympy.Mul, row, noise)) for row in rows)


def _first_column(tree: Tree) -> Tree:
    children = tuple(sorted(map(_first_column, tree.children)))
    return Tree("a", 0, tree.dt, children) if tree.field == "a" else Tree("b", 1, tree.dt, children)


def _without_idle_areas(terms: _Terms, areas: list[sympy.Symbol]) -> _Terms:
    """Drop a Lévy area where the columns are seen to commute, so that it need not be sampled."""
    for area in areas:
        own = [(value, weight) for value, weight in terms if weight.has(area)]
        bracket = sympy.Add(*(value * weight.coeff(area) for value, weight in own))
        if own and _count_monomials(bracket) <= _SMALL and _multiply_out(bracket, _SMALL) == 0:
            terms = [term for term in terms if term not in own]
    return terms


def _gather(terms: _Terms) -> sympy.Expr:
    """The sum, with each coefficient multiplied once."""
    weights: dict[sympy.Expr, list[sympy.Expr]] = {}
    for value, weight in terms:
        number, rest = value.as_coeff_Mul()
        weights.setdefault(rest, []).append(number * weight)
    return sympy.Add(*(value * sympy.Add(*parts) for value, parts in weights.items()))


def _multiplied_out(terms: _Terms) -> _Terms:
    """A product of two sums, such as (x − 1000)(x − 1001), is kept: it would lose digits."""
    return [
        (part, weight)
        for value, weight in terms
        for part in sympy.Add.make_args(
            _multiply_out(value, 1) if _count_monomials(value) <= _SMALL else value
        )
    ]


def _multiply_out(e: sympy.Expr, max_sums: int) -> sympy.Expr:
    """Distribute products over sums, leaving powers and the arguments of functions alone."""
    if e.is_Add:
        return sympy.Add(*(_multiply_out(term, max_sums) for term in e.args))
    if e.is_Mul and sum(factor.is_Add for factor in e.args) <= max_sums:
        sums = [sympy.Add.make_args(_multiply_out(factor, max_sums)) for factor in e.args]
        return sympy.Add(*itertools.starmap(sympy.Mul, itertools.product(*sums)))
    return e


def _count_monomials(e: sympy.Expr) -> int:
    """The number of terms that `_multiply_out` would make, counted until it is not small."""
    if not (e.is_Add or e.is_Mul):
        return 1
    total = int(e.is_Mul)
    for arg in e.args:
        total = total * _count_monomials(arg) if e.is_Mul else total + _count_monomials(arg)
        if total > _SMALL:
            break
    return total
