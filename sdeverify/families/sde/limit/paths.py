"""A scheme's errors on simulated paths, beside the mean and covariance that laws predict for each.

The solution is stored on its way forward. Then the derivative of each output with respect to the
state at earlier times is carried backwards, and weighs the laws' sources. That costs a few vectors
a step, whatever the number of states, and is the delta method too: Newton (1983), Theorem 3.2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.sde.equations.bilinear import Bilinear
from sdeverify.families.sde.limit.law import Law
from sdeverify.families.sde.limit.sources import Sources, pullback
from sdeverify.families.sde.simulation.reference import Exact, Splitting
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.brownian import Brownian, Source
from sdeverify.noise.chain import ChainSource, chain_of
from sdeverify.noise.widened import WidenedSource
from sdeverify.symbolic.fields import finite_difference

MAX_OUTPUTS = 6  # more are replaced by _SKETCHED random combinations, drawn anew for each path
_SKETCHED = 2
_STRIDE = 4  # steps for each node of an integral in dt
_HELD_VALUES = 2**22
_CACHED_VALUES = 2**13


@dataclass(frozen=True)
class Sample:
    errors: Array  # solution less scheme, (levels, outputs, paths)
    mean: Array  # of error/h^order under each law, (laws, outputs, paths)
    covariance: Array  # (laws, outputs, outputs, paths)
    ends: Array  # W at T/2 and at T, (2, m, paths)
    solution: Array  # the outputs at T, (outputs, paths)
    weights: Array  # of the paths in an expectation


@dataclass(frozen=True)
class Experiment:
    stepper: Stepper
    laws: Sequence[Law]
    of: Callable[[Array], Array] | None  # (d, paths) -> (outputs, paths)
    measure: str
    spread: float = 1.0  # of W(T), for importance sampling

    def sample(
        self, sizes: Sequence[int], refinement: int, paths: int, rng: np.random.Generator
    ) -> Sample:
        """`sizes` are step counts, coarse to fine; the reference's is `refinement` times more."""
        problem = self.stepper.problem
        held = _HELD_VALUES // (sizes[-1] * max(problem.states, refinement * problem.noises**2))
        chunk = max(64, min(held, _CACHED_VALUES // problem.states))
        counts = [len(part) for part in np.array_split(np.arange(paths), -(-paths // chunk))]
        with np.errstate(all="ignore"):
            chunks = [self._chunk(sizes, refinement, count, rng) for count in counts]
        return Sample(
            *(np.concatenate([getattr(c, f.name) for c in chunks], -1) for f in fields(Sample))
        )

    def reference_share(self, steps: int, refinement: int, rng: np.random.Generator) -> float:
        """Roughly the reference's error over the scheme's, on a few paths."""
        problem, paths = self.stepper.problem, 96
        source = self._source(rng, paths)
        path = source.draw(problem.T / (steps * refinement), steps * refinement)
        with np.errstate(all="ignore"):
            fine, rough = (Splitting(problem, paths, k).advance(0.0, path, 1)[0] for k in (1, 2))
            states = [fine, rough, self._final(path.coarsened(steps), source)]
            fine, rough, found = (self.of(x) if self.of else x for x in states)
            gap, error = (np.median(np.linalg.norm(x - fine, axis=0)) for x in (rough, found))
            return float(np.nan_to_num(gap / (2 ** Splitting.order(problem) - 1) / error))

    def _source(self, rng: np.random.Generator, paths: int) -> WidenedSource:
        problem = self.stepper.problem
        if self.measure == "chain":
            matrices = Bilinear.of(problem)
            chain = chain_of(problem.name, matrices.A, matrices.B, problem.x0)
            return ChainSource(rng, chain, paths, self.spread)
        return WidenedSource(rng, problem.noises, paths, self.spread)

    def _final(self, path: Brownian, source: Source) -> Array:
        start = np.tile(self.stepper.problem.x0[:, None], path.paths)
        return self.stepper.run(0.0, start, path, source.extra)[-1]

    def _chunk(
        self, sizes: Sequence[int], refinement: int, paths: int, rng: np.random.Generator
    ) -> Sample:
        problem, steps = self.stepper.problem, sizes[-1]
        source = self._source(rng, paths)
        path = source.draw(problem.T / (steps * refinement), steps * refinement)
        exact = problem.solution
        reference = Exact(exact, problem.noises, paths) if exact else Splitting(problem, paths)
        states = [np.tile(problem.x0[:, None], paths), *reference.advance(0.0, path, steps)]
        output, rows = self._outputs(states[-1], rng)
        solution = output(states[-1])
        errors = [solution - output(self._final(path.coarsened(n), source)) for n in sizes]
        mean, covariance = self._predict(states, path.coarsened(steps), rows)
        ends = np.cumsum(path.coarsened(2).dW, axis=0)
        path.release()
        return Sample(np.array(errors), mean, covariance, ends, solution, source.weights)

    def _outputs(
        self, x: Array, rng: np.random.Generator
    ) -> tuple[Callable[[Array], Array], Array]:
        """What is measured of a final state, and its derivative at x, (d, outputs, paths)."""
        of = self.of or (lambda y: y)
        count, paths = of(x).shape
        if count <= MAX_OUTPUTS:
            weights = np.multiply.outer(np.eye(count), np.ones(paths))
        else:  # these keep the mean-square error
            weights = rng.standard_normal((count, _SKETCHED, paths)) / np.sqrt(_SKETCHED)

        def output(y: Array) -> Array:
            return np.einsum("krp,kp->rp", weights, of(y))

        if self.of is None:
            return output, weights
        return output, finite_difference(lambda t, y: output(y), False, 1)(0, x).swapaxes(0, 1)

    def _predict(self, states: list[Array], path: Brownian, rows: Array) -> tuple[Array, Array]:
        problem, dt = self.stepper.problem, path.dt
        pull, (_, outputs, paths) = pullback(problem), rows.shape
        mean = np.zeros((len(self.laws), outputs, paths))
        covariance = np.zeros((len(self.laws), outputs, outputs, paths))
        compilers = [(Sources(problem, law.calculus).compiled, law) for law in self.laws]
        driven = [build(law.driven) if any(law.driven) else None for build, law in compilers]
        timed = [build([law.drift, *law.fresh]) for build, law in compilers]
        for n in reversed(range(path.steps)):
            t, x, dW = n * dt, states[n], path.dW[n]
            for k, evaluate in enumerate(driven):
                if evaluate:
                    push = sum(value * dW[j] for j, value in enumerate(evaluate(t, x)))
                    mean[k] += np.einsum("irp,ip->rp", rows, push)
            rows = pull(t + dt / 2, (x + states[n + 1]) / 2, dt, dW, rows)
            for k, evaluate in enumerate(timed if n % _STRIDE == _STRIDE // 2 else ()):
                seen = np.einsum("irp,sip->srp", rows, np.array(evaluate(t, x)))
                mean[k] += _STRIDE * dt * seen[0]
                covariance[k] += _STRIDE * dt * np.einsum("sap,sbp->abp", seen[1:], seen[1:])
        return mean, covariance
