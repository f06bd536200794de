from types import SimpleNamespace

import pytest

from sdeverify.evidence.limit_law import LawLook, Window, settle_law
from sdeverify.evidence.refinement import refine


def taken(allowance, enough=100, max_looks=10):
    """A window is its own cost, and would like to be four or else two times as large."""

    def wishes(looks):
        return [] if looks[-1] >= enough else [4 * looks[-1], 2 * looks[-1]]

    return refine(1, lambda window, _: window, wishes, float, allowance, max_looks)


def test_the_first_affordable_wish_is_granted_until_something_stops_the_loop():
    assert taken(allowance=15) == [1, 4, 8]
    assert taken(allowance=0) == [1]
    assert taken(allowance=1000, enough=16) == [1, 4, 16]
    assert taken(allowance=1000, max_looks=2) == [1, 4]


@pytest.mark.parametrize(
    ("readings", "growth", "persists", "verdict"),
    [
        (["wrong"], 4, True, "inconclusive"),
        (["wrong", "wrong"], 4, True, "fail"),
        (["unsettled", "wrong"], 4, True, "fail"),
        (["noisy", "wrong"], 4, True, "inconclusive"),
        (["wrong", "wrong"], 1, True, "inconclusive"),
        (["wrong", "wrong"], 4, False, "inconclusive"),
        (["wrong", "holds", "wrong"], 4, True, "pass"),
    ],
)
def test_a_law_is_rejected_only_when_finer_steps_agree(readings, growth, persists, verdict):
    def look(window, earlier):
        return LawLook(window=window, judgement=SimpleNamespace(reading=readings[len(earlier)]))

    def wishes(looks):
        return [Window(growth * looks[-1].window.steps, 1)]

    first, most = Window(16, 1), len(readings)
    found, _ = settle_law(first, look, wishes, lambda _: 0, 1, most, lambda *_: persists)
    assert found == verdict
