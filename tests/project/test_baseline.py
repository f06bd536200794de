import json
import shlex
from pathlib import Path

import pytest

BASELINE = Path("reports/baseline.json")


@pytest.fixture
def gate(command, toy, project):
    """`gate(...)` against a baseline of the schemes one and two."""

    def invoke(*arguments):
        return command("gate", *arguments, "--baseline", BASELINE)

    project("pyproject.toml", "")
    toy("one"), toy("two")
    assert invoke("schemes", "--update-baseline").status == 0
    return invoke


def names():
    return [scheme["name"] for scheme in json.loads(BASELINE.read_bytes())["schemes"]]


def test_another_seed_and_a_new_file_pass_and_change_nothing(gate, toy):
    before = BASELINE.read_bytes()
    toy("three")
    outcome = gate("schemes", "--seed", 4, "--budget", "quick")
    assert (outcome.status, BASELINE.read_bytes()) == (0, before)
    assert "2 compared.\nNot in the baseline: three." in outcome.out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 1.5}, "is 1.50 [1.40, 1.61] times the baseline's"),
        ({"strong": 0.5}, "lowered to 1/2"),
        ({"noise": "additive"}, "now for additive noise"),
    ],
)
def test_a_regression_fails_replays_and_is_accepted_on_purpose(gate, toy, command, change, message):
    toy("one", **change)
    outcome = gate("schemes", "--json", "run.json")
    assert (outcome.status, message in outcome.out) == (1, True)
    replay = json.loads(Path("run.json").read_bytes())["schemes"][0]["replay"]
    assert command(*shlex.split(replay)[1:]).status == command("report", "run.json").status == 1
    outcome = gate("schemes", "--update-baseline")
    assert (outcome.status, "Accepted for one" in outcome.out) == (0, True)
    assert gate("schemes").status == 0


@pytest.mark.parametrize("target", ["schemes", "schemes/one.py"])
@pytest.mark.parametrize("fate", ["deleted", "renamed", "broken"])
def test_a_scheme_that_has_gone_fails_even_a_subset(gate, toy, target, fate):
    file = toy("two")
    file.write_text(file.read_text().replace("two", "other" if fate == "renamed" else "("))
    if fate == "deleted":
        file.unlink()
    outcome = gate(target)
    assert (outcome.status, "FAIL two" in outcome.out) == (1, True)


def test_a_subset_passes_from_any_folder_and_its_update_keeps_the_rest(
    gate, command, monkeypatch, toy
):
    assert "but not run: two." in gate("schemes/one.py").out
    assert gate("schemes/one.py", "--update-baseline").status == 0
    assert names() == ["one", "two"]
    assert gate("schemes/one.py", "--update-baseline", "--norm", 4).status == 2
    monkeypatch.chdir("schemes")
    assert command("gate", "one.py", "--baseline", ".." / BASELINE).status == 0


def test_a_copy_of_the_folder_must_be_whole(gate, toy):
    file = toy("one", folder="copy")
    assert (gate("copy").status, gate(file).status) == (1, 0)


def test_an_update_drops_what_has_gone(gate, toy):
    toy("two").unlink()
    assert "Accepted for two" in gate("schemes", "--update-baseline").out
    assert names() == ["one"]


def test_a_namesake_does_not_hide_or_lose_a_scheme(gate, toy):
    toy("one", size=9, folder="schemes/old")
    assert gate("schemes").status == 0
    assert gate("schemes", "--update-baseline").status == 0
    assert gate("schemes/old").status == 0
    toy("one").unlink()
    assert gate("schemes").status == 1


def test_nothing_in_common_is_not_green(gate, toy):
    outcome = gate(toy("three"))
    assert (outcome.status, "nothing was compared" in outcome.out) == (3, True)


def test_a_failing_run_leaves_the_baseline(gate, toy):
    before = BASELINE.read_bytes()
    toy("one", size=0)
    assert (gate("schemes", "--update-baseline").status, BASELINE.read_bytes()) == (1, before)


@pytest.mark.parametrize("update", [(), ("--update-baseline",)])
@pytest.mark.parametrize(("text", "cause"), [("{", "damaged"), ('{"format": 2}', "newer")])
def test_a_damaged_or_newer_baseline_is_refused_and_left(gate, update, text, cause):
    BASELINE.write_text(text)
    outcome = gate("schemes", *update)
    assert (outcome.status, outcome.out, BASELINE.read_text()) == (2, "", text)
    assert cause in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--baseline nowhere.json", "There is no baseline"),
        ("--update-baseline", "needs the file"),
        (f"--baseline {BASELINE} --norm 4", "norm = 2.0"),
        (f"--baseline {BASELINE} --uniform", "uniform = False"),
        (f"--baseline {BASELINE} --evidence proof", "evidence = proof,probe,ladder"),
        (f"--baseline {BASELINE} --json {BASELINE}", "used twice"),
    ],
)
def test_what_cannot_be_compared_is_refused(gate, command, arguments, message):
    outcome = command("gate", "schemes", *arguments.split())
    assert (outcome.status, outcome.out, message in outcome.err) == (2, "", True)
