"""Where a command sends its run: the terminal, the files that were asked for, the exit status."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from sdeverify.report.outputs import Outputs

if TYPE_CHECKING:
    from sdeverify.core.results import Run

EXIT_STATUS = {"pass": 0, "fail": 1, "inconclusive": 3}

HtmlOption = Annotated[
    Path | None, typer.Option("--html", metavar="DIR", help="Write a report to DIR/index.html.")
]
JsonOption = Annotated[
    Path | None, typer.Option("--json", metavar="FILE", help="Save the record of the run.")
]
JunitOption = Annotated[
    Path | None, typer.Option("--junit", metavar="FILE", help="Write JUnit XML, a test a scheme.")
]
MarkdownOption = Annotated[
    Path | None, typer.Option("--markdown", metavar="FILE", help="Write a job summary.")
]
VerboseOption = Annotated[
    bool, typer.Option("--verbose", "-v", help="Show the evidence for passes too.")
]
TargetsArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="PATH | BUILT_IN_NAME",
        help="Files, folders, FILE.py::name or built-in schemes. Without any: the schemes of "
        "[tool.sdeverify], or else all built-ins.",
        show_default=False,
    ),
]


def finish(run: Run, outputs: Outputs, verbose: bool, notes: Sequence[str] = ()) -> NoReturn:
    """Show the run, write the files and exit with the status of its verdict."""
    from sdeverify.report import terminal

    terminal.show(run, verbose=verbose)
    for note in notes:
        terminal.say(note)
    for line in outputs.write(run):
        terminal.say(line)
    raise typer.Exit(EXIT_STATUS[run.verdict])
