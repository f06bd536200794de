"""Two processes that update one baseline."""

import json

from sdeverify.core import files

# Neither gets past its import, which comes after it has read the baseline, until both are there.
WAITING = """
import pathlib, time
import sdeverify as sv

pathlib.Path("{name}.ready").touch()
while len(list(pathlib.Path().glob("*.ready"))) < 2:
    time.sleep(0.05)
{name} = sv.scheme(strong=0.5, noise="1d", name="{name}")(sv.schemes.euler)
"""


def test_neither_loses_its_entries(someone):
    options = ["--baseline", "saved/baseline.json", "--update-baseline"]
    for name in ("one", "two"):
        someone.write(f"{name}.py", WAITING.format(name=name))
    gates = [someone.gate(file, *options) for file in ("one.py", "two.py")]
    assert [someone.ended(gate)[0] for gate in gates] == [0, 0]
    (saved,) = (someone.folder / "saved").iterdir()
    assert [s["name"] for s in json.loads(saved.read_bytes())["schemes"]] == ["one", "two"]


def test_an_update_waits_for_the_lock(command, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_LOCK_SECONDS", 0.1)
    with files.locked(tmp_path / "baseline.json"):
        outcome = command(
            "gate", "euler", "--evidence=proof", "--baseline=baseline.json", "--update-baseline"
        )
    assert (outcome.status, "baseline.json is locked" in outcome.err) == (2, True)
    assert list(tmp_path.iterdir()) == []
