"""Elementary differentials: the products of derivatives of which an expansion is made."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

# (name, dt=, dx=) -> that derivative of "drift" or "diffusion", with the shapes of a system
Derivatives = Callable[..., np.ndarray]

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True, order=True)
class Differential:
    """A derivative of one vector field, applied to other differentials: b₂'·b₁ or a''(b, b)."""

    field: int  # 0 is the drift, and j the j-th column of the diffusion
    dt: int = 0  # derivatives in time
    arguments: tuple[Differential, ...] = ()  # one derivative in the state for each
    transposed: bool = False  # a Jacobian the wrong way round, which only a faulty scheme has

    def evaluate(self, derivative: Derivatives) -> np.ndarray:
        """The value `(d, paths)`; `partial(sde.derivative, t=t, x=x)` serves for a system."""
        name = "diffusion" if self.field else "drift"
        value = derivative(name, dt=self.dt, dx=len(self.arguments))
        value = value[:, self.field - 1] if self.field else value
        value = value.swapaxes(0, 1) if self.transposed else value
        for argument in self.arguments:
            value = (value * argument.evaluate(derivative)).sum(axis=-2)
        return value

    def nodes(self) -> Iterator[Differential]:
        yield self
        for argument in self.arguments:
            yield from argument.nodes()

    def transposes(self) -> Differential:
        """The same with every Jacobian transposed."""
        arguments = tuple(argument.transposes() for argument in self.arguments)
        return Differential(self.field, self.dt, arguments, len(arguments) == 1)

    def symbol(self, indexed: bool, latex: bool) -> str:
        """The derivative at the root alone."""
        index = str(self.field) if indexed and self.field else ""
        letter = ("b" if self.field else "a") + primes(len(self.arguments), latex)
        if latex:
            below = ",".join(filter(None, (index, "t" * self.dt)))
            letter += f"_{{{below}}}" if below else ""
            return f"{{{letter}}}^\\top" if self.transposed else letter
        name = letter[0] + index.translate(_SUBSCRIPTS) + "ₜ" * self.dt + letter[1:]
        return f"{name}ᵀ" if self.transposed else name

    def text(self, indexed: bool = True, latex: bool = False) -> str:
        arguments = [argument.text(indexed, latex) for argument in self.arguments]
        return applied(self.symbol(indexed, latex), arguments, latex)

    __str__ = text


def primes(count: int, latex: bool) -> str:
    if count <= 3:
        return "'" * count
    return f"^{{({count})}}" if latex else f"⁽{str(count).translate(_SUPERSCRIPTS)}⁾"


def raised(base: str, exponent: int, latex: bool) -> str:
    if exponent == 1:
        return base
    return f"{{{base}}}^{{{exponent}}}" if latex else base + str(exponent).translate(_SUPERSCRIPTS)


def joined(factors: Sequence[str], latex: bool) -> str:
    return ("\\," if latex else "·").join(filter(None, factors))


def applied(derivative: str, arguments: Sequence[str], latex: bool) -> str:
    if len(arguments) > 1:
        return f"{derivative}({', '.join(arguments)})"
    return joined([derivative, *arguments], latex)


def scalar_text(forest: Sequence[Differential], indexed: bool, latex: bool) -> str:
    """A product of differentials of one state, whose factors commute: b²·b''."""
    nodes = (node for tree in forest for node in tree.nodes())
    ordered = sorted(nodes, key=lambda node: (len(node.arguments) + node.dt, node.field, node.dt))
    powers = Counter(node.symbol(indexed, latex) for node in ordered)
    return joined([raised(symbol, power, latex) for symbol, power in powers.items()], latex)


@cache
def differentials(weight: int, noises: int) -> tuple[Differential, ...]:
    """Those that come with √h to this power: a diffusion counts 1, the drift and ∂/∂t count 2."""
    return tuple(
        Differential(field, dt, arguments)
        for dt in range(weight // 2 + 1)
        for field in range(noises + 1)
        for arguments in forests(weight - 2 * dt - (1 if field else 2), noises)
    )


@cache
def forests(weight: int, noises: int) -> tuple[tuple[Differential, ...], ...]:
    """The unordered collections of differentials with this total weight."""
    if weight <= 0:
        return ((),) if weight == 0 else ()
    found = {
        tuple(sorted((tree, *rest)))
        for first in range(1, weight + 1)
        for tree in differentials(first, noises)
        for rest in forests(weight - first, noises)
    }
    return tuple(sorted(found, key=lambda forest: (len(forest), forest)))
