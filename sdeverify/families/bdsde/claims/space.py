"""`space=p`: the order in the grid's spacing, at a fixed dt."""

from collections.abc import Sequence

from sdeverify.core.claims import ClaimKind, Obligation, whole_runs
from sdeverify.families.bdsde.checks.ladders import spatial_ladder
from sdeverify.families.bdsde.declaration import BDSDEScheme
from sdeverify.families.bdsde.equations.bdsde import BDSDE


def obligations(scheme: BDSDEScheme, claim: str, given: Sequence[BDSDE]) -> list[Obligation]:
    """The study needs a periodic problem whose σ varies, so it takes none of the user's."""
    return whole_runs(spatial_ladder, ["bsde_1d" if scheme.g == "zero" else "bdsde_1d"], given=[])


SPACE = ClaimKind.order("space", "spatial", obligations)
