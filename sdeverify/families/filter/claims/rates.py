"""`step=1`, `samples=0.5` and the like: how the error falls as one resolution grows."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from sdeverify.core import catalogue
from sdeverify.core.claims import ClaimKind, Obligation, Task
from sdeverify.families.filter.checks.branches import branch_checks, outlier_checks, sampled_kinds
from sdeverify.families.filter.checks.rate import default_problems, rate_checks
from sdeverify.families.filter.claims.suites import elsewhere, on_models
from sdeverify.families.filter.declaration import Filter, Rate
from sdeverify.families.filter.equations.chain import as_model

_WORN = "as its weights wear down"
_BRANCHES = {  # by the kind of model
    "discrete": [
        (branch_checks, "spreading_map", _WORN),
        (outlier_checks, "faint_sensor", "after an outlier"),
    ],
    "diffusion": [(branch_checks, "spreading_flow", _WORN)],
}


def read(rates: Mapping[str, Rate]) -> dict[str, float | bool]:
    return {
        claim: True if isinstance(rate.order, str) else float(rate.order)
        for claim, rate in rates.items()
    }


def obligations(scheme: Filter, claim: str, given: Sequence[Any]) -> list[Obligation]:
    rate = scheme.rates[claim]
    defaults = rate.problems or default_problems(scheme, rate)
    covered = [model for model in given if _covers(rate, defaults, model)]
    check = partial(rate_checks, claim, is_given=bool(covered))
    found = on_models(check, defaults, covered, given)
    for kind in sampled_kinds(scheme, rate, defaults):
        for branches, model, text in _BRANCHES.get(kind, []):
            check = partial(branches, claim)
            tasks = [Task("ladder", partial(elsewhere, check) if given else check, model)]
            key, text = f"branches/{model}", f"it stays right {text}, on {model}"
            found.append(Obligation(key, text, [] if covered else tasks, waivable=bool(covered)))
    return found


def _covers(rate: Rate, defaults: Sequence[Any], model: Any) -> bool:
    """Whether the rate is claimed on a user's model."""
    if rate.fixed or (rate.applies and not rate.applies(model)):
        return False
    return any(model.kind == as_model(catalogue.find(own)).kind for own in defaults)


RATES = ClaimKind("rates", read, obligations)
