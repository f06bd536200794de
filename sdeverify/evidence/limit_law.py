"""The ladder for a limit law: more paths or finer steps, until the errors' distribution decides.

One look can show that a law holds. A law is rejected only when a fresh look at finer steps finds
again that it is off, since the error's next term can look like a wrong law.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from sdeverify.core.records import Check, Verdict
from sdeverify.evidence.refinement import refine
from sdeverify.stats.distribution import Judgement, Reading, Whitened
from sdeverify.stats.distribution_figures import normality_figures

STEPS, PATHS = 256, 4096  # of a first look: enough to decide, unless the next term is large


@dataclass(frozen=True)
class Window:
    steps: int
    paths: int

    @property
    def sizes(self) -> tuple[int, ...]:
        """The step counts to compare, from coarse to fine."""
        return (self.steps // 16, self.steps // 4, self.steps)


@dataclass(frozen=True, kw_only=True)
class LawLook:
    window: Window
    judgement: Judgement | None = None  # None if paths blew up or the law is zero
    whitened: Whitened | None = None  # at the finest steps

    @property
    def reading(self) -> Reading | None:
        return self.judgement.reading if self.judgement else None

    def record(self, problem: str, verdict: Verdict, summary: str, **more: Any) -> Check:
        figures = normality_figures(self.whitened, self.window.steps) if self.whitened else ()
        values = self.judgement.values if self.judgement else {}
        seen = Check("limit-law", problem, verdict, summary, figures=figures, values=values)
        return replace(seen, samples=self.window.paths, **more)


Seen = TypeVar("Seen", bound=LawLook)


def settle_law(
    first: Window,
    look: Callable[[Window, list[Seen]], Seen],
    wishes: Callable[[list[Seen]], Iterable[Window]],
    work: Callable[[Window], float],
    allowance: float,
    max_looks: float = math.inf,
    persists: Callable[[Seen, Seen], bool] = lambda before, last: True,
) -> tuple[Verdict, Seen]:
    """The verdict and the last look, by `refine`.

    `persists` is what else a family asks of the last two looks before it rejects a law.
    """

    def verdict(looks: list[Seen]) -> Verdict:
        last = looks[-1]
        coarser = {seen.reading for seen in looks if seen.window.steps < last.window.steps}
        if last.reading == "wrong" and coarser & {"wrong", "unsettled"} and persists(*looks[-2:]):
            return "fail"
        return "pass" if last.reading == "holds" else "inconclusive"

    def while_undecided(looks: list[Seen]) -> Iterable[Window]:
        return wishes(looks) if verdict(looks) == "inconclusive" else ()

    looks = refine(first, look, while_undecided, work, allowance, max_looks)
    return verdict(looks), looks[-1]
