"""A few steps of a BDSDE scheme from the exact solution, at step sizes far below the ladder's.

What a start-up gets wrong happens once, and may be as large as the global error. So may the error
of Z, which is made anew in each step. What every step gets wrong adds up: strong order p needs it
to have mean-square order p + ½ and mean order p + 1, and weak order p needs moments right to order
p + 1. That part is the difference between a run and a longer one, with the same beginning and end.
Even a one-step scheme is run for several, as each step reads the Z of the one before.

The noise repeats after a few steps, so that means need few quadrature nodes. A memory fades, and a
grid may be too coarse, so a term counts only if a longer run on a finer grid finds it again.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sdeverify.core import catalogue
from sdeverify.core.arrays import Array
from sdeverify.core.records import WORST_FIRST, Check, Defect
from sdeverify.core.settings import Settings
from sdeverify.evidence.probe import LocalError, Sensor, powers_below, probe
from sdeverify.families.bdsde.checks.roots import fading_steps
from sdeverify.families.bdsde.checks.study import sample_points
from sdeverify.families.bdsde.claims.suites import periodic_problems
from sdeverify.families.bdsde.declaration import FORWARD_ORDER, TIME_CLAIMS, BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.equations.generic import solved_generic
from sdeverify.families.bdsde.equations.numeric import numeric
from sdeverify.families.bdsde.equations.terms import Terms, words_of
from sdeverify.families.bdsde.simulation.sweep import exact_state, sweep
from sdeverify.families.bdsde.simulation.traits import Trial, end_sweep, forward_class, fourier_mesh
from sdeverify.families.bdsde.simulation.view import Equation, Path
from sdeverify.noise.brownian import Sampled
from sdeverify.noise.quadrature import Axis, Values, gauss_hermite
from sdeverify.noise.sparse_rule import SparseRule
from sdeverify.noise.streams import stream
from sdeverify.stats.powers import ROUNDED, Resolution
from sdeverify.symbolic import two_sided

# Without noise, errors have only whole powers of h, and high ones show only at the longer steps.
STEPS = {"noisy": 2.0 ** -np.arange(7, 21), "quiet": 2.0 ** -np.arange(4, 17)}
SAMPLES = 12
# By the highest power of h that must be absent: the bound on a coefficient that counts as none.
# Up to h³ it is below a slip of 0.1%. At h⁴, round-off leaves it near 1% of a true term.
NOTHING = {2.5: 1e-3, 3.0: 1e-3, 3.5: 0.1, 4.0: 1e-2, 4.5: 0.5}
SMALLEST = ROUNDED / 2  # the same for lower powers, where a true term may be as small as 0.01
BLURRED = 10  # from h² on, the long noisy runs of a scheme with a history are so much less sharp


class Run(NamedTuple):
    margin: int  # steps without noise at each end, in which a start-up ends and a memory fades
    blocks: int  # in a run that shows the start-up
    nodes: int  # for each dB
    points: tuple[int, int]  # along each axis, in one and in two dimensions


RUNS = (Run(1, 1, 4, (39, 11)), Run(3, 3, 6, (43, 13)), Run(24, 8, 8, (47, 15)))
RUNS_WITH_MEMORY = (Run(6, 1, 4, (39, 11)), Run(12, 2, 6, (43, 13)), Run(36, 3, 8, (47, 15)))
# By whether there is a memory: the period of the noise, which covers the steps that one step may
# read, and the steps in a block. A scheme may do something every few steps, so that is 12.
PERIOD_AND_BLOCK = {False: (2, 2), True: (6, 12)}
_LONGEST_MARGIN = 200
_UNEXPLAINED = 1e-3  # the share of an error that its named terms may leave


def _problems(scheme: BDSDEScheme) -> list[BDSDE]:
    """They are periodic, analytic and solved exactly."""
    # The generic one shows all that the first does, and a g that depends on z.
    names = [name for name in periodic_problems(scheme)[1:] if name != "bdsde_g_of_z"]
    problems = [solved_generic(scheme.g, forward_class(scheme)), *map(catalogue.find, names)]
    if max((scheme.orders("strong") | scheme.orders("weak")).values()) > FORWARD_ORDER:
        # Its higher terms are smaller beside those of the claimed order, so slips show sooner.
        problems.insert(0, catalogue.find(periodic_problems(scheme)[0]))
    return problems


def sensors(scheme: BDSDEScheme, claim: str, seed: int) -> Iterator[Sensor]:
    for problem in _problems(scheme):
        yield partial(_Probe(scheme, problem, seed).errors_at, claim)


def probe_checks(scheme: BDSDEScheme, problem: None, settings: Settings) -> list[Check]:
    """For each order in time, the worst of the problems."""
    problems = _problems(scheme)
    probe_on = cache(lambda problem: _Probe(scheme, problem, settings.seed))
    fading = cache(lambda: fading_steps(scheme, catalogue.find(periodic_problems(scheme)[0])))
    checks = []
    with np.errstate(all="ignore"):
        for claim in scheme.orders("strong") | scheme.orders("weak"):
            found = []
            for each in problems:
                check = probe_on(each).check(claim)
                if check.verdict != "pass" and probe_on(each).outlast(fading()):
                    check = probe_on(each).check(claim)
                found.append(check)
                if found[-1].verdict == "fail":
                    break
            worst = min(found, key=lambda c: (WORST_FIRST.index(c.verdict), c.order or 0))
            checks.append(replace(worst, problem=None) if worst.verdict == "pass" else worst)
    return checks


class _Probe:
    def __init__(self, scheme: BDSDEScheme, problem: BDSDE, seed: int) -> None:
        self.scheme, self.problem, self.seed = scheme, problem, seed
        self.mesh = cache(
            lambda run: fourier_mesh(scheme, problem, run.points[problem.dimension - 1])
        )
        trial = Trial(scheme, fourier_mesh(scheme, problem, 9))
        self.is_quiet = problem.is_plain and trial.ignores_noise()
        self.remembers = trial.remembers()
        self.runs: tuple[Run, ...] = RUNS_WITH_MEMORY if self.remembers else RUNS
        self.period, self.block = PERIOD_AND_BLOCK[self.remembers]
        self.steps = STEPS["quiet" if self.is_quiet else "noisy"]
        rng = stream(seed, "probe", problem.name)
        self.B_next = rng.uniform(-1.5, 1.5, (problem.noises, 1 if self.is_quiet else SAMPLES))
        # A step with a history may know the start of a sweep by its time.
        self.end = problem.T * (1 if self.remembers else rng.uniform(0.5, 0.8))
        self.pathwise, self.moments = cache(self._pathwise), cache(self._moments)

    def outlast(self, fading: int) -> bool:
        """Lengthen the runs, if a start-up's error fades so slowly that it looks like a term."""
        if fading <= self.runs[-1].margin or self.runs[-1].margin == _LONGEST_MARGIN:
            return False
        if fading > _LONGEST_MARGIN:  # it cannot be outlasted, but shows as a term that changes
            self.runs = (self.runs[0], self.runs[0]._replace(margin=_LONGEST_MARGIN))
        else:
            self.runs = tuple(run._replace(margin=fading + run.margin) for run in self.runs)
        return True

    def _sampled(self, axis: Axis) -> Array:
        return stream(self.seed, "probe noise", *axis).standard_normal(self.B_next.shape[1:])

    def _path(self, h: float, end: float, turns: list[int], value: Values, B_next: Array) -> Path:
        """`turns` has each step's place in the period as it is taken, or −1 for no noise."""
        noises, paths = B_next.shape

        def normals(name: str, count: int) -> Array:
            table = np.zeros((self.period + 1, count, paths))
            for turn, index in itertools.product(range(self.period), range(count)):
                table[turn, index] = value(Axis(name, index, step=turn))
            return table[turns[::-1]]

        noise = Sampled(h, len(turns), noises, paths, normals, terms=2)
        return Path(noise, B_next - noise.dW.sum(0), end - h * len(turns), np.zeros(B_next.shape))

    def _errors(
        self, run: Run, end: float, margin: int, steps: int, value: Values, B_next: Array
    ) -> tuple[Array, Array]:
        """The errors at the last two times, and the solution: (h, 2, 1 + d, points, paths)."""
        mesh, middle = self.mesh(run), [n % self.period for n in range(steps)]
        turns = [-1] * margin + middle + [-1] * (0 if self.is_quiet else margin)
        to_region = mesh.interpolation_to(sample_points(self.problem))
        levels = []
        for h in self.steps[self.steps * (len(turns) + 1) < end]:
            path = self._path(h, end, turns, value, B_next)
            start = exact_state(self.problem, path, path.steps, mesh.x)
            states = sweep(self.scheme, mesh, path, start)
            found = np.array([np.vstack([y[None], z]) for n, y, z in states if n < 2])
            true = exact_state(self.problem, path, (1, 0), mesh.x)
            levels.append([to_region(found - true), to_region(true)])
            if self.remembers:
                end_sweep(self.scheme, mesh, path.paths)
        too_long = np.full((len(self.steps) - len(levels), *np.shape(levels[0])), np.nan)
        errors, true_values = np.concatenate([too_long, levels]).swapaxes(0, 1)
        return errors, true_values

    def _measured(self, part: str, run: Run, measure: Callable[[float, int, int], Array]) -> Array:
        """`measure` takes (end, margin, steps), and gives (h, 2, 1 + d, points, any)."""
        if part == "start":
            ends = dict.fromkeys([self.end, self.problem.T])
            return np.concatenate(
                [measure(end, 0, run.blocks * self.block) for end in ends], axis=1
            )
        short, long = (measure(self.end, run.margin, k * self.block)[:, 1:] for k in (1, 2))
        return (long - short) / self.block

    def _pathwise(self, part: str, run: Run) -> Array:
        value = cache(self._sampled)

        def measure(end: float, margin: int, steps: int) -> Array:
            return self._errors(run, end, margin, steps, value, self.B_next)[0]

        return self._measured(part, run, measure)

    def _moments(self, part: str, run: Run) -> Array:
        """The mean errors of the first three powers, along the last axis."""
        rule = self._rule(run.nodes)
        value, B_next = cache(rule.values()), self.B_next[:, :1].repeat(len(rule.weights), axis=1)

        def measure(end: float, margin: int, steps: int) -> Array:
            error, true = self._errors(run, end, margin, steps, value, B_next)
            powers = [
                error,
                error * (2 * true + error),
                error * (3 * true * (true + error) + error**2),
            ]
            return np.stack([each @ rule.weights for each in powers], axis=-1)

        return self._measured(part, run, measure)

    def _rule(self, nodes: int) -> SparseRule:
        """It is exact below h³. The last normal of dQ enters a mean only above that."""
        noises = 0 if self.is_quiet else self.problem.noises
        counts = {"legendre0": noises, "legendre1": noises, "area": math.comb(noises, 2)}
        axes = [
            Axis(name, index, step=turn)
            for turn in range(self.period)
            for name, count in counts.items()
            for index in range(count)
        ]
        strong, weak = (max(self.scheme.orders(m).values(), default=0) for m in ("strong", "weak"))
        pairs = [
            (a, b)
            for a, b in itertools.combinations(axes, 2)
            if max(strong, weak) > 1
            and (a.name == b.name == "legendre0" or (noises > 1 and a.step == b.step))
        ]
        rules = {axis: gauss_hermite(nodes if axis.name == "legendre0" else 2) for axis in axes}
        return SparseRule.of(rules, pairs)

    def _resolution(self, highest: float) -> Resolution:
        is_blurred = self.remembers and not self.is_quiet and highest >= 2
        return Resolution(nothing=NOTHING.get(highest, SMALLEST) * (BLURRED if is_blurred else 1))

    def errors_at(self, claim: str, steps: Array | None) -> list[LocalError]:
        """With nothing kept of what the scheme has done."""
        other = copy.copy(self)
        other.steps = self.steps if steps is None else steps
        other.pathwise, other.moments = cache(other._pathwise), cache(other._moments)
        return other.errors(claim)

    def errors(self, claim: str) -> list[LocalError]:
        (mode, variable), claimed = TIME_CLAIMS[claim], self.scheme.claims[claim]
        own = slice(0, 1) if variable == "Y" else slice(1, None)
        # Z is a derivative of Y, and so has all that adds up in Y.
        adding = slice(None) if claim == "strong Z" else slice(0, 1)

        def local(name: str, loss: float, table: Callable[..., Array], kept: slice) -> LocalError:
            def measure(rule: int) -> Array:
                values = table("growth" if loss else "start", self.runs[rule])
                flat = values[:, :, adding if loss else own, :, kept].reshape(len(self.steps), -1)
                return flat / math.sqrt(flat.shape[1])

            highest = powers_below(claimed + loss)
            resolution = self._resolution(highest)
            return LocalError(name, loss, self.steps, measure, highest, len(self.runs), resolution)

        first, every = "start-up" if variable == "Y" else "Z", slice(None)
        if mode == "weak" and not self.is_quiet:
            errors = [
                local("moment", 1.0, self.moments, every),
                local(f"{first} moment", 0.0, self.moments, every),
            ]
            if (highest := errors[0].highest) in NOTHING:  # below it, the mean alone is sharper
                mean = local("mean", 1.0, self.moments, slice(0, 1))
                errors.append(replace(mean, excused=[highest], resolution=self._resolution(2)))
        else:
            errors = [
                local("mean-square", 0.5, self.pathwise, every),
                local("mean", 1.0, self.moments, slice(0, 1)),
                local(first, 0.0, self.pathwise, every),
            ]
        return errors

    def check(self, claim: str) -> Check:
        kind, claimed = f"{TIME_CLAIMS[claim].mode}-probe", self.scheme.claims[claim]
        check, (growth, *_) = probe(kind, self.problem.name, claim, claimed, self.errors(claim))
        if check.verdict == "fail" and claim == "strong Y" and growth.is_exact:
            return replace(check, defects=self._defects(growth.leading.power))
        return check

    def _defects(self, power: float) -> tuple[Defect, ...]:
        """The few terms of the expansion, if there are such, that make up one step's error."""
        problem, v, mesh = self.problem, self.problem.variables, self.mesh(self.runs[-1])
        if self.remembers or problem.noises > 1 or power not in (0, 0.5, 1, 1.5):
            return ()
        rows = []
        for h in 2.0 ** -np.arange(11, 16):
            path = self._path(h, self.end, [0], self._sampled, self.B_next)
            start, true = exact_state(problem, path, (1, 0), mesh.x)
            *_, (_, y, _) = sweep(self.scheme, mesh, path, start.copy())
            rows.append((y - true[0]) / h**power)
        table = np.array(rows)
        for k in range(1, len(table)):  # Richardson's step removes the next power of √h
            table = table[1:] + (table[1:] - table[:-1]) / (2 ** (k / 2) - 1)
        state = Equation(mesh, path.final, False).arguments(
            self.end, self.B_next, start[0], start[1:]
        )
        terms = Terms(problem, state, lambda axes: mesh.derivative(start[0], axes))
        unit = self._path(1.0, self.end, [0], self._sampled, self.B_next).increments
        words = words_of(round(2 * power), 1)
        formulas = [two_sided.integral(word, v) for word in words]
        values = numeric([two_sided.dt, *v.dB, *v.dZ], formulas)(1.0, unit.dW[0], unit.dZ[0])
        return terms.defects(0, table[0], dict(zip(words, values, strict=True)), _UNEXPLAINED)
