"""Where a scheme is declared, and the line that checks it again."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sdeverify.core import catalogue, files
from sdeverify.core.catalogue import built_ins
from sdeverify.core.declaration import Verifiable
from sdeverify.core.errors import InputError
from sdeverify.core.settings import Settings
from sdeverify.project import config

GATE = "sdeverify gate"


def command(target: str, problems: Sequence[str], settings: Settings) -> str:
    """The gate's command for one scheme, with whatever undoes the project's own settings."""
    try:
        project = config.read()
    except (InputError, OSError):  # the gate itself will say what is wrong
        project = config.Config(Path())
    words = [f"./{target}" if target.startswith("-") else target]
    words += [word for name in problems for word in ("--problem", name)]
    alone = " --no-baseline" if "baseline" in project.table else ""
    return f"{GATE} {shlex.join(words)} {settings.flags(project.settings())}{alone}"


def with_baseline(line: str, baseline: Path) -> str:
    """A replay line that repeats the comparison too, if it is a command of the gate."""
    if not line.startswith(GATE):
        return line
    return f"{line.removesuffix(' --no-baseline')} --baseline {shlex.quote(files.shown(baseline))}"


def line(scheme: Verifiable, problems: Sequence[Any] | None, settings: Settings) -> str:
    """The gate's command if it can reach the scheme and the problems; else the Python call."""
    names = [problem.name for problem in problems or ()]
    target = _target(scheme)
    if target and all(map(catalogue.name_of, problems or ())):
        return command(target, names, settings)
    given = f", [{', '.join(names)}]" if names else ""
    return f"sv.verify({scheme.name}{given}, {settings.keywords})"


def source(scheme: Verifiable) -> str | None:
    """A built-in's name or FILE.py::name, the same from every folder of the project."""
    target = _target(scheme)
    return None if target is None else from_root(target, scheme.name)


def from_root(target: str, name: str) -> str:
    """A target that the gate was given, as the source of the scheme `name` in it."""
    file = target.rpartition("::")[0] or target
    if not file.endswith(".py"):
        return target
    path, root = Path(file).resolve(), config.project_root().resolve()
    return f"{(path.relative_to(root) if path.is_relative_to(root) else path).as_posix()}::{name}"


def _target(scheme: Verifiable) -> str | None:
    if scheme.source is None or not Path(scheme.source).is_file():
        return None
    file = Path(scheme.source).resolve()
    if file.parent == Path(built_ins().__path__[0]).resolve():
        return file.stem if getattr(built_ins(), file.stem, None) is scheme else None
    # The gate imports the file, so it finds only what is declared at the top level.
    if not scheme.top_level:
        return None
    try:
        return f"{Path(os.path.relpath(file)).as_posix()}::{scheme.name}"
    except ValueError:  # on another drive
        return f"{file}::{scheme.name}"
