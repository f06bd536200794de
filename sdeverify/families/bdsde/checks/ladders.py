"""The ladders of a BDSDE scheme. Those for Y and for Z share their simulations."""

from dataclasses import replace

from sdeverify.core.records import Check
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Target, climb
from sdeverify.families.bdsde.checks.study import TimeErrors, space_study
from sdeverify.families.bdsde.declaration import TIME_CLAIMS, BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE


def strong_ladder(scheme: BDSDEScheme, problem: BDSDE, settings: Settings) -> list[Check]:
    when = "over the region, " + ("largest over time" if settings.uniform else "at t = 0")
    targets = []
    for claim, order in scheme.orders("strong").items():
        label = f"{TIME_CLAIMS[claim].variable} {when}"
        targets.append(Target("strong-ladder", claim, order, claim, settings.norm, label=label))
    sampler = TimeErrors(scheme, problem, settings)
    if problem.dimension == 1 and problem.exact is not None:
        study = sampler.study(1024, looks=24 if problem.period else 64)
    else:  # paths cost more, so the levels are coarser
        study = sampler.study(768, looks=12, first=0)
    return climb(study, targets, settings)


def weak_ladder(scheme: BDSDEScheme, problem: BDSDE, settings: Settings) -> list[Check]:
    targets = []
    for claim, order in scheme.orders("weak").items():
        label = f"{TIME_CLAIMS[claim].variable} and its square"
        targets.append(Target("weak-ladder", claim, order, claim, None, gap=1, label=label))
    # The bias sinks into the noise at fine steps, so the ladder starts at the coarsest.
    sampler = TimeErrors(scheme, problem, replace(settings, uniform=False))
    return climb(sampler.study(8192, looks=24, first=0), targets, settings)


def spatial_ladder(scheme: BDSDEScheme, problem: BDSDE, settings: Settings) -> list[Check]:
    label, order = "Y over the region, at a fixed time step", scheme.claims["spatial"]
    target = Target("spatial-ladder", "spatial", order, "spatial", gap=1, label=label)
    return climb(space_study(scheme, problem), [target], settings)
