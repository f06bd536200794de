"""Records and baselines that release 0.1.0 saved still open, render and gate."""

import json
from xml.etree import ElementTree

import pytest

STATUS = {"pass": 0, "fail": 1, "inconclusive": 3}
VERDICTS = {
    "baseline": "pass",
    "bdsde": "pass",
    "brownian": "pass",
    "built_in_filter": "pass",
    "efficient": "pass",
    "failing": "fail",
    "file": "fail",
    "filter": "pass",
    "inconclusive": "inconclusive",
    "interrupted": "inconclusive",
    "pytest": "pass",
    "pytest_baseline": "pass",
    "regression": "fail",
    "sde": "pass",
    "solvers_baseline": "pass",
    "table": "fail",
}
# The schemes of baseline.json, each with its record in full.
RECORDS = {
    "my_milstein": "sde",
    "my_backward": "bdsde",
    "my_filter": "filter",
    "extended_kalman": "built_in_filter",
}


def losses(old, new, place="record"):
    """The places at which a stored value has gone or changed. Added fields are no loss."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from losses(value, new[key], f"{place}.{key}")
            else:
                yield f"{place}.{key} has gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from losses(*pair, f"{place}[{index}]")
    elif old != new:
        yield f"{place} was {old!r:.60}, and is {new!r:.60}"


def missing_fields(old, new, place="record"):
    """The fields of an old record that a new run does not write, whatever their values."""
    for key, value in old.items():
        if key not in new:
            yield f"{place}.{key}"
        elif key in ("settings", "versions", "claims"):
            yield from missing_fields(value, new[key], f"{place}.{key}")


def identity(check):
    return check["kind"], check["claim"], check["problem"]


def counterpart(check, result):
    alike = [other for other in result["checks"] if identity(other) == identity(check)]
    assert alike, f"the check {identity(check)} has gone"
    return alike[0]


def named(record, name):
    (result,) = (result for result in record["schemes"] if result["name"] == name)
    return result


@pytest.mark.parametrize(("name", "verdict"), VERDICTS.items())
def test_a_record_opens_whole_and_renders(command, project, read, name, verdict):
    path = project / "saved" / f"{name}.json"
    content = path.read_bytes()
    outputs = ["--json", "again.json", "--html", "html", "--junit", "junit.xml"]
    outcome = command("report", str(path), *outputs, "--markdown", "summary.md")
    assert outcome.status == STATUS[verdict], outcome.err
    assert path.read_bytes() == content

    saved, again = json.loads(content), read("again.json")
    assert (saved.pop("format"), saved["verdict"]) == (1, verdict)
    assert list(losses(saved, again)) == []

    html = (project / "html" / "index.html").read_text("utf-8")
    markdown = (project / "summary.md").read_text("utf-8").replace("\\", "")
    cases = {case.get("name"): case for case in ElementTree.parse(project / "junit.xml").iter()}
    for result in saved["schemes"]:
        for text in (outcome.out, markdown):
            lines = [line.lower() for line in text.splitlines() if result["name"] in line]
            assert any(result["verdict"] in line for line in lines)
        assert result["name"] in html
        failure = cases[result["name"]].find("failure")
        assert (failure is None) == (result["verdict"] == "pass")
        if result["verdict"] == "inconclusive":
            assert failure.get("type") == "inconclusive"


def test_the_records_cover_every_family(project, read):
    assert {path.stem for path in project.glob("saved/*.json")} == set(VERDICTS)
    results = [result for name in VERDICTS for result in read(f"saved/{name}.json")["schemes"]]
    families = {"sde", "bdsde", "filter", "table", "brownian", "file"}
    assert {result["family"] for result in results} == families


def test_unknown_fields_are_ignored(command, project, read):
    record = read("saved/sde.json")
    for part in (record, record["schemes"][0], record["schemes"][0]["checks"][0]):
        part["a_later_field"] = 1
    (project / "later.json").write_text(json.dumps(record), "utf-16")
    assert command("report", "later.json").status == 0


@pytest.mark.parametrize("change", [{"format": 1000}, {"verdict": "pass"}, {"schemes": 1}])
def test_a_newer_or_altered_record_is_refused(command, project, read, change):
    (project / "altered.json").write_text(json.dumps(read("saved/failing.json") | change))
    assert command("report", "altered.json").status == 2


@pytest.fixture(scope="module")
def gated(command_in, make_project):
    """The outcome and the record of gating the baseline's schemes again."""
    folder = make_project()
    targets = ["my_milstein.py", "my_backward.py", "my_filter.py", "extended_kalman"]
    options = ["--baseline", "saved/baseline.json", "--json", "run.json"]
    outcome = command_in(folder, "gate", *targets, *options)
    assert outcome.status != 2, outcome.err
    return outcome, json.loads((folder / "run.json").read_text("utf-8"))


def test_the_same_schemes_pass_against_the_baseline(gated):
    outcome, record = gated
    assert outcome.status == 0, outcome.out
    for name in RECORDS:
        checks = named(record, name)["checks"]
        assert {check["verdict"] for check in checks if check["kind"] == "baseline"} == {"pass"}
        assert any(check["baseline"] for check in checks), f"no error of {name} was compared"


@pytest.mark.parametrize("name", ["my_milstein", "my_backward", "my_filter"])
def test_a_grown_error_constant_fails_against_the_baseline(command, read, worsen, name):
    worsen(name)
    options = ["--baseline", "saved/baseline.json", "--json", "run.json"]
    assert command("gate", f"{name}.py", *options).status == 1
    checks = named(read("run.json"), name)["checks"]
    assert {check["kind"] for check in checks if check["verdict"] == "fail"} == {"baseline"}


def test_a_solver_and_an_extrapolation_pass_against_their_baseline(command):
    outcome = command("gate", "my_solvers.py", "--baseline", "saved/solvers_baseline.json")
    assert outcome.status == 0, outcome.out


def test_a_full_record_serves_as_a_baseline(command, worsen):
    assert command("gate", "my_milstein.py", "--baseline", "saved/sde.json").status == 0
    worsen("my_milstein")
    assert command("gate", "my_milstein.py", "--baseline", "saved/sde.json").status == 1


def test_a_scheme_that_has_gone_fails_against_the_baseline(command, project, read):
    (project / "my_filter.py").unlink()
    options = ["--baseline", "saved/baseline.json", "--json", "run.json"]
    assert command("gate", "my_milstein.py", *options).status == 1
    verdicts = {result["name"]: result["verdict"] for result in read("run.json")["schemes"]}
    assert verdicts == {"my_milstein": "pass", "my_filter": "fail"}


def test_the_baseline_of_the_plugin_still_gates(run_pytest, worsen):
    arguments = ["assertions.py", "--sdeverify-baseline=saved/pytest_baseline.json"]
    assert run_pytest(*arguments).status == 0
    worsen("my_milstein")
    assert run_pytest(*arguments).status == 1


@pytest.mark.parametrize(("name", "file"), RECORDS.items())
def test_a_new_record_has_the_old_fields_and_checks(gated, read, name, file):
    saved, record = read(f"saved/{file}.json"), gated[1]
    old, new = named(saved, name), named(record, name)
    assert [*missing_fields(saved, record), *missing_fields(old, new, name)] == []
    for key in ("family", "scope", "source"):
        assert new[key] == old[key]
    for check in old["checks"]:
        now = counterpart(check, new)
        assert list(missing_fields(check, now, check["kind"])) == []
        assert (now["verdict"], now["claimed"]) == (check["verdict"], check["claimed"])


@pytest.mark.parametrize(("name", "file"), RECORDS.items())
def test_random_streams_have_not_moved(gated, read, name, file):
    checks = named(read(f"saved/{file}.json"), name)["checks"]
    old = next(check for check in checks if check["kind"].endswith("ladder"))
    new = counterpart(old, named(gated[1], name))
    errors = {level["resolution"]: level["error"] for level in new["levels"]}
    expected = {level["resolution"]: level["error"] for level in old["levels"]}
    assert len(expected) >= 4
    assert {size: errors.get(size) for size in expected} == pytest.approx(expected, rel=1e-6)


def test_a_table_is_fitted_as_before(command, read):
    assert command("fit", "errors.txt", "--order", "1", "--json", "run.json").status == 1
    (old,), (new,) = read("saved/table.json")["schemes"], read("run.json")["schemes"]
    for check in old["checks"]:
        now = counterpart(check, new)
        assert now["verdict"] == check["verdict"]
        assert now["order"] == pytest.approx(check["order"], abs=0.01)
