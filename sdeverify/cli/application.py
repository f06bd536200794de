"""The `sdeverify` command: gathers the modules of `commands`, and turns errors into messages."""

from __future__ import annotations

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, NoReturn

import typer

from sdeverify.core.errors import InputError
from sdeverify.core.version import VERSION
from sdeverify.execution.guard import sigterm_as_ctrl_c
from sdeverify.report.text import printable

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
NO_VERDICT = 2
DEBUG = "SDEVERIFY_DEBUG"


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with sigterm_as_ctrl_c(), _collecting_seldom():
            _application()(args=arguments, prog_name="sdeverify")
    except Exception as error:
        if os.environ.get(DEBUG):
            raise
        if isinstance(error, InputError):
            _refuse(str(error))
        _refuse(
            f"sdeverify stopped on an unexpected {type(error).__name__}: {error}\n"
            f"No verdict was reached. Run it again with {DEBUG}=1 for the traceback."
        )


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Imports make a million objects that all stay, and Python would scan them again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.freeze()  # and back: they now count as old, so no collection is due at once
        gc.unfreeze()
        gc.set_threshold(*usual)


def _refuse(message: str) -> NoReturn:
    for line in f"Error: {message}".split("\n"):
        print(printable(line, sys.stderr.encoding), file=sys.stderr)
    raise SystemExit(NO_VERDICT)


def _application() -> typer.Typer:
    # Plain help starts faster, and leaves [brackets] in help texts and errors alone.
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    application.callback()(_options)
    commands = importlib.import_module(f"{__package__}.commands")
    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            loaded = importlib.import_module(f"{commands.__name__}.{module.name}")
            application.command(module.name.replace("_", "-"))(getattr(loaded, module.name))
    return application


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sdeverify {VERSION}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Verify the convergence orders of numerical schemes for stochastic equations.

    Exit status: 0 pass, 1 fail, 2 bad usage or input, 3 inconclusive.
    """
