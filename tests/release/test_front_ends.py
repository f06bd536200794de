"""The command line, the project's settings and the pytest plugin, as the manual shows them."""

import os
import re
import shlex
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import sdeverify as sv

OUTPUTS = "--html --json --junit --markdown"
FLAGS = {
    "gate": f"""{OUTPUTS} --baseline --update-baseline --no-baseline --seed --problem --budget
        --norm --uniform --no-uniform --evidence --workers --scheduler -v --verbose""",
    "init": "--source",
    "list": "--built-in",
    "fit": f"{OUTPUTS} --order --step --count --error --stderr --path --norm --skip --encoding",
    "report": OUTPUTS,
    "expand": """--strong --weak --noise --format --bilinear --smoothed --problem --drift
        --diffusion --state""",
}
STATUSES = {
    "--version": 0,
    "no_such_command": 2,
    "gate euler milstein --evidence proof": 0,
    "gate my_milstein.py::my_milstein --evidence proof,probe --workers 1 -v": 0,
    "gate my_milstein.py --evidence ladder --problem gbm --problem equations.py::growth": 0,
    "gate faulty.py::slipped --evidence proof": 1,
    "gate my_milstein.py unimportable.py --evidence proof": 1,
    "gate faulty.py::unclaimed": 3,
    "gate faulty.py::stopped": 3,
    "gate unimportable.py": 2,
    "gate equations.py": 2,
    "gate no_such_scheme": 2,
    "gate euler --no-such-flag": 2,
    "gate euler --norm 9": 2,
    "gate euler --baseline missing.json": 2,
    "gate my_milstein.py --baseline saved/baseline.json --norm 4": 2,
    "list --built-in": 0,
    "list my_milstein.py": 0,
    "list my_milstein.py unimportable.py": 1,
    "fit errors.txt": 0,
    "fit errors.txt --order 0.5 --count N --error half --encoding cp1252": 0,
    "fit errors.txt --order 1 --count 1 --error 2 --error 3": 1,
    "fit paths.csv --order 1 --step a --error b --path c --norm 1 --skip 2": 0,
    "fit levels.csv --order 1 --step a --error b --stderr c": 0,
    "fit missing.txt": 2,
    "report missing.json": 2,
    "expand --strong 1.5": 0,
    "expand --weak 2 --noise 1d --format latex": 0,
    "expand --strong 2 --noise scalar --bilinear --smoothed": 0,
    "expand paradigm --format numpy": 0,
    "expand bdsde_1_5 --format text": 0,
    "expand equations.py::growth --strong 1.5": 0,
    "expand gbm": 0,
    "expand milstein --problem four_state_chain": 0,
    "expand --drift mu*x --diffusion sigma*x": 0,
    "expand --drift 'v, -sin(q)' --diffusion '[1, 0], [0, q]' --state q,v": 0,
}
EQUATIONS = """
import sympy as sp
import sdeverify as sv
t, x, W = sp.symbols("t x W")
growth = sv.SDE(t * x, x / 2, x0=1, exact=sp.exp(t**2 / 2 - t / 8 + W / 2), name="growth")
"""
SETTINGS = """
[tool.sdeverify]
schemes = ["my_milstein.py"]
baseline = "out/baseline.json"
html = "out"
json = "out/run.json"
junit = "out/junit.xml"
markdown = "out/summary.md"
seed = 5
budget = "quick"
norm = 4
uniform = true
evidence = ["proof"]
workers = 1
"""
WRITTEN = {"baseline.json", "index.html", "run.json", "junit.xml", "summary.md"}
PLUGIN_SETTINGS = {
    "seed": "7",
    "budget": "quick",
    "schemes": "my_milstein.py",
    "html": "out",
    "json": "out/run.json",
    "junit": "out/junit.xml",
    "markdown": "out/summary.md",
    "baseline": "out/baseline.json",
}
MARKED = """
import pytest
import sdeverify as sv
from my_milstein import my_milstein

@pytest.mark.sdeverify(budget="quick", seed=11)
def test_marked():
    sv.assert_order(my_milstein, evidence="proof")

def test_unmarked():
    assert False
"""


def chosen(record):
    return record["seed"], *(record["settings"][key] for key in ("budget", "norm", "uniform"))


@pytest.mark.parametrize(("name", "flags"), FLAGS.items())
def test_flags(command, name, flags):
    outcome = command(name, "--help")
    assert outcome.status == 0
    assert set(flags.split()) <= set(re.findall(r"-[\w-]+", outcome.out))


@pytest.mark.parametrize(("line", "status"), STATUSES.items())
def test_exit_status(command, project, line, status):
    (project / "equations.py").write_text(EQUATIONS)
    steps = [2.0**-power for power in range(2, 8)]
    paths = [f"{h},{h * (1 + path / 10)},{path}" for h in steps for path in range(20)]
    (project / "paths.csv").write_text("\n".join(["a,b,c", "1,0,0", *paths]))
    (project / "levels.csv").write_text("\n".join(["a,b,c", *(f"{h},{h},{h / 50}" for h in steps)]))
    outcome = command(*shlex.split(line))
    assert outcome.status == status, outcome.out + outcome.err
    assert outcome.err if status == 2 else outcome.out


def test_the_module_is_the_same_command(command, project):
    # The child must find the same copy of the package as this process.
    environment = os.environ | {"PYTHONPATH": str(Path(sv.__file__).parents[1])}
    arguments = [sys.executable, "-m", "sdeverify", "--version"]
    child = subprocess.run(arguments, cwd=project, env=environment, capture_output=True, text=True)
    assert (child.returncode, child.stdout) == (0, command("--version").out)
    assert re.search(r"\d+\.\d+", child.stdout)


def test_flags_reach_the_record(command, project, read):
    line = """gate my_milstein.py --seed 3 --budget thorough --norm 4 --uniform --evidence proof
        --html out --json out/run.json --junit out/junit.xml --markdown out/summary.md
        --baseline out/baseline.json --update-baseline"""
    assert command(*line.split()).status == 0
    assert {path.name for path in (project / "out").iterdir()} >= WRITTEN
    assert chosen(read("out/run.json")) == (3, 8, 4, True)


def test_settings_apply_and_flags_win(command, project, read):
    (project / "pyproject.toml").write_text(SETTINGS)
    assert command("gate", "--update-baseline").status == 0
    assert {path.name for path in (project / "out").iterdir()} >= WRITTEN
    record = read("out/run.json")
    assert chosen(record) == (5, 0.25, 4, True)
    assert record["settings"]["evidence"] == "proof"
    assert [result["name"] for result in record["schemes"]] == ["my_milstein"]

    flags = ["--seed", "6", "--budget", "2", "--norm", "2", "--no-uniform"]
    assert command("gate", *flags).status == 2  # the baseline has another norm
    assert command("gate", *flags, "--no-baseline").status == 0
    assert chosen(read("out/run.json")) == (6, 2, 2, False)


def test_an_unknown_setting_is_an_error(command, project):
    (project / "pyproject.toml").write_text("[tool.sdeverify]\nno_such_key = 1\n")
    outcome = command("gate", "euler")
    assert outcome.status == 2
    assert "no_such_key" in outcome.err


def test_init_starts_a_project(command, project):
    source = "git+https://example.invalid/owner/sdeverify"
    assert command("init", "--source", source).status == 0
    assert (project / "schemes" / "my_milstein.py").is_file()
    assert (project / "tests" / "test_my_milstein.py").is_file()
    workflow = (project / ".github" / "workflows" / "sdeverify.yml").read_text("utf-8")
    assert source in workflow
    assert "SDEVERIFY_SOURCE" in workflow
    assert command("gate", "schemes", "--evidence", "proof").status == 0


def test_debug_variable_lets_the_error_through(command, monkeypatch):
    monkeypatch.delenv("SDEVERIFY_DEBUG", raising=False)
    assert "Traceback" not in command("gate", "no_such_scheme").err
    monkeypatch.setenv("SDEVERIFY_DEBUG", "1")
    with pytest.raises(sv.InputError):
        command("gate", "no_such_scheme")


def test_workers_variable_is_read(command, monkeypatch):
    monkeypatch.setenv("SDEVERIFY_WORKERS", "many")
    outcome = command("gate", "euler", "--evidence", "proof")
    assert outcome.status == 2
    assert "many" in outcome.err


def test_the_plugin_has_its_entry_point():
    assert "sdeverify" in metadata.entry_points(group="pytest11").names


@pytest.mark.parametrize("place", ["options", "ini keys"])
def test_plugin_settings(run_pytest, project, read, place):
    lines = ["[tool.sdeverify]", 'evidence = ["proof"]', "[tool.pytest.ini_options]"]
    options = []
    if place == "options":
        options = [f"--sdeverify-{key}={value}" for key, value in PLUGIN_SETTINGS.items()]
    else:
        lines += [f'sdeverify_{key} = "{value}"' for key, value in PLUGIN_SETTINGS.items()]
    (project / "pyproject.toml").write_text("\n".join(lines))
    outcome = run_pytest(*options, "--strict-config", "-msdeverify", "--sdeverify-update-baseline")
    assert outcome.status == 0, outcome.out + outcome.err
    assert {path.name for path in (project / "out").iterdir()} >= WRITTEN
    record = read("out/run.json")
    assert chosen(record)[:2] == (7, 0.25)
    assert [result["name"] for result in record["schemes"]] == ["my_milstein"]


def test_the_marker_selects_and_wins_over_the_option(run_pytest, project, read):
    (project / "marked.py").write_text(MARKED)
    options = ["--strict-markers", "-msdeverify", "--sdeverify-seed=7", "--sdeverify-json=run.json"]
    assert run_pytest("marked.py", *options).status == 0
    (result,) = read("run.json")["schemes"]
    assert result["test"] == "marked.py::test_marked"
    assert "--seed 11" in result["replay"]
