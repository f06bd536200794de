"""`sdeverify report`: show a saved record again."""

from pathlib import Path
from typing import Annotated

import typer

from sdeverify.cli.commands import _output
from sdeverify.report.outputs import Outputs


def report(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A record saved with --json.")],
    html: _output.HtmlOption = None,
    json: _output.JsonOption = None,
    junit: _output.JunitOption = None,
    markdown: _output.MarkdownOption = None,
    verbose: _output.VerboseOption = False,
) -> None:
    """Show a saved run again, and exit with the status of its verdict."""
    from sdeverify.core import storage

    run = storage.read(file)
    wanted = {"json": json, "html": html, "junit": junit, "markdown": markdown}
    _output.finish(run, Outputs(wanted, [file]), verbose)
