"""A generated step on a large bilinear equation, whose derivative arrays would not fit in memory.

Off line, the expansion becomes one matrix for each monomial in the noise. On line, a step is a few
sparse products: Newton (1983), section 4.4.
"""

import math
from typing import Any

from sdeverify.core.arrays import Array
from sdeverify.noise.increment import Increment
from sdeverify.symbolic.expansion import Expansion
from sdeverify.symbolic.matrices import Matrices, Matrix

# Factors such as ("I", (0, 1)), each as often as its power
_Monomial = tuple[tuple[str, tuple[int, ...]], ...]


class MatrixStep:
    def __init__(self, expansion: Expansion, matrices: Matrices) -> None:
        ito = expansion.truncation.calculus == "ito"
        table = expansion.matrices(matrices.A if ito else matrices.stratonovich, matrices.B)
        self._terms = [(*_parse(monomial), matrix) for monomial, matrix in table.items()]
        self._identity = matrices.identity
        self._tables: dict[float, dict[_Monomial, Matrix]] = {}

    def _table(self, dt: float) -> dict[_Monomial, Matrix]:
        if dt not in self._tables:
            table: dict[_Monomial, Matrix] = {(): self._identity}
            for power, noise, matrix in self._terms:
                table[noise] = matrix * dt**power + table.get(noise, 0)
            self._tables[dt] = table
        return self._tables[dt]

    def __call__(self, t: float, x: Array, dt: float, w: Increment) -> Array:
        (_, constant), *others = self._table(float(dt)).items()
        new = constant @ x
        for noise, matrix in others:
            moved = matrix @ x
            moved *= math.prod(getattr(w, name)[index] for name, index in noise)
            new += moved
        return new


def _parse(monomial: Any) -> tuple[int, _Monomial]:
    """The power of dt and the noise, from symbols named like dt, dW_1 and I_1_2."""
    power, factors = 0, []
    for symbol, exponent in monomial.as_powers_dict().items():
        name, *numbers = symbol.name.split("_")
        if name == "dt":
            power = int(exponent)
        else:
            factors += [(name, tuple(int(n) - 1 for n in numbers))] * int(exponent)
    return power, tuple(sorted(factors))
