"""The one rule, on schemes whose checks are scripted."""

import re
from functools import partial

import pytest

import sdeverify as sv
from sdeverify.core import storage
from sdeverify.core.claims import ClaimKind, Obligation, Task
from sdeverify.core.records import Check
from sdeverify.core.results import Run
from sdeverify.families.sde.declaration import Scheme


def scripted(verdict, scheme, problem, settings):
    return [Check("scripted", None, verdict, "as scripted", "strong")]


def task(evidence, verdict):
    return Task(evidence, partial(scripted, verdict))


@pytest.fixture
def verified(monkeypatch):
    def verify(*obligations, **options):
        kind = ClaimKind.order("strong", "strong", lambda *_: obligations)
        monkeypatch.setitem(Scheme.family.kinds, "strong", kind)
        return sv.verify(sv.scheme(strong=1, noise="1d")(print), **options)

    return verify


def terms(*tasks, **others):
    return Obligation("terms", "the terms", [task(*each) for each in tasks], **others)


def run(verdict, waivable=False):
    return Obligation("run", "the run", [task("ladder", verdict)], waivable=waivable)


def test_one_easy_check_cannot_carry_a_claim(verified):
    result = verified(terms(("proof", "inconclusive")), run("pass"))
    assert result.verdict == "inconclusive"
    assert [each.key for each in result.unmet] == ["strong/terms"]
    assert [check.obligations for check in result.checks] == [("strong/terms",), ("strong/run",)]
    assert re.search("unmet +strong: the terms", str(result))


def test_a_kind_of_evidence_counts_only_if_all_its_checks_pass(verified):
    probes = [("probe", "pass"), ("probe", "inconclusive")]
    assert verified(terms(*probes)).verdict == "inconclusive"
    result = verified(terms(("proof", "pass"), *probes))
    assert result.verdict == "pass"
    assert [check.status for check in result.checks] == ["pass", "pass", "n/a"]


def test_a_fault_anywhere_fails(verified):
    assert verified(terms(("proof", "pass"), ("probe", "fail")), run("pass")).verdict == "fail"


@pytest.mark.parametrize(
    ("first", "second", "verdict", "checks"),
    [
        ("pass", "fail", "pass", 1),
        ("fail", "pass", "fail", 1),
        ("inconclusive", "pass", "pass", 2),
        ("inconclusive", "fail", "fail", 2),
        ("inconclusive", "inconclusive", "inconclusive", 2),
    ],
)
def test_an_undecided_obligation_is_handed_on(verified, first, second, verdict, checks):
    result = verified(terms(("probe", first), stand_ins=[task("ladder", second)]))
    assert result.verdict == verdict
    assert [check.stand_in for check in result.checks] == [False, True][:checks]


@pytest.mark.parametrize(("found", "verdict"), [("pass", "inconclusive"), ("fail", "fail")])
def test_a_fault_finder_can_fail_a_claim_but_not_meet_it(verified, found, verdict):
    owed = terms(("probe", "inconclusive"), fault_finders=[task("ladder", found)])
    assert verified(owed, run("pass")).verdict == verdict


def test_narrowed_evidence_says_what_was_not_looked_at(verified):
    proved = terms(("proof", "pass"))
    result = verified(proved, run("fail", waivable=True), evidence="proof")
    assert result.verdict == "pass" and re.search("not looked at +strong: the run", str(result))
    result = verified(proved, run("pass"), evidence="proof")
    assert result.verdict == "inconclusive" and "only with the ladder" in str(result)


def test_a_claim_with_nothing_met_is_no_pass(verified):
    assert verified().verdict == "inconclusive"
    assert verified(run("pass", waivable=True), evidence="proof").verdict == "inconclusive"


def test_the_record_keeps_the_obligations_and_the_meaning_of_required(verified):
    result = verified(terms(("proof", "inconclusive"), ("probe", "pass")), run("inconclusive"))
    record = storage.to_record(Run((result,), 0))
    assert storage.from_record(record).schemes == (result,)
    (saved,) = record["schemes"]
    assert saved["unmet"] == ["strong/run"]
    assert [check["required"] for check in saved["checks"]] == [False, True, True]


def test_a_given_problem_adds_to_the_defaults():
    result = sv.verify(sv.scheme(strong=0.5, noise="1d")(sv.schemes.euler), "gbm")
    ran = {check.problem for check in result.checks if check.kind == "strong-ladder"}
    assert ran >= {"manufactured_1d", "gbm"}


def test_an_unknown_claim_is_refused():
    with pytest.raises(sv.InputError, match="Did you mean strong"):
        sv.scheme(strnog=1, noise="1d")(print)
