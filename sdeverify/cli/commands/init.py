"""`sdeverify init`: an example scheme, its test and a workflow, for a user's repository."""

import json
import os
import shlex
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from sdeverify.core import files
from sdeverify.core.errors import InputError
from sdeverify.report.text import printable

WORKFLOW = ".github/workflows/sdeverify.yml"
FILES = {
    "schemes/my_milstein.py": "scheme.txt",
    "tests/test_my_milstein.py": "test.txt",
    WORKFLOW: "workflow.txt",
}
_VARIABLE = "SDEVERIFY_SOURCE"


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The root of your repository.")
    ] = Path(),
    source: Annotated[
        str | None,
        typer.Option(
            metavar="PATH | URL",
            help="Where CI installs sdeverify from: a git URL, or a path in your repository. "
            "Default: where this copy came from, if CI can reach it.",
        ),
    ] = None,
) -> None:
    """Add an example scheme, a test and a GitHub Actions workflow. Overwrites nothing."""
    from importlib import resources

    source = _own_source(folder) if source is None else _installable(source, folder)
    missing = [name for name in FILES if not os.path.lexists(folder / name)]
    for name in missing:
        files.require_writable(folder / name)
    # JSON's strings are YAML's too.
    value = json.dumps(source) if source else f"${{{{ vars.{_VARIABLE} }}}}"
    for name, template in FILES.items():
        if name in missing:
            text = (resources.files("sdeverify.cli") / "starter" / template).read_text("utf-8")
            files.write_text(folder / name, text.replace("@SOURCE@", value))
        print(printable(f"{'Added' if name in missing else 'Kept '} {files.shown(folder / name)}"))
    if WORKFLOW in missing and source:
        print(printable(f"The workflow installs sdeverify from {source}."))
    elif WORKFLOW in missing:
        print(
            f"The workflow must be told where sdeverify is. Set {_VARIABLE} in it, or as a "
            "variable of the repository,\nto git+https://HOST/OWNER/sdeverify or to a path such "
            "as ./vendor/sdeverify."
        )
    print(printable(f"Next: sdeverify gate {shlex.quote(files.shown(folder / 'schemes'))}"))


def _installable(source: str, folder: Path) -> str:
    """An argument that pip cannot take for the name of a package in an index."""
    if source.startswith("git@"):
        return "git+ssh://" + source.replace(":", "/", 1)
    if "://" in source:
        direct = source.startswith(("git+", "file:")) or source.endswith((".whl", ".zip", ".gz"))
        return source if direct else f"git+{source}"
    if source and (folder / source).exists():
        return source if Path(source).is_absolute() else f"./{Path(source).as_posix()}"
    raise InputError(
        f"--source needs a git URL, or a path from the root of your repository; got {source!r}."
    )


def _own_source(folder: Path) -> str | None:
    """Where pip got this copy (PEP 610), if that is a git URL or lies in the repository."""
    from importlib import metadata
    from urllib.request import url2pathname

    try:
        origin = json.loads(metadata.distribution("sdeverify").read_text("direct_url.json") or "")
        url = urlsplit(origin["url"])
    except (metadata.PackageNotFoundError, ValueError, KeyError):
        return None
    if url.scheme == "file":
        path, root = Path(url2pathname(url.path)).resolve(), folder.resolve()
        return f"./{path.relative_to(root).as_posix()}" if path.is_relative_to(root) else None
    if origin.get("vcs_info", {}).get("vcs") == "git":
        return f"git+{origin['url']}@{origin['vcs_info']['commit_id']}"
    return None
