"""The built-ins are examples: a copy of one works in a user's project."""

import ast
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sdeverify as sv
from sdeverify.execution.shipping import pack
from sdeverify.project.discovery import discover

FOLDER = Path(sv.schemes.__path__[0])
MANUAL = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in [name for name in sys.modules if name.startswith("copy_of_")]:
        del sys.modules[name]


def copied(name):
    return Path(shutil.copy(FOLDER / f"{name}.py", f"copy_of_{name}.py"))


@pytest.mark.parametrize("name", sv.schemes.__all__)
def test_it_uses_public_names_alone(name):
    public = {"sv": sv.__all__, "sv.filters": sv.filters.__all__}
    for node in ast.walk(ast.parse((FOLDER / f"{name}.py").read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            line = ast.unparse(node)
            assert line == "import sdeverify as sv" or "sdeverify" not in line
            assert not line.startswith("from .")
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in public:
            assert node.attr in public[ast.unparse(node.value)]


def test_each_part_of_a_filter_is_needed_and_documented():
    sources = "".join(file.read_text("utf-8") for file in FOLDER.glob("*.py"))
    for name in sv.filters.__all__:
        assert f"sv.filters.{name}" in sources
        assert f"`{name}" in MANUAL


@pytest.mark.parametrize("name", sv.schemes.__all__)
def test_a_copy_is_found_and_travels_without_its_file(name):
    file, original = copied(name), getattr(sv.schemes, name)
    (found,), unloadable = discover([str(file)])
    assert not unloadable
    assert found.scheme is not original
    payload = pack(found.scheme)
    file.unlink()
    del sys.modules[file.stem]
    arrived = pickle.loads(payload)
    assert (arrived.claims, arrived.scope) == (original.claims, original.scope)


# The built-in, what is replaced in its copy and by what, and the verdict that this deserves.
CHANGES = [
    ("tamed_euler", "strong=0.5, weak=1", "strong=0.5", "pass"),
    ("two_point_euler", "np.sqrt(dt)", "np.sqrt(2 * dt)", "fail"),
    ("bdsde_1_5", ', weak_y=2, weak_z=2, noise="scalar"', "", "pass"),
    ("extended_kalman", "correlated=True", "correlated=True, max_states=2", "pass"),
]


@pytest.mark.long
def test_changed_copies_are_gated_on_workers():
    for name, old, new, _ in CHANGES:
        file = copied(name)
        assert old in file.read_text("utf-8")
        file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    gate = ["gate", ".", "--budget", "quick", "--workers", "2", "--json", "run.json"]
    subprocess.run([sys.executable, "-m", "sdeverify", *gate], capture_output=True, check=False)
    results = json.loads(Path("run.json").read_bytes())["schemes"]
    assert {result["source"]: result["verdict"] for result in results} == {
        f"copy_of_{name}.py::{name}": verdict for name, _, _, verdict in CHANGES
    }
    assert "error" not in {check["kind"] for result in results for check in result["checks"]}
