"""The order of errors that were computed elsewhere, from a file or from arrays."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from sdeverify.core import files
from sdeverify.core.errors import InputError
from sdeverify.core.records import Check, Health, Level, Verdict, order_text
from sdeverify.core.results import Result
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder_record import power_text
from sdeverify.families.table.reading.columns import Choices, label, lay_out
from sdeverify.families.table.reading.file import Table, from_arrays, load
from sdeverify.families.table.reading.levels import Levels, gather
from sdeverify.stats.fit import Fit
from sdeverify.stats.table_fit import GAP, fit_table
from sdeverify.stats.verdict import TABLE, Reading, read

_CONVERGENCE = "convergence"
_VERDICTS: dict[Reading, Verdict] = {"holds": "pass", "short": "fail", "diverges": "fail"}
_LIMITS = Health(
    "only a table",
    "It shows one problem at these steps. It cannot name a faulty term, see a fault that shows at "
    "smaller steps, or check the reference solution.",
    "Gate the scheme itself for that.",
)


def fit(
    h: Any = None,
    errors: Any = None,
    *,
    N: Any = None,
    stderr: Any = None,
    order: float | None = None,
    norm: float = 2,
    name: str | None = None,
) -> Result:
    """Fit the order of errors computed elsewhere, and judge it against `order`.

    Give step sizes `h` or step counts `N`, (levels,). `errors` is (levels,), or (levels, paths) for
    the L^norm size over shared paths, or a dictionary of such arrays by name. `stderr` has the form
    of `errors`. Without `order`, errors that converge pass. `fit(path)` reads a table's file.
    """
    if isinstance(h, str | os.PathLike) and errors is None and N is None and stderr is None:
        result = fit_file(Path(h), order, Choices(), norm)
        return replace(result, name=name or result.name)
    _require_settings(order, norm)
    if (h is None) == (N is None) or errors is None:
        raise InputError("Give the errors, and either step sizes h or step counts N.")
    columns = _named(errors)
    spreads = {} if stderr is None else _named(stderr)
    step = "h" if N is None else "N"
    if not columns or {step, "path"} & set(columns) or (spreads and set(spreads) != set(columns)):
        raise InputError(f"errors needs names other than {step} and path, and stderr the same.")
    spreads = {f"stderr of {key}": spreads[key] for key in columns if spreads}
    choices = Choices(
        step if N is None else None, None if N is None else step, list(columns), list(spreads)
    )
    try:
        arrays = {step: h if N is None else N, **columns, **spreads}
        table = from_arrays(arrays, step=step)
        return _judge(table, name or "table", order, choices, norm)
    except InputError as error:
        # The options of the command line are of no use to this caller.
        cause = str(error).split(". ")[0].removesuffix(".")
        raise InputError(f"Cannot fit these arrays: {cause}. Correct or remove it.") from None


def _named(columns: Any) -> dict[str, Any]:
    if isinstance(columns, Mapping):
        return {str(key): value for key, value in columns.items()}
    return {"error": columns}


def fit_file(
    path: Path,
    order: float | None,
    choices: Choices,
    norm: float = 2,
    skip: Sequence[int] = (),
    encoding: str | None = None,
) -> Result:
    _require_settings(order, norm)
    try:
        return _judge(load(path, skip, encoding), path.name, order, choices, norm)
    except InputError as error:
        raise InputError(f"{files.shown(path)}: {error}") from None


def _require_settings(order: float | None, norm: float) -> None:
    Settings.parse(norm=norm)
    if order is not None and not (isinstance(order, Real) and 0 < order < math.inf):
        raise InputError(f"The order must be a number above 0, such as 0.5; got {order!r}.")


def _judge(table: Table, name: str, order: float | None, choices: Choices, norm: float) -> Result:
    layout = lay_out(table, choices)
    levels = gather(table, layout, norm)
    step = (
        label(table, layout.step) if table.names[layout.step] else "N" if layout.is_count else "h"
    )
    claimed = None if order is None else float(order)
    checks = [_check(levels, column, step, layout.is_count, claimed) for column in levels.estimates]
    notes = [Health("how it was read", note, "") for note in table.notes]
    checks[-1] = replace(checks[-1], health=(*checks[-1].health, *notes, _LIMITS))
    claims = {_CONVERGENCE: True} if claimed is None else dict.fromkeys(levels.estimates, claimed)
    result = Result(name, claims, (), family="table", scope="the table's problem")
    return result.with_needed("the errors fall as claimed", *checks)


def _check(levels: Levels, column: str, step: str, is_count: bool, claimed: float | None) -> Check:
    estimate, resolutions = levels.estimates[column], levels.resolutions
    fitted = fit_table(1 / resolutions if is_count else resolutions, estimate)
    reading = read(fitted, claimed, GAP, TABLE)
    low, high = fitted.order.interval
    summary = (
        f"order {fitted.order.value:.2f} [{low:.2f}, {high:.2f}] over {step} = "
        f"{power_text(resolutions[fitted.dropped])}…{power_text(resolutions[-1])}"
    )
    if reading == "diverges":
        summary += ", the errors do not fall as the step shrinks"
    elif reading == "short" and claimed is not None:
        summary += f", needs {order_text(claimed)}"
    points = zip(resolutions, estimate.errors, estimate.relative_stderr, strict=True)
    return Check(
        kind="table",
        problem=column,
        verdict=_VERDICTS.get(reading, "inconclusive"),
        summary=summary,
        claim=_CONVERGENCE if claimed is None else column,
        claimed=claimed,
        order=fitted.order.value,
        interval=(low, high),
        quantity=column,
        resolution=step,
        is_count=is_count,
        samples=levels.paths,
        levels=tuple(
            Level(float(at), float(error), float(error * relative), i >= fitted.dropped)
            for i, (at, error, relative) in enumerate(points)
        ),
        health=tuple(_health(fitted, reading, bool(estimate.covariance.any()))),
    )


def _health(fitted: Fit, reading: Reading, known: bool) -> Iterator[Health]:
    last = f"The slope between the two finest levels is {fitted.finest.value:.2f}"
    if fitted.dropped:
        yield Health(
            "coarse levels left out",
            f"The coarsest {fitted.dropped} did not follow the finer levels.",
            "Check that the scheme is stable there.",
        )
    if reading == "stalls":
        yield Health(
            "convergence slows",
            f"{last}: a floor under the errors, or a term of lower order.",
            "Use a finer reference and more paths, then add finer levels.",
        )
    elif reading == "bending":
        yield Health("not yet asymptotic", f"{last}, and has not settled.", "Add finer levels.")
    elif fitted.bend:
        yield Health("bent line", f"{last}; the order is the slopes' limit.", "")
    if reading == "noisy":
        yield Health(
            "wide interval",
            "The table does not rule out a lower order."
            + ("" if known else " With no standard errors, only its scatter shows its noise."),
            "Add levels or paths." if known else "Add levels, paths or standard errors.",
        )
