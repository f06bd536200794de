"""One step of a BDSDE scheme from the exact solution, at step sizes far below the ladder's.

Errors of Y add up over the steps, so strong order p needs local mean-square order p + ½ and local
mean order p + 1, and weak order p needs moments right to order p + 1. Z is made anew in each
step, and needs order p. These conditions are necessary, not sufficient: the probe can fail a
scheme for a slip too small for the ladder to see, but it passes none without the ladder.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import sympy as sp

from sdeverify.core import catalogue
from sdeverify.core.arrays import Array
from sdeverify.core.records import WORST_FIRST, Check, Defect
from sdeverify.core.settings import Settings
from sdeverify.evidence.probe import LocalError, not_probed, powers_below, probe
from sdeverify.families.bdsde.claims.suites import periodic_problems
from sdeverify.families.bdsde.declaration import TIME_CLAIMS, BDSDEScheme
from sdeverify.families.bdsde.equations import expansion
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.simulation.grid import Grid, Mesh
from sdeverify.families.bdsde.simulation.sweep import exact_state, sweep
from sdeverify.families.bdsde.simulation.view import BackwardNoise, Equation, Expectation, Path
from sdeverify.noise.brownian import Sampled
from sdeverify.noise.quadrature import lattice
from sdeverify.noise.streams import stream
from sdeverify.symbolic import two_sided
from sdeverify.symbolic.indices import degree

STEPS = 2.0 ** -np.arange(4, 19)
SAMPLES = 16
HIGHEST = 3.0  # the local order beyond which round-off hides a term
_GRIDS = {1: Grid(points=41, nodes=8), 2: Grid(points=13, nodes=5)}  # exact to round-off
_NORMALS = ("legendre0", "legendre1", "area", "square")  # behind dB, dZ, the area and dQ
_NODES = ((5, 2, 2, 2), (9, 4, 3, 3))  # for each of those, in two quadrature rules


def probe_checks(scheme: BDSDEScheme, problem: None, settings: Settings) -> list[Check]:
    """For each order in time, the worst of the problems: periodic, analytic and solved exactly."""
    probes = [
        _Probe(scheme, catalogue.find(name), settings.seed) for name in periodic_problems(scheme)
    ]
    checks = []
    with np.errstate(all="ignore"):
        is_one_step = all(each.is_one_step_method() for each in probes)
        for claim, claimed in (scheme.orders("strong") | scheme.orders("weak")).items():
            if is_one_step:
                found = [each.check(claim) for each in probes]
                worst = min(found, key=lambda c: (WORST_FIRST.index(c.verdict), c.order or 0))
                checks.append(replace(worst, problem=None) if worst.verdict == "pass" else worst)
            else:
                kind = f"{TIME_CLAIMS[claim].mode}-probe"
                reason = "the step remembers earlier calls, or draws its own noise"
                checks.append(not_probed(kind, None, claim, claimed, reason))
    return checks


class _Probe:
    def __init__(self, scheme: BDSDEScheme, problem: BDSDE, seed: int) -> None:
        self.scheme, self.problem = scheme, problem
        self.mesh = Mesh(problem, _GRIDS[problem.dimension])
        rng = stream(seed, "probe", problem.name)
        self.end = problem.T * rng.uniform(0.3, 0.8)
        self.B_next = rng.uniform(-1.5, 1.5, (problem.noises, SAMPLES))
        self.samples = {
            name: rng.standard_normal((self._count(name), SAMPLES)) for name in _NORMALS
        }
        self.pathwise, self.moments = cache(self._pathwise), cache(self._moments)

    def _count(self, name: str) -> int:
        return math.comb(self.problem.noises, 2) if name == "area" else self.problem.noises

    def _path(self, h: float, normals: dict[str, Array], B_next: Array) -> Path:
        shape = normals["legendre0"].shape
        noise = Sampled(h, 1, shape[0], shape[1], lambda name, _: normals[name][None], terms=2)
        return Path(noise, B_next - noise.dW[0], self.end - h, np.zeros(shape))

    def _step(self, path: Path) -> tuple[Array, Array]:
        """The scheme's Y and Z, and the true ones: each (1 + d, points, paths)."""
        true, start = (exact_state(self.problem, path, n, self.mesh.x) for n in (0, 1))
        *_, (_, y, z) = sweep(self.scheme, self.mesh, path, start)
        return np.concatenate([y[None], z]), true

    def is_one_step_method(self) -> bool:
        path, flat = self._path(STEPS[0], self.samples, self.B_next), self.scheme.noise == "1d"
        first = self._step(path)[0][0]
        eq, E = Equation(self.mesh, path.final, flat), Expectation(self.mesh, path.dt, flat)
        for _ in range(2):
            y, *z = exact_state(self.problem, path, 1, self.mesh.x)
            arguments = (y, z[0] if flat else np.array(z), path.dt, BackwardNoise(path, 0, flat), E)
            again = self.scheme(eq, path.origin, *arguments)[0]
        return np.allclose(first, again, rtol=1e-13, atol=1e-13, equal_nan=True)

    def _pathwise(self) -> Array:
        """(steps, 1 + d, points, samples)."""
        steps = (self._step(self._path(h, self.samples, self.B_next)) for h in STEPS)
        return np.array([found - true for found, true in steps])

    def _moments(self, rule: int) -> Array:
        """The mean errors of the first two powers, (steps, 1 + d, points, 2), by quadrature."""
        nodes = dict(zip(_NORMALS, _NODES[rule], strict=True))
        names = [name for name in _NORMALS for _ in range(self._count(name))]
        rules = [np.polynomial.hermite_e.hermegauss(nodes[name]) for name in names]
        values, weights = (lattice(part) for part in zip(*rules, strict=True))
        normals = {name: values[np.array(names) == name] for name in _NORMALS}
        weight = weights.prod(axis=0) / weights.prod(axis=0).sum()
        steps = (self._step(self._path(h, normals, self.B_next[:, :1])) for h in STEPS)
        return np.array(
            [np.stack([(a - b) @ weight, (a**2 - b**2) @ weight], -1) for a, b in steps]
        )

    def check(self, claim: str) -> Check:
        (mode, variable), claimed = TIME_CLAIMS[claim], self.scheme.claims[claim]
        adds_up = variable == "Y"
        part = slice(0, 1) if adds_up else slice(1, None)

        def local(name: str, loss: float, table: Callable[[int], Array], rules: int) -> LocalError:
            def measure(rule: int) -> Array:
                flat = table(rule)[:, part].reshape(len(STEPS), -1)
                return flat / math.sqrt(flat.shape[1])

            loss = loss if adds_up else 0.0
            highest = min(powers_below(claimed + loss), HIGHEST)
            return LocalError(name, loss, STEPS, measure, highest, rules)

        if mode == "weak":
            errors = [local("moment", 1.0, self.moments, len(_NODES))]
        else:
            errors = [local("mean-square", 0.5, lambda rule: self.pathwise(), 1)]
            if adds_up:
                errors.append(
                    local("mean", 1.0, lambda rule: self.moments(rule)[..., :1], len(_NODES))
                )
        check, (first, *_) = probe(f"{mode}-probe", self.problem.name, claim, claimed, errors)
        if check.verdict == "fail" and mode == "strong" and adds_up and first.is_exact:
            return replace(check, defects=self._defects(first.leading.power))
        return check

    def _defects(self, power: float) -> tuple[Defect, ...]:
        """The few terms of the expansion, if there are such, that make up the leading error."""
        problem = self.problem
        if problem.dimension > 1 or problem.noises > 1 or problem.g_uses_z or power > 1.5:
            return ()
        table = self.pathwise()[-8:-3, 0] / STEPS[-8:-3, None, None] ** power
        for k in range(1, len(table)):  # Richardson's step removes the next power of √h
            table = table[1:] + (table[1:] - table[:-1]) / (2 ** (k / 2) - 1)
        error, terms = table.ravel(), self._terms(power)
        columns = np.reshape([values.ravel() for *_, values in terms], (-1, error.size)).T
        units = columns / np.linalg.norm(columns, axis=0)
        chosen: list[int] = []
        rest = error
        for _ in range(min(3, len(terms))):
            chosen.append(int(np.abs(rest @ units).argmax()))
            slips = np.linalg.lstsq(columns[:, chosen], error)[0]
            rest = error - columns[:, chosen] @ slips
            if np.linalg.norm(rest) < 0.001 * np.linalg.norm(error):
                sizes = np.abs(slips) * np.linalg.norm(columns[:, chosen], axis=0)
                return tuple(
                    Defect(
                        terms[i][0], f"{round(terms[i][1] + slip, 4) + 0:.4g}", f"{terms[i][1]:g}"
                    )
                    for i, slip, size in zip(chosen, slips, sizes, strict=True)
                    if size > 0.01 * sizes.max()
                )
        return ()

    def _terms(self, power: float) -> list[tuple[str, float, Array]]:
        """Each term of size h^power that this problem shows: name, coefficient and values."""
        path = self._path(STEPS[0], self.samples, self.B_next)
        eq, w = Equation(self.mesh, path.final, flat=True), BackwardNoise(path, 0, flat=True)
        y, z = exact_state(self.problem, path, 1, self.mesh.x)
        known = {"y": y, "z": z, "dt": path.dt, "dB": w.dB, "dZ": w.dZ}

        def value(symbol: sp.Symbol) -> Array:
            found = (
                known[symbol.name]
                if symbol.name in known
                else getattr(eq, expansion.attribute_of(symbol.name))
            )
            return found(self.end, w.B_next, y, z) if callable(found) else found

        terms = []
        for word, coefficient in expansion.TwoSidedExpansion(1.5).terms.value.items():
            for term in sp.Add.make_args(coefficient) if degree(word) == 2 * power else ():
                number, monomial = term.as_coeff_Mul()
                product = monomial * two_sided.integral(word, self.problem.variables)
                symbols = list(product.free_symbols)
                values = sp.lambdify(symbols, product)(*map(value, symbols)) / path.dt**power
                name = f"{monomial}*{expansion.integral_name(word)}" if word else str(monomial)
                if np.any(values):
                    terms.append((name.replace("**", "^").replace("*", "·"), float(number), values))
        return terms
