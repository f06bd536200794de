"""The layout that docs/architecture.md describes, and its recipe for a new kind of claim."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sdeverify as sv

ROOT = Path(sv.__file__).parent
DOCS = Path(__file__).parents[1] / "docs"
# Each may import those before it.
SHARED = ["core", "stats", "noise", "symbolic", "execution", "evidence"]
ORDER = [*SHARED, "families", "project", "report", "cli", "pytest_plugin"]
FAMILIES = sorted(path.parent.name for path in ROOT.glob("families/*/__init__.py"))
PARTS = {"declaration.py", "equations", "catalogue", "simulation", "checks", "claims"}


def name_of(path):
    parts = path.relative_to(ROOT.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


TREES = {
    name_of(path): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
    if "schemes" not in path.relative_to(ROOT).parts
}


def imported(tree):
    """Our modules that a module imports anywhere: in functions, and for types alone, too."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in TREES else node.module for name in inner}
    return found & set(TREES)


GRAPH = {module: imported(tree) for module, tree in TREES.items()}


def folder(module, depth=1):
    return (module.split(".") + [""] * depth)[depth]


def test_there_is_no_import_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) > 100


def test_imports_point_up_the_list_of_folders():
    facades = {"", "__main__", "adapters", "filters", "problems"}
    assert {folder(module) for module in TREES} == {*ORDER, *facades}
    for module, others in GRAPH.items():
        if folder(module) in ORDER:
            allowed = ORDER[: ORDER.index(folder(module)) + 1]
            assert [other for other in others if folder(other) not in allowed] == [], module


def test_reports_read_records_only():
    for module, others in GRAPH.items():
        if folder(module) == "report":
            assert {folder(other) for other in others} <= {"core", "report"}, module


def test_families_do_not_import_each_other():
    for module, others in GRAPH.items():
        if folder(module) == "families":
            families = {folder(other, 2) for other in others if folder(other) == "families"}
            assert families <= {folder(module, 2)}, module


def test_shared_code_names_no_family():
    """Only the commands `fit` and `expand`, each the front end of one family, may."""
    for module, tree in TREES.items():
        if folder(module) not in (*SHARED, "project", "report", "pytest_plugin"):
            continue
        assert "families" not in {folder(other) for other in GRAPH[module]}, module
        comparisons = [node for node in ast.walk(tree) if isinstance(node, ast.Compare)]
        compared = [node for each in comparisons for node in ast.walk(each)]
        assert not [n for n in compared if isinstance(n, ast.Constant) and n.value in FAMILIES]
        assert not [n for n in compared if isinstance(n, ast.Attribute) and n.attr == "family"]


@pytest.mark.parametrize("family", ["sde", "bdsde", "filter"])
def test_families_of_schemes_have_the_same_parts(family):
    assert {path.name for path in (ROOT / "families" / family).iterdir()} >= PARTS


def test_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert [path for path in folders - {Path("release")} if not (ROOT / path).is_dir()] == []


def test_public_names_are_documented():
    manual = (DOCS / "api.md").read_text("utf-8")
    for name in sv.__all__:
        assert getattr(sv, name).__doc__
        assert f"`sv.{name}" in manual


SCHEMES = """
import sdeverify as sv

claim = sv.scheme(noise="1d", positive=True)

@claim
def exponential(sde, t, x, dt, w):
    a, b = sde.drift(t, x) / x, sde.diffusion(t, x) / x
    return x * 2.718281828459045 ** ((a - b**2 / 2) * dt + b * w.dW)

@claim
def euler(sde, t, x, dt, w):
    return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * w.dW
"""


def test_a_new_kind_of_claim_is_one_new_file(tmp_path):
    page = (DOCS / "architecture.md").read_text("utf-8")
    path, recipe = re.search(r"```py\n# (\S+)\n(.*?)```", page, re.S).groups()
    shutil.copytree(ROOT, tmp_path / "sdeverify")
    shutil.copytree(sv.schemes.__path__[0], tmp_path / "sdeverify" / "schemes", dirs_exist_ok=True)
    (tmp_path / path).write_text(recipe, "utf-8")
    (tmp_path / "mine.py").write_text(SCHEMES, "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "sdeverify", "gate", "mine.py", "-v", "--html", "report"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1, done.stderr
    assert "PASS exponential: claims positive" in done.stdout
    assert "FAIL euler: claims positive" in done.stdout
