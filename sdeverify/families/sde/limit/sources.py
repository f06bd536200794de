"""The sources of a limit law, and the equation's linearisation, as numbers on given states."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.limit.law import GivenMatrix, Source
from sdeverify.families.sde.proof.bilinear import is_product
from sdeverify.families.sde.proof.differentials import Differential
from sdeverify.families.sde.simulation.reference import Splitting
from sdeverify.noise.brownian import Source as NoiseSource
from sdeverify.noise.streams import stream
from sdeverify.symbolic.matrices import Matrix, matrices_of

# (t, x) -> the value of each source, (d, paths)
Evaluate = Callable[[float, Array], list[Array]]


class Sources:
    """A bilinear problem's sources are single matrices, which stay sparse if its own are."""

    def __init__(self, problem: SDE, calculus: str) -> None:
        self._problem, self._stratonovich = problem, calculus == "stratonovich"
        self._matrices = matrices_of(problem)

    def compiled(self, sources: Sequence[Source]) -> Evaluate:
        if self._matrices is not None:
            zero = 0 * self._matrices.A
            sums = [sum((c * self._matrix(term) for term, c in s.items()), zero) for s in sources]
            return lambda t, x: [matrix @ x for matrix in sums]

        def evaluate(t: float, x: Array) -> list[Array]:
            value = self._differentials(t, x)
            return [sum((c * value(term) for term, c in s.items()), 0 * x) for s in sources]

        return evaluate

    def _matrix(self, term: Differential | GivenMatrix) -> Matrix:
        given = self._matrices
        assert given is not None
        if isinstance(term, GivenMatrix):
            return term.matrix
        if not is_product(term):
            return 0 * given.A
        matrix = (given.stratonovich if self._stratonovich else given.A, *given.B)[term.field]
        matrix = matrix.T if term.transposed else matrix
        return matrix @ self._matrix(term.arguments[0]) if term.arguments else matrix

    def _differentials(self, t: float, x: Array) -> Callable[[Differential], Array]:
        drift = "stratonovich_drift" if self._stratonovich else "drift"

        @cache
        def derivative(name: str, dt: int, dx: int) -> Array:
            return self._problem.field(name, dt, dx)(np.float64(t), x)

        known: dict[Differential, Array] = {}

        def value(tree: Differential) -> Array:
            for node in reversed(list(tree.nodes())):
                if node not in known:
                    name = "diffusion" if node.field else drift
                    result = derivative(name, node.dt, len(node.arguments))
                    result = result[:, node.field - 1] if node.field else result
                    result = result.swapaxes(0, 1) if node.transposed else result
                    for argument in node.arguments:
                        result = np.einsum("...kp,kp->...p", result, known[argument])
                    known[node] = result
            return known[tree]

        return value

    def on_paths(self, sources: Sequence[Source]) -> Array:
        """Their values at some states that the solution visits, (sources, times, d, paths)."""
        evaluate = self.compiled(sources)
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.stack([evaluate(t, x) for t, x in self._visited], 1))

    def pruned(self, sources: Sequence[Source]) -> list[Source]:
        """Each source without its terms that vanish along the solution; empty if their sum does."""
        terms = list(dict.fromkeys(term for source in sources for term in source))
        if not terms:
            return [{} for _ in sources]
        problem = self._problem
        b, *columns = self.on_paths([{term: 1.0} for term in [Differential(1), *terms]])
        values = dict(zip(terms, columns, strict=True))
        # Finite differences leave noise where a derivative should vanish.
        differenced = not problem.symbolic and self._matrices is None
        floor, cancelled = (1e-7 * np.abs(b).max(), 1e-5) if differenced else (0.0, 1e-9)
        result: list[Source] = []
        for source in sources:
            kept = {term: c for term, c in source.items() if np.abs(values[term]).max() > floor}
            parts = np.array([c * values[term] for term, c in kept.items()])
            shows = kept and np.abs(parts.sum(0)).max() > cancelled * np.abs(parts).max()
            result.append(kept if shows else {})
        return result

    @cached_property
    def _visited(self) -> list[tuple[float, Array]]:
        """Times and states on a few paths of the solution."""
        problem, stops = self._problem, 8
        noise = NoiseSource(stream(0, "test points"), problem.noises, 16)
        with np.errstate(all="ignore"):
            states = Splitting(problem, 16).advance(0.0, noise.draw(problem.T / 64, 64), stops)
        # Stiff paths blow up at this step size; the start and its surroundings then stand in.
        start = problem.x0[:, None] * np.linspace(0.9, 1.1, 16)
        tame = np.abs(states).max(1, keepdims=True) < 1e4 * (1 + np.abs(start).max())
        states = np.where(tame, states, start)
        return [(problem.T * (n + 1) / stops, x) for n, x in enumerate(states)]


def pullback(problem: SDE) -> Callable[[float, Array, float, Array, Array], Array]:
    """(t, x, dt, dW, rows) -> rows times the derivative of the solution's step about (t, x).

    `rows` is (d, outputs, paths). The derivative is exp(G) to second order, with G Stratonovich's.
    """
    matrices = matrices_of(problem)
    transposed = [] if matrices is None else [m.T for m in (matrices.stratonovich, *matrices.B)]

    def pull(t: float, x: Array, dt: float, dW: Array, rows: Array) -> Array:
        if matrices is None:
            G = dt * problem.field("stratonovich_drift", dx=1)(np.float64(t), x)
            G += np.einsum("ijkp,jp->ikp", problem.field("diffusion", dx=1)(np.float64(t), x), dW)

        def times(y: Array) -> Any:
            if matrices is None:
                return np.einsum("irp,ikp->krp", y, G)
            flat = y.reshape(len(y), -1)
            total = ((dt * transposed[0]) @ flat).reshape(y.shape)
            for matrix, push in zip(transposed[1:], dW, strict=True):
                total += (matrix @ flat).reshape(y.shape) * push
            return total

        return rows + times(rows + 0.5 * times(rows))

    return pull
