"""The branches that a backward step has for what the generic problems do not show it.

It is shown one equation in other units: with a large Y, at other times, and with f or g scaled to
nothing. A few very short steps must then do as they do in the usual units, in the terms up to dt.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import SchemeError
from sdeverify.core.records import Check, Verdict
from sdeverify.core.settings import Settings
from sdeverify.evidence.branches import (
    COARSER,
    ORDINARY,
    Endless,
    clipped_noise,
    onset_if_fixed,
)
from sdeverify.families.bdsde.declaration import TIME_CLAIMS, BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE
from sdeverify.families.bdsde.simulation.traits import Trial, fourier_mesh
from sdeverify.families.bdsde.simulation.units import ORIGIN, NotShown, Units, states_in

_STEP, _POINTS, _USUAL = 2.0**-24, 15, Units()
_SIZES = (7.0, 60.0, 400.0, 1e4)
_TIMES = (*np.arange(1, 64, 2) / 64, 3.0, 12.0, 200.0)  # exact in binary, as the steps are
_DEGENERATE = (("f", Units(f=0), Units(f=1e-5)), ("g", Units(g=0), Units(g=1e-6)))
_SLACK = 2e-4  # in a coefficient, or in Z; a finite difference may lose as much
_NORMALS = np.array([1.0, -1.0, 1.9, -0.3])  # the first two give a step's mean


def branch_checks(scheme: BDSDEScheme, problem: BDSDE, settings: Settings) -> list[Check]:
    runs, checks = _Runs(scheme, problem), []
    for claim, claimed in (scheme.orders("strong") | scheme.orders("weak")).items():
        verdict: Verdict = "pass"
        summary = f"no branch is wrong, at Y and Z up to {_SIZES[-1]:.0e}"
        if runs.differ(claim, _STEP, Units(stretch=1.01)):
            verdict, summary = "inconclusive", "round-off, or noise of its own, hides its branches"
        elif fault := next(runs.faults(claim), None):
            verdict, summary = "fail", fault
        kind = f"{TIME_CLAIMS[claim].mode}-branch-probe"
        checks.append(Check(kind, problem.name, verdict, summary, claim, claimed))
    return checks


class _Runs:
    def __init__(self, scheme: BDSDEScheme, problem: BDSDE) -> None:
        self._scheme, self._problem = scheme, problem
        self._mesh = fourier_mesh(scheme, problem, _POINTS)
        self._remembers = Trial(scheme, self._mesh).remembers()
        self._steps = max(scheme.history + 2, 6) if self._remembers else 2
        self._ends = cache(self._run)

    def _run(self, h: float, units: Units, normals: Array = _NORMALS) -> Array:
        return states_in(units, self._scheme, self._mesh, h, self._steps, normals)[-1]

    def differ(self, claim: str, h: float, units: Units, usual: Units = _USUAL) -> bool:
        try:
            coarse, fine = (self._gaps(claim, step, units, usual) for step in (h, h / COARSER))
        except SchemeError as error:
            is_excused = isinstance(error.__cause__, Endless | NotShown)
            if abs(units.stretch) <= ORDINARY and not is_excused:
                raise
            return False
        # Richardson's step removes the next power of √h, in which steps may differ.
        limits = fine + (fine - coarse) / (COARSER**0.5 - 1)
        return not np.abs(limits).max() <= _SLACK * self._steps / 2

    def _gaps(self, claim: str, h: float, units: Units, usual: Units) -> Array:
        """In the coefficients that the claim fixes."""
        (mode, variable), claimed = TIME_CLAIMS[claim], self._scheme.claims[claim]
        y, z = self._ends(h, units) - self._ends(h, usual)
        if units.origin == 0:  # the last step comes once, so it may be of a lower order
            gaps = [y / h**0.5 if claimed > 0.5 and mode == "strong" else y]
        elif mode == "strong" and claimed > 0.5 and usual.g == 1:
            gaps = [y / h]
        else:
            gaps = [y / h**0.5, y[:, :2].mean(axis=1) / h]
        gaps += [z[:, :2].mean(axis=1)] if variable == "Z" else []
        return np.concatenate([gap.ravel() for gap in gaps])

    def faults(self, claim: str) -> Iterator[str]:
        differ = partial(self.differ, claim)

        for sign in (1, -1):

            def is_wrong(h: float, size: float, sign: int = sign) -> bool:
                return differ(h, Units(stretch=sign * (1 + size)))

            wrong = next((size for size in _SIZES if is_wrong(_STEP, size)), None)
            if wrong and (onset := onset_if_fixed(is_wrong, _STEP, wrong)):
                yield (
                    f"it goes wrong once Y and Z are {sign * (1 + onset):.2g} times those of this "
                    "problem, however short the step"
                )
        if self._scheme.history or not self._remembers:  # else it may know its start by the time
            for time in (*_TIMES, 0.0):
                if differ(_STEP, Units(origin=time), Units(origin=ORIGIN)):
                    yield f"its steps to t = {time:.2g} and to t = {ORIGIN} differ on the same data"
        for name, none, faint in _DEGENERATE:
            if differ(_STEP, none, faint):
                yield f"its step for {name} = 0 is not the limit of that for a small {name}"
        is_noisy = self._scheme.g != "zero" and TIME_CLAIMS[claim].mode == "strong"
        if is_noisy and (clip := clipped_noise(self._moves)):
            yield clip

    def _moves(self, h: float, sizes: Array) -> Array:
        y = self._run(h, _USUAL, np.r_[0, sizes])[0]
        return y[:, 1:] - y[:, :1]
