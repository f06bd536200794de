"""`sdeverify report`: show a saved record again."""

from pathlib import Path
from typing import Annotated

import typer

from sdeverify.cli.commands._output import (
    HtmlOption,
    JsonOption,
    JunitOption,
    MarkdownOption,
    VerboseOption,
    finish,
)
from sdeverify.report.outputs import Outputs


def report(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A record saved with --json.")],
    html: HtmlOption = None,
    json: JsonOption = None,
    junit: JunitOption = None,
    markdown: MarkdownOption = None,
    verbose: VerboseOption = False,
) -> None:
    """Show a saved run again, and exit with the status of its verdict."""
    from sdeverify.core import storage

    run = storage.read(file)
    wanted = {"json": json, "html": html, "junit": junit, "markdown": markdown}
    finish(run, Outputs(wanted, [file]), verbose)
