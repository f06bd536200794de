"""The probe: orders from single steps of a black box, at step sizes down to 2⁻²⁴.

Local mean-square order p₂ and local mean order p₁ give strong order min(p₂ − ½, p₁ − 1), by
Milstein's fundamental theorem. Moments of the increment that are right to order p give weak order
p − 1. Means are taken by quadrature, and a fault counts only if two finer rules agree on it.
"""

import math
from functools import cache, partial

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import SchemeError
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.evidence.probe import LocalError, not_probed, probe
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.local import LocalSolution
from sdeverify.families.sde.simulation.stepper import Stepper, posed
from sdeverify.families.sde.simulation.transition import Transition
from sdeverify.noise.brownian import LEGENDRE_TERMS
from sdeverify.noise.increment import Increment
from sdeverify.noise.quadrature import Axis, NoQuadrature, draw, realise
from sdeverify.noise.streams import stream

STEPS = 2.0 ** -np.arange(3, 25)
_SAMPLES = 24  # of the noise at each point, the same for every step size
_WEAK_REACH = 3.0
_RULES = 4
# A step may branch on the state, so it is tried at both signs, and at a small and a large size.
# None is at 0, where `abs` and `maximum` have their kinks.
_REGIONS = np.array([(0.5, 1.6), (-1.6, -0.5), (0.1, 0.3), (-3.5, -2.5)])


def probe_checks(scheme: Scheme, problem: SDE, settings: Settings) -> list[Check]:
    """One check for each order claimed. The problem's coefficients must be analytic."""
    problem = posed(scheme, problem)
    claims = {claim: order for claim in ("strong", "weak") if (order := scheme.claims.get(claim))}
    try:
        step = _Probe(Stepper(scheme, problem), settings.seed)
    except NoQuadrature as reason:
        return [
            not_probed(f"{claim}-probe", problem.name, claim, claimed, str(reason))
            for claim, claimed in claims.items()
        ]
    return [
        probe(f"{claim}-probe", problem.name, claim, claimed, step.errors(claim, claimed))[0]
        for claim, claimed in claims.items()
    ]


class _Probe:
    def __init__(self, stepper: Stepper, seed: int) -> None:
        self._stepper, self._seed, problem = stepper, seed, stepper.problem
        rng = stream(seed, "probe", problem.name)
        self._t = rng.uniform(0.05, 0.95)
        low, high = _REGIONS.T
        self._x = low + (high - low) * rng.random((problem.states, len(_REGIONS)))
        self._x[:, 2:] *= rng.choice([-1, 1], (problem.states, 1))
        self._transition = Transition(stepper, self._t, self._x[:, 0])
        self._solutions = [LocalSolution(problem, self._t, x) for x in self._x.T]
        self._epsilon = stepper.traits.epsilon
        self._moment_errors = cache(self._measure_moments)

    def errors(self, claim: str, claimed: float) -> list[LocalError]:
        problem, epsilon = self._stepper.problem, self._epsilon
        reach = LocalSolution.reach(problem)

        def moments(count: int | None, rule: int) -> Array:
            return self._moment_errors(rule)[:, :count].reshape(len(STEPS), -1)

        def on_paths(rule: int) -> Array:
            return self._require_finite(np.array([self._path_errors(h, reach) for h in STEPS]))

        if claim == "weak":
            highest = min(max(claimed + 0.5, _WEAK_REACH), _WEAK_REACH + 0.5)
            return [
                LocalError("moment", 1.0, STEPS, partial(moments, None), highest, _RULES, epsilon)
            ]
        mean = partial(moments, problem.states)
        return [
            LocalError("mean-square", 0.5, STEPS, on_paths, reach, epsilon=epsilon),
            LocalError("mean", 1.0, STEPS, mean, reach + 0.5, _RULES, epsilon),
        ]

    def _path_errors(self, h: float, order: float) -> Array:
        points = len(self._solutions)
        x = np.repeat(self._x, _SAMPLES, axis=1)
        path, extra = realise(
            h, self._stepper.problem.noises, x.shape[1], self._noise, LEGENDRE_TERMS
        )
        with np.errstate(all="ignore"):
            moved = self._stepper.step(self._t, x.copy(), path, 0, extra) - x
        w = Increment(path, 0, extra)
        true = [s.increment(h, w, order)[:, :_SAMPLES] for s in self._solutions]
        return (moved - np.hstack(true)).ravel() / math.sqrt(points * _SAMPLES)

    def _noise(self, axis: Axis) -> Array:
        values = draw(axis, _SAMPLES, stream(self._seed, "probe noise", *axis))
        return np.tile(values, len(self._solutions))

    def _measure_moments(self, refinement: int) -> Array:
        """(len(STEPS), moments, points)."""
        powers = self._solutions[0].powers
        errors = []
        for h in STEPS:
            states, weights = self._transition.outcomes(self._t, self._x, h, refinement)
            with np.errstate(all="ignore"):
                moved = states - self._x[..., None]
                table = np.cumprod([np.ones_like(moved), *[moved] * powers.max()], axis=0)
                found = [math.prod(table[p, range(len(p))]) @ weights for p in powers]
            errors.append(found - np.transpose([s.moments(h) for s in self._solutions]))
        return self._require_finite(np.array(errors))

    def _require_finite(self, errors: Array) -> Array:
        if not np.isfinite(errors[len(STEPS) // 2 :]).all():
            raise SchemeError(
                f"{self._stepper.scheme.name} on {self._stepper.problem.name} gave NaN or infinity "
                f"in one short step from one of the states {self._x.T.round(2).tolist()}"
            )
        return errors
