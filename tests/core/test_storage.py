import dataclasses
import json
import math
import subprocess

import numpy as np
import pytest

from sdeverify.core import files, storage
from sdeverify.core.errors import InputError
from sdeverify.core.records import Check, Level
from sdeverify.core.results import Result, Run
from sdeverify.core.settings import Settings


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_every_field_survives(run, tmp_path):
    storage.write(run, tmp_path / "new" / "run.json")
    again = storage.read(tmp_path / "new" / "run.json")
    assert again == run
    assert again.schemes[1].claims["efficient"] is True
    assert again.schemes[0].claims["strong"] is not True


def test_the_promised_fields_are_there_with_null_where_they_do_not_apply(run):
    record = strict(json.dumps(storage.to_record(run)))
    assert (record["format"], record["verdict"], record["seed"]) == (1, "fail", 7)
    assert [(s["name"], s["verdict"]) for s in record["schemes"]] == [
        ("good", "pass"),
        ("unsure", "inconclusive"),
        ("bad", "fail"),
    ]
    keys = ("kind", "problem", "claimed", "order", "interval", "verdict")
    assert [[check[key] for key in keys] for check in record["schemes"][2]["checks"]] == [
        ["strong-ladder", "manufactured", 1, 0.5, [0.45, 0.55], "fail"],
        ["strong-proof", None, 1, 0.5, None, "fail"],
    ]


def test_numpy_values_and_infinities_give_strict_json(tmp_path):
    check = Check(
        "ladder", None, "fail", "lone \udc80", order=np.float32(0.5), samples=np.int64(3),
        interval=(-math.inf, np.float64("inf")), levels=(Level(0.5, 1.0, used=np.False_),),
    )  # fmt: skip
    run = Run((Result("s", {}, (check,)),), 0)
    storage.write(run, tmp_path / "run.json")
    record = strict((tmp_path / "run.json").read_text(encoding="utf-8"))
    assert record["schemes"][0]["checks"][0]["interval"] == ["-Infinity", "Infinity"]
    assert storage.read(tmp_path / "run.json") == run


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_record_saved_again_on_windows_is_read(run, tmp_path, encoding):
    text = json.dumps(storage.to_record(run), indent=1, ensure_ascii=False)
    (tmp_path / "run.json").write_text(text, encoding=encoding, newline="\r\n")
    assert storage.read(tmp_path / "run.json") == run


def first_check(record):
    return record["schemes"][0]["checks"][0]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: r.update(format=2), "newer sdeverify"),
        (lambda r: r.update(format="1"), "not a version number"),
        (lambda r: r.pop("format"), "not an sdeverify record"),
        (lambda r: r.pop("seed"), "at seed, field required"),
        (lambda r: r.update(verdict="pass"), "the run is 'pass', but its checks give 'fail'"),
        (lambda r: r["schemes"][2].update(verdict="pass"), "verdict of bad is 'pass'"),
        (lambda r: first_check(r).update(verdict="ok"), r"schemes\[0\].checks\[0\].verdict"),
        (lambda r: first_check(r).update(interval=[1]), "interval"),
        (lambda r: first_check(r)["levels"][3].update(error="x"), r"levels\[3\].error.*'x'"),
        (lambda r: r["schemes"][0]["checks"][1]["figures"][0]["series"][0]["x"].pop(), "length"),
    ],
)
def test_damage_is_named(run, damage, message):
    record = storage.to_record(run)
    damage(record)
    with pytest.raises(InputError, match=message):
        storage.from_record(record)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b'{"format": 1,\n "seed"', "line 2"),
        (b"[1]", "not an sdeverify record"),
        (b'{"a": "\xb7"}', "not UTF-8"),
        (b"[" * 200_000, "too deep"),
    ],
    ids=["empty", "cut short", "a list", "latin-1", "nested"],
)
def test_what_is_not_a_record_is_refused_and_left_alone(tmp_path, content, message):
    (tmp_path / "run.json").write_bytes(content)
    with pytest.raises(InputError, match=message):
        storage.read(tmp_path / "run.json")
    assert (tmp_path / "run.json").read_bytes() == content


def test_fields_added_by_a_later_version_are_ignored(run):
    record = storage.to_record(run)
    record["later"] = first_check(record)["later"] = 1
    assert storage.from_record(record) == run


def test_provenance(project):
    run = storage.new_run([], Settings.parse(seed=5, evidence="ladder,proof"))
    assert (run.seed, run.settings["evidence"], run.commit) == (5, "proof,ladder", None)
    assert run.versions["numpy"] == np.__version__

    def git(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        return subprocess.check_output(["git", *identity, *arguments], text=True).strip()

    project("a.py", "")
    git("init", "-q"), git("add", "a.py"), git("commit", "-qm", "a", "--no-gpg-sign")
    assert storage.new_run([]).commit == git("rev-parse", "HEAD")
    project("a.py", "changed = True")
    assert storage.new_run([]).commit == git("rev-parse", "HEAD") + "-dirty"


def test_a_failed_write_keeps_the_old_file(run, tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    storage.write(run, tmp_path / "run.json")
    monkeypatch.setattr(files.os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space"):
        storage.write(dataclasses.replace(run, seed=8), tmp_path / "run.json")
    assert storage.read(tmp_path / "run.json") == run
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    files.write_text(tmp_path / "link", "text")
    assert (tmp_path / "real").read_text() == "text"
