import py_compile
import shutil
import sys
from pathlib import Path

import pytest

import sdeverify as sv
from sdeverify.core.errors import InputError
from sdeverify.core.settings import Settings
from sdeverify.project.discovery import discover, find_problem


def declare(name, value="x", header=""):
    return (
        f"import sdeverify as sv\n{header}\n"
        f"@sv.scheme(strong=0.5, noise='1d')\ndef {name}(sde, t, x, dt, w):\n    return {value}\n"
    )


def names(*targets):
    found, unloadable = discover(targets)
    assert unloadable == []
    return [entry.name for entry in found]


def values(*targets):
    return [entry.scheme(None, 0, 0, 0, None) for entry in discover(targets)[0]]


def test_no_target_means_every_built_in(project):
    assert names() == sv.schemes.__all__


def test_the_built_in_folder_by_path_and_a_copy_of_it(project):
    folder = Path(sv.schemes.__path__[0])
    assert names(str(folder), "euler") == sv.schemes.__all__
    Path("schemes").mkdir()
    for name in ("__init__.py", "euler.py", "milstein.py"):
        shutil.copy(folder / name, "schemes")
    found, _ = discover(["schemes"])
    assert [entry.target for entry in found] == ["schemes/euler.py", "schemes/milstein.py"]
    assert found[0].scheme is not sv.schemes.euler


def test_a_folder_is_searched_below_but_not_in_environments(project):
    project("s/a.py", declare("a"))
    project("s/deep/er/b-2.v1.py", declare("b"))
    project("s/helpers.py", "")
    for skipped in ("s/.old/c.py", "s/env/lib/c.py", "s/build/c.py", "s/setup.py"):
        project(skipped, "raise SystemExit")
    project("s/env/pyvenv.cfg", "")
    Path("s/deep/loop").symlink_to(Path("s").resolve())
    assert names("s", "s/a.py") == ["a", "b"]


def test_an_imported_scheme_is_not_the_files_own(project):
    project("s/base.py", declare("base"))
    imports = "from base import base\nfrom sdeverify.schemes import euler"
    project("s/mine.py", declare("mine", header=imports))
    project("s/only.py", imports)
    assert names("s/mine.py") == ["mine"]
    assert names("s") == ["base", "mine"]
    assert names("s/only.py::base") == ["base"]
    with pytest.raises(InputError, match=r"No scheme was found in s/only\.py"):
        discover(["s/mine.py", "s/only.py"])


def test_what_a_factory_makes_belongs_to_its_caller(project):
    project(
        "factory.py",
        "import sdeverify as sv\n"
        "made = []\n"
        "def make(n):\n"
        "    made.append(sv.scheme(strong=1, noise='1d', name=f'theta{n}')(lambda *a: n))\n"
        "    return made[-1]",
    )
    project("mine.py", "from factory import make\none = make(1)\nmore = [make(2), make(3)]")
    found, _ = discover(["mine.py"])
    assert [entry.name for entry in found] == ["theta1", "theta2", "theta3"]
    assert [values(entry.target) for entry in found] == [[1], [2], [3]]


def test_namesakes_are_told_apart_and_keep_their_own_helpers(project):
    for folder, value in (("a", 1), ("b", 2)):
        project(f"{folder}/helpers.py", f"VALUE = {value}")
        project(f"{folder}/step.py", declare("euler", "VALUE", "from helpers import VALUE"))
    assert names("euler", "a", "b") == ["euler", "euler (a/step.py)", "euler (b/step.py)"]
    assert values("a/step.py", "b/step.py") == [1, 2]


def test_packages_import_relatively_and_by_name(project):
    project("src/solvers/__init__.py", "")
    project("src/solvers/one.py", "ONE = 1")
    project("src/solvers/inner/__init__.py", "")
    header = "from ..one import ONE\nimport solvers.one"
    project("src/solvers/inner/step.py", declare("step", "ONE + solvers.one.ONE", header))
    assert values("src/solvers/inner/step.py") == [2]


def test_a_sibling_can_be_imported_inside_the_step(project):
    project("s/late.py", "VALUE = 4")
    project("s/step.py", declare("step", "__import__('late').VALUE"))
    assert values("s/step.py") == [4]


def test_a_file_does_not_replace_the_library_of_its_name(project):
    project("s/json.py", declare("mine"))
    library = sys.modules["json"]
    assert names("s/json.py") == ["mine"]
    assert sys.modules["json"] is library


def test_stale_bytecode_is_not_run(project):
    path = project("step.py", declare("step", "0.5"))
    py_compile.compile(path, invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH)
    project("step.py", declare("step", "0.4"))
    assert values("step.py") == [0.4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\nimport not_installed", "No module named 'not_installed' (line 2)"),
        ("def broken(:", "s/broken.py, line 1"),
        ("import sys; sys.exit(0)", "it exits (status 0)"),
        ("import pytest; pytest.skip('no', allow_module_level=True)", "Skipped"),
        ("import sdeverify as sv; sv.scheme(noise='loud')(print)", "noise must be one of"),
    ],
)
def test_a_file_that_cannot_be_imported_fails_and_the_rest_are_found(project, text, cause):
    project("s/broken.py", text)
    project("s/fine.py", declare("fine"))
    found, (broken,) = discover(["s"])
    assert [entry.name for entry in found] == ["fine"]
    assert broken.result(Settings()).verdict == "fail"
    assert cause in str(broken.result)
    with pytest.raises(InputError, match=r"broken\.py cannot be imported"):
        discover(["s/broken.py"])


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("milstien", r"Did you mean milstein\?"),
        ("my_stpe.py", r"Did you mean my_step\.py\?"),
        ("my_step.py::other", "It has: step"),
        ("notes.txt", "not a Python file"),
        ("empty", "No scheme was found in empty"),
        ("", "empty"),
        ("x" * 5000, "too long"),
    ],
    ids=range(7),
)
def test_a_target_without_a_scheme_is_refused(project, target, message):
    project("my_step.py", declare("step"))
    project("notes.txt", "")
    Path("empty").mkdir()
    with pytest.raises(InputError, match=message):
        discover([target])


def test_problems_by_name(project):
    assert find_problem("four_state_chain") is sv.problems.four_state_chain
    with pytest.raises(InputError, match="Did you mean four_state_chain"):
        find_problem("four_state_chian")
    project("mine.py", "from sdeverify.problems import four_state_chain as model")
    assert find_problem("mine.py::model") is sv.problems.four_state_chain
    with pytest.raises(InputError, match="Did you mean model"):
        find_problem("mine.py::modle")
