"""A user's repository: `init`, `list` and `[tool.sdeverify]`."""

import json
import runpy
import shlex
from pathlib import Path

import pytest
import yaml

import sdeverify as sv
from sdeverify.cli.commands.init import FILES, WORKFLOW


def workflow():
    return yaml.safe_load(Path(WORKFLOW).read_text(encoding="utf-8"))


def test_what_init_adds_passes(command):
    assert command("init").status == 0
    runpy.run_path("tests/test_my_milstein.py")["test_my_milstein"]()
    (step,) = (s for s in workflow()["jobs"]["gate"]["steps"] if "gate" in s.get("run", ""))
    assert command(*shlex.split(step["run"])[1:], "--evidence", "proof").status == 0
    assert "my_milstein" in Path("$GITHUB_STEP_SUMMARY").read_text(encoding="utf-8")


def test_init_overwrites_nothing(command, project):
    mine = [project(name, "mine") for name in (*list(FILES)[:2], "pyproject.toml")]
    assert command("init").out.count("Kept") == 2
    assert [path.read_text() for path in mine] == 3 * ["mine"]
    assert "Added" not in command("init").out


@pytest.mark.parametrize(
    ("given", "installed"),
    [
        ("https://example.org/a/b.git", "git+https://example.org/a/b.git"),
        ("git@example.org:a/b.git", "git+ssh://git@example.org/a/b.git"),
        ("sdeverify", "./sdeverify"),
    ],
)
def test_the_workflow_installs_from_a_url_or_a_path(command, project, given, installed):
    project("sdeverify/pyproject.toml", "")
    command("init", "--source", given)
    assert workflow()["env"] == {"SDEVERIFY_SOURCE": installed}


def test_a_name_is_no_source(command):
    assert command("init", "--source", "sdeverify").status == 2
    assert list(Path().iterdir()) == []


def test_list(command, toy, project):
    out = command("list").out
    assert {line.split()[0] for line in out.splitlines() if line.strip()} >= {
        *sv.schemes.__all__,
        *sv.problems.__all__,
    }
    toy("mine", strong=1.5)
    project("schemes/broken.py", "1 / 0")
    outcome = command("list", "schemes")
    assert outcome.out.splitlines()[2].split() == ["mine", "SDE", "strong", "3/2", "1d", "noise"]
    assert (outcome.status, "broken.py cannot be imported" in outcome.out) == (1, True)


TABLE = """[tool.sdeverify]
schemes = ["schemes"]
seed = 5
budget = "quick"
uniform = true
json = "out/run.json"
baseline = "baseline.json"
"""


def test_settings_apply_from_any_folder_and_flags_and_replays_win(
    command, toy, project, monkeypatch
):
    def saved():
        return json.loads(Path("../out/run.json").read_bytes())

    project("pyproject.toml", "\ufeff" + TABLE)
    monkeypatch.chdir(toy("mine").parent)
    assert command("gate").status == 2
    assert command("gate", "--update-baseline").status == command("gate").status == 0
    assert (saved()["seed"], saved()["settings"]["budget"]) == (5, 0.25)
    command("gate", "--seed", 0, "--budget", "default", "--no-uniform", "--no-baseline")
    first = saved()
    assert first["schemes"][0]["checks"][0]["summary"] == "seed 0, budget 1"
    assert command(*shlex.split(first["schemes"][0]["replay"])[1:]).status == 0
    assert saved() == first


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sede = 1", "no key 'sede'. Did you mean seed?"),
        ("seed = true", "seed must be a whole number"),
        ("schemes = []", "schemes must be a list"),
        ("schemes = [1]", "schemes must be a list"),
        ("budget = 'lavish'", "of pyproject.toml: The budget must be"),
        ("seed =", "not valid TOML"),
    ],
)
def test_a_bad_setting_is_named(command, project, line, message):
    project("pyproject.toml", f"[tool.sdeverify]\n{line}\n")
    outcome = command("gate", "euler")
    assert (outcome.status, message in outcome.err) == (2, True)
