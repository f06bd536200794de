"""These tests hold later versions to what release 0.1.0 documented and saved.

They reach the package as a user does: by `sv`, the console script and the pytest plugin. A release
may add names, optional arguments, fields and checks, so they test for inclusion, not equality.
"""

import io
import json
import os
import shutil
import sys
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from importlib import metadata
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

SAVED = Path(__file__).parent / "format_1"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@contextmanager
def working_in(folder):
    """Work in a project as a new process would, and forget what was imported from it."""
    with (
        chdir(folder),
        mock.patch.object(sys, "path", [str(folder), *sys.path]),
        mock.patch.object(sys, "dont_write_bytecode", True),
        mock.patch.dict(os.environ, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1"),
    ):
        for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "PYTEST_ADDOPTS"):
            os.environ.pop(name, None)
        try:
            yield
        finally:
            for name, module in list(sys.modules.items()):
                file = getattr(module, "__dict__", {}).get("__file__")
                if isinstance(file, str) and file.startswith(str(folder)):
                    del sys.modules[name]


def captured(function, folder):
    out, err = io.StringIO(), io.StringIO()
    with working_in(folder), redirect_stdout(out), redirect_stderr(err):
        try:
            status = function()
        except SystemExit as stop:
            status = stop.code
    return Outcome(status or 0, out.getvalue(), err.getvalue())


@pytest.fixture(scope="session")
def make_project(tmp_path_factory):
    """A copy of the project that the records were saved in, with the records in saved/."""

    def make():
        folder = tmp_path_factory.mktemp("project").resolve()
        shutil.copytree(SAVED / "project", folder, dirs_exist_ok=True)
        shutil.copytree(SAVED, folder / "saved", ignore=shutil.ignore_patterns("project"))
        (folder / "pyproject.toml").touch()
        return folder

    return make


@pytest.fixture
def project(make_project):
    return make_project()


@pytest.fixture(scope="session")
def command_in():
    """Runs the console script in this process, which saves a second of imports for each call."""
    (script,) = metadata.entry_points(group="console_scripts", name="sdeverify")

    def run(folder, *arguments):
        with mock.patch.object(sys, "argv", ["sdeverify", *arguments]):
            return captured(script.load(), folder)

    return run


@pytest.fixture
def command(command_in, project):
    return lambda *arguments: command_in(project, *arguments)


@pytest.fixture
def run_pytest(project):
    """Runs pytest in the project. Our plugin alone is loaded, by the name of its entry point."""
    fixed = ["-p", "sdeverify", "-p", "no:cacheprovider", "--capture=sys", "--assert=plain"]
    return lambda *arguments: captured(lambda: pytest.main([*fixed, *arguments]), project)


@pytest.fixture
def read(project):
    return lambda name: json.loads((project / name).read_text("utf-8"))


@pytest.fixture
def worsen(project):
    """Raises the error constant of one of the project's schemes, and keeps its order."""

    def edit(name):
        path = project / f"{name}.py"
        path.write_text(path.read_text("utf-8").replace("EXCESS = 0", "EXCESS = 3"), "utf-8")

    return edit
