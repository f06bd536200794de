"""`sdeverify list`: the schemes with their claims, and the problems of the catalogue."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

from sdeverify.cli.commands._output import EXIT_STATUS, TargetsArgument
from sdeverify.project import config


def list(
    targets: TargetsArgument = None,
    built_in: Annotated[
        bool, typer.Option("--built-in", help="The built-in schemes, whatever the settings say.")
    ] = False,
) -> None:
    """Show the schemes that the gate would check, with their claims.

    Without an argument, show the built-in problems too.
    """
    from sdeverify.project import discovery
    from sdeverify.report import terminal, text

    found, unloadable = discovery.discover(targets or (() if built_in else config.read().targets()))
    rows = [
        (
            entry.name,
            entry.scheme.family.title,
            ", ".join(text.claim(*claim) for claim in entry.scheme.claims.items()) or "no claim",
            entry.scheme.scope,
        )
        for entry in found
    ]
    terminal.listing(("Scheme", "Family", "Claims", "For"), rows)
    for file in unloadable:
        terminal.say(f"{file.target} cannot be imported: {file.cause}")
    if not targets:
        terminal.say("")
        terminal.listing(("Problem", "Type", "About"), problem_rows())
    raise typer.Exit(EXIT_STATUS["fail" if unloadable else "pass"])


def problem_rows() -> Iterator[Sequence[str]]:
    """From the builders' docstrings, as building every problem would take many seconds."""
    import inspect

    from sdeverify.core.catalogue import builders

    # Within a module they stay in order, as one description may refer to the one before.
    for name, build in sorted(
        builders().items(), key=lambda item: item[1].__module__, reverse=True
    ):
        kind = inspect.signature(build).return_annotation
        about = " ".join((inspect.getdoc(build) or "").partition("\n\n")[0].split())
        yield name, getattr(kind, "__name__", str(kind)), about
