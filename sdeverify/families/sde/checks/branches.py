"""The branches that a step has for what the generic problems do not show it.

On degenerate equations it is simply probed again. Large states and coefficients are the same
equation in other units, so there its moves are compared with those in the usual units. Where they
part is the onset of a branch. A truncation whose onset recedes as the step falls is no fault.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import SchemeError
from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.evidence.branches import GROSS, ORDINARY, Endless, clipped_noise, onset_if_fixed
from sdeverify.evidence.probe import powers_below
from sdeverify.families.sde.checks.many_steps import BLOCK, ManySteps
from sdeverify.families.sde.checks.one_step import SAMPLES
from sdeverify.families.sde.checks.probe import generic_frame, probed, worst_of
from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.derived import DEGENERATE, Degenerate, Frame, Framed
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.local import LocalSolution
from sdeverify.families.sde.simulation.precision import DOUBLE
from sdeverify.families.sde.simulation.site import Site
from sdeverify.families.sde.simulation.stepper import Stepper, posed
from sdeverify.noise.quadrature import draw
from sdeverify.noise.streams import stream


class Units(NamedTuple):
    """A way to show the same equation at another size."""

    frame: Callable[[Frame, float], Frame]
    blur: float  # the share of the size by which a finite difference in the state gets worse


_STRETCHED = Units(lambda frame, size: replace(frame, stretch=1 + size), 0.01)
_UNITS = {
    "states above {:.3g}": Units(lambda frame, size: replace(frame, offset=size), 1),
    "states below −{:.3g}": Units(lambda frame, size: replace(frame, offset=-size), 1),
    "coefficients of about {:.2g} or more": _STRETCHED,
    "rates of about {:.2g} or more": Units(lambda frame, size: replace(frame, speed=1 + size), 0),
}
# A solver's times start at 0, so only a step can be shown a late one.
_STEP_UNITS = {"times after {:.3g}": Units(lambda frame, size: replace(frame, clock=size), 0)}
_BILINEAR_UNITS = {"states of about {:.2g} or more": _STRETCHED}
# Steps take shortcuts for what is nearly zero too. These are probed at the usual step sizes.
_FAINT = {"faint drift and slopes": (2e3, 2.5e-7), "faint noise": (1.0, 1e-7)}  # stretch, speed
_SIZES = (7.0, 60.0, 400.0, 2500.0, 2e4, 1e7)
_SECOND_DIFFERENCES = 1e3  # the largest size at which those survive; terms above h¹ may need them
# A difference in a coefficient counts from this, times the size: finite differences lose as much.
_SLACK = {True: 2e-5, False: 1e-3}  # by whether it computes in double precision
_CLEARANCE = 80  # times the round-off
_LONGEST_STEP = 2.0**-7


def branch_checks(scheme: Scheme, problem: SDE, settings: Settings) -> list[Check]:
    stepper = Stepper(scheme, posed(scheme, problem))
    found = list(_degenerate(stepper, settings.seed)) if scheme.equation == "any" else []
    extremes = _Extremes(stepper, settings.seed)
    checks = []
    for claim, claimed in scheme.orders.items():
        check = Check("", problem.name, "pass", "", claim, claimed)
        faults = [each for each in found if each.claim == claim and each.verdict != "pass"]
        for order, text in extremes.faults(claim, claimed):
            faults.append(replace(check, verdict="fail", summary=text, order=order))
        summary = f"no branch is wrong, at states and coefficients up to {extremes.reach:.0e}"
        check = worst_of(faults or [replace(check, summary=summary)])
        checks.append(replace(check, kind=f"{claim}-branch-probe"))
    return checks


def _degenerate(stepper: Stepper, seed: int) -> Iterator[Check]:
    scheme, base = stepper.scheme, stepper.problem
    frame = generic_frame(base, stream(seed, "branches"))
    problems: list[SDE] = [Degenerate(base, case, scheme.calculus) for case in DEGENERATE]
    for case, (stretch, speed) in _FAINT.items():
        problems.append(Framed(base, replace(frame, stretch=stretch, speed=speed), case))
    for problem in problems:
        other = Stepper(scheme, problem)
        # A simple equation can hide the precision.
        other.traits = replace(other.traits, epsilon=stepper.traits.epsilon)
        yield from probed(other, seed, brief=True)


class _Extremes:
    def __init__(self, stepper: Stepper, seed: int) -> None:
        self._stepper, self._seed = stepper, seed
        self._frame = frame = generic_frame(stepper.problem, stream(seed, "branches"))
        self._solution = LocalSolution(stepper.problem, frame.start, frame.origin)
        self._steps = BLOCK if stepper.traits.has_memory else 1
        self._site = Site(stepper, frame)
        self._usual, self._observed = self._runs(frame), cache(self._observe)
        self._slack = _SLACK[stepper.traits.epsilon == DOUBLE]
        self._noise = cache(lambda axis: draw(axis, SAMPLES, stream(seed, "branches", *axis)))
        self.reach = _SIZES[-1]  # the largest size at which the step could be run
        units = _UNITS if stepper.scheme.whole_path else _UNITS | _STEP_UNITS
        units = units if stepper.scheme.equation == "any" else _BILINEAR_UNITS
        self._suspects = {text: each for text, each in units.items() if self._differs(each)}

    def _runs(self, frame: Frame) -> ManySteps:
        return ManySteps(Site(self._stepper, frame), self._solution, self._seed, uneven=False)

    def _observe(self, name: str, units: Units | None, size: float, h: float) -> Array:
        runs = self._runs(units.frame(self._frame, size)) if units else self._usual
        if name == "mean-square":
            return runs.moves(h, self._steps, self._noise, SAMPLES) / math.sqrt(SAMPLES)
        moments = runs.moments(h, self._steps, self._usual.rule(self._steps, 4, self._steps == 1))
        return moments[: self._stepper.problem.states] if name == "mean" else moments

    def _gap(self, name: str, units: Units, size: float, h: float) -> float:
        """Between what the step does in these units and in the usual ones."""
        if size > self.reach:
            return 0.0
        usual = self._observed(name, None, 0.0, h)
        try:
            gap = float(np.linalg.norm(self._observed(name, units, size, h) - usual))
        except SchemeError as error:
            if size <= ORDINARY and not isinstance(error.__cause__, Endless):
                raise
            gap = math.nan
        else:
            gap = math.inf if size <= ORDINARY and not math.isfinite(gap) else gap
        if math.isnan(gap):
            self.reach = max(each for each in (1.0, *_SIZES) if each < size or each == 1)
            return 0.0
        return gap / self._steps

    def _differs(self, units: Units) -> bool:
        """Most steps do just the same in all units, and need no closer look."""
        round_off = _CLEARANCE * self._stepper.traits.epsilon
        gap = partial(self._gap, "mean-square", units, h=_LONGEST_STEP / self._steps)
        return any(gap(size) > round_off * max(size, 1) for size in _SIZES)

    def faults(self, claim: str, claimed: float) -> Iterator[tuple[float, str]]:
        """The order that each leaves, and where it is."""
        if self._stepper.scheme.cancelled:
            claimed = min(self._stepper.scheme.cancelled)
        losses = {"moment": 1.0} if claim == "weak" else {"mean-square": 0.5, "mean": 1.0}
        if claim == "strong" and (clip := clipped_increments(self._site)):
            yield 0.0, clip
        for text, units in self._suspects.items():
            for name, loss in losses.items():
                for power in np.arange(0.5, powers_below(claimed + loss) + 0.25, 0.5):
                    if onset := self._fixed_onset(name, units, power):
                        summary = (
                            f"at {text.format(onset)}, however short the step, the local {name} "
                            f"order is {power:g} or less, and needs {claimed + loss:g}"
                        )
                        yield max(float(power) - loss, 0.0), summary
                        break

    def _fixed_onset(self, name: str, units: Units, power: float) -> float | None:
        """The size from which a term of this power is wrong, if that does not depend on h."""
        h = self._shortest_step(power)
        if h > 2 * _LONGEST_STEP:  # round-off hides the power
            return None
        is_wrong = partial(self._is_wrong, name, units, power)
        sizes = [size for size in _SIZES if power <= 1 or size < _SECOND_DIFFERENCES]
        wrong = next((size for size in sizes if is_wrong(h, size)), None)
        if wrong is None or (power > 0.5 and self._recedes_later(name, units, power, wrong)):
            return None
        return onset_if_fixed(is_wrong, h, wrong)

    def _shortest_step(self, power: float) -> float:
        """At which the slack in a term of that power is still clear of round-off."""
        shortest = (_CLEARANCE * self._stepper.traits.epsilon / self._slack) ** (1 / power)
        return 2.0 ** math.ceil(math.log2(shortest))

    def _is_wrong(self, name: str, units: Units, power: float, h: float, size: float) -> bool:
        traits = self._stepper.traits
        slack = self._slack if power > 0.5 else self._slack / 10  # no difference enters there
        blurred = size * units.blur if power <= 1 else size  # higher terms have differences in time
        allowed = slack * max(blurred, 20) * h**power
        allowed += (traits.rounding(1) - traits.rounding(0)) * max(size * units.blur, 1)
        if not traits.repeatable:  # its own noise: the probe of its terms has to judge that
            allowed += _CLEARANCE * self._gap(name, units, 0.0, h)
        return self._gap(name, units, size, h) > allowed

    def _recedes_later(self, name: str, units: Units, power: float, size: float) -> bool:
        """Whether a whole term of a lower power is wrong here, as was judged at a shorter step."""
        h = self._shortest_step(power)
        if self._gap(name, units, size, h) > GROSS * h ** (power - 0.5):
            return True
        in_the_noise = self._gap("mean-square", units, size, h) > GROSS * h**0.5
        return in_the_noise and not self._is_wrong(
            "mean-square", units, 0.5, self._shortest_step(0.5), size
        )


def clipped_increments(site: Stepper, distance: float = 0.0) -> str | None:
    """`distance` is the size of the state that the step sees, in the site's units."""
    steps = BLOCK if site.traits.has_memory else 1

    def moves(h: float, sizes: Array) -> Array:
        normals, start = np.r_[0, sizes], np.zeros((site.problem.states, 1 + len(sizes)))
        ends = site.on_axes(start, h, steps, lambda axis: normals * (axis.name == "legendre0"))
        moved = ends[:, 1:] - ends[:, :1]
        round_off = site.traits.epsilon * (distance + np.abs(ends).max())
        return moved * (np.abs(moved[:, 0]).max() > _CLEARANCE**2 * round_off)

    return clipped_noise(moves) if site.traits.repeatable else None
