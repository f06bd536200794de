"""`assert result` is green for a pass alone."""

from dataclasses import replace

import pytest

import sdeverify as sv
from sdeverify.families.sde.limit.examination import LimitLaw


def test_results_and_runs(run):
    assert [bool(result) for result in run.schemes] == [True, False, False]
    passed = replace(run, schemes=run.schemes[:1])
    assert passed
    assert not any([run, replace(passed, interrupted=True), replace(run, schemes=())])


@pytest.mark.parametrize("verdict", ["pass", "fail", "inconclusive"])
def test_limit_laws(verdict):
    law = LimitLaw("mine", "gbm", verdict, True, 1, (1, 1), None, None, 8, ())
    assert bool(law) == (verdict == "pass")


def test_proofs():
    def proof(step, **claims):
        return sv.prove(sv.scheme(noise="1d", **claims)(step))

    assert proof(sv.schemes.euler, strong=0.5, weak=1)
    assert not proof(sv.schemes.euler, strong=0.5, weak=2)
    assert not proof(sv.schemes.euler)
    assert not proof(lambda sde, t, x, dt, w: x * float(dt), strong=0.5)
