"""What a user gets: a wheel built from a copy of the checkout, and used away from it."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]


def python(*arguments, cwd, path=""):
    environment = os.environ | {"PYTHONPATH": str(path)}
    command = [sys.executable, *arguments]
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A copy of the checkout, with a new subpackage, and the folder into which it is installed."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for folder in ("sdeverify", "schemes", "tests"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(CHECKOUT / folder, source / folder, ignore=ignore)
    for file in (CHECKOUT / "pyproject.toml", CHECKOUT / "LICENSE", *CHECKOUT.glob("README*")):
        shutil.copy(file, source)
    for added in ("sdeverify/added/__init__.py", "reports/baseline.json"):
        (source / added).parent.mkdir()
        (source / added).touch()
    python("-m", "build", "--wheel", "--no-isolation", cwd=source)
    (wheel,) = (source / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    return source, site


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(folder).as_posix() for path in found}


def test_the_wheel_holds_the_package_with_its_schemes_and_nothing_else(built):
    source, site = built
    (metadata,) = site.glob("sdeverify-*.dist-info")
    assert {path.name for path in site.iterdir()} == {"sdeverify", metadata.name}
    schemes = {f"schemes/{name}" for name in files_in(source / "schemes")}
    assert files_in(site / "sdeverify") == files_in(source / "sdeverify") | schemes
    assert "sdeverify = sdeverify.cli:main" in (metadata / "entry_points.txt").read_text()
    assert "sdeverify = sdeverify.pytest_plugin" in (metadata / "entry_points.txt").read_text()
    assert (metadata / "licenses" / "LICENSE").exists()


WHERE = "import sdeverify.schemes as schemes; print(schemes.__file__, *schemes.__all__, sep='\\n')"


def test_the_installed_gate_works_beside_a_users_own_schemes_folder(built, tmp_path):
    _, site = built
    (tmp_path / "schemes").mkdir()
    (tmp_path / "schemes" / "__init__.py").write_text("raise RuntimeError('not ours')")
    assert Path(python("-c", WHERE, cwd=tmp_path, path=site).split("\n")[0]).is_relative_to(site)
    gate = ["gate", "euler", "--budget", "quick", "--html", "out", "--json", "run.json"]
    python("-m", "sdeverify", *gate, cwd=tmp_path, path=site)
    assert json.loads((tmp_path / "run.json").read_bytes())["verdict"] == "pass"
    assert "Log-log plot" in (tmp_path / "out" / "index.html").read_text(encoding="utf-8")


def test_python_started_in_the_checkout_finds_the_schemes(built):
    source, site = built
    file, *names = python("-c", WHERE, cwd=source, path=site).splitlines()
    assert Path(file) == source / "schemes" / "__init__.py"
    assert "euler" in names
