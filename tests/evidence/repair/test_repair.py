"""The fix that a failure suggests."""

import importlib
import re

import pytest

import sdeverify as sv

MILSTEIN = """\
import numpy as np
import sdeverify as sv

HALF = 1 / 2


def correction(sde, t, x, square):
    return HALF * sde.diffusion(t, x) * sde.diffusion_dx(t, x) * square


@sv.scheme(strong=1, noise="1d")
def step(sde, t, x, dt, w):
    y = x + sde.drift(t, x) * dt
    y += sde.diffusion(t, x) * w.rng.standard_normal(x.shape) * np.sqrt(dt)
    return y + correction(sde, t, x, w.dW**2 - dt)
"""
SYSTEM = """\
import numpy as np
import sdeverify as sv


@sv.scheme(strong=1, noise="general")
def step(sde, t, x, dt, w):
    b = sde.diffusion(t, x)
    x1 = x + sde.drift(t, x) * dt + np.einsum("ijp,jp->ip", b, w.dW)
    return x1 + np.einsum("iklp,ljp,kjp->ip", sde.diffusion_dx(t, x), b, w.I)
"""


@pytest.fixture
def verified(project, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def verify(text, **options):
        path = project("mine.py", text)
        module = importlib.import_module("mine")
        names = dict(vars(module))
        result = sv.verify(module.step, **options)
        assert (path.read_text("utf-8"), vars(module)) == (text, names)
        assert result.verdict == "fail"
        return result

    return verify


@pytest.mark.parametrize(
    ("right", "wrong", "fix"),
    [
        ("1 / 2", "0.45", "mine.py:4: with 0.5 in place of 0.45, the probe passes every"),
        ("HALF * sde", "HALF * 1.001 * sde", "mine.py:8: with 1 in place of 1.001"),
        ("**2 - dt", "**2 + dt", "mine.py:15: with - in place of the + before dt"),
        ("np.sqrt(dt)", "dt", "mine.py:14: with dt ** 0.5 in place of dt"),
        ("sde.drift(t, x)", "sde.drift(x, t + 0 * x)", "mine.py:13: with sde.drift(t + 0 * x, x)"),
    ],
)
def test_one_slip_is_named_with_its_line(verified, right, wrong, fix):
    result = verified(MILSTEIN.replace(right, wrong))
    assert result.fix.startswith(fix)
    assert re.search(r"\n  fix +mine.py:", str(result))


def test_swapped_indices(verified):
    assert verified(SYSTEM).fix == (
        "mine.py:9: with 'iklp,ljp,jkp->ip' in place of \"iklp,ljp,kjp->ip\", every claim is proved"
    )


@pytest.mark.parametrize(
    "constant",
    [
        "HALF = 0.3\nHALF *= 2",
        "HALF = 0.5\nif True:\n    HALF = 0.6",
        "HALF = 0.6\nfrom math import e as HALF",
        "HALF = 0.6\nglobals()['HALF'] = 0.7",
        "HALF = 0.6\nHALF = min(HALF, 0.7) + 0 * HALF",
        "HALF = 0.6\ndef floor():\n    global HALF\n    HALF = max(HALF, 0.6)\nfloor()",
    ],
)
def test_a_constant_that_is_set_again_gets_no_fix(verified, constant):
    assert not verified(MILSTEIN.replace("HALF = 1 / 2", constant)).fix


@pytest.mark.parametrize(
    ("before", "signature", "factor"),
    [
        ("", "square, rest=0.1 + HALF)", "(HALF + rest) / 2"),
        ("class Table:\n    rest = 1.1 - HALF\n", "square)", "HALF * (HALF + Table.rest)"),
    ],
)
def test_a_constant_that_is_used_on_import_gets_no_fix(verified, before, signature, factor):
    text = MILSTEIN.replace("def corr", f"{before}def corr").replace("square):", f"{signature}:")
    assert not verified(text.replace("return HALF", f"return {factor}")).fix.startswith("mine.py:4")


@pytest.mark.parametrize(
    ("imports", "factor", "fix"),
    [
        ("from tools import half", "half()", "tools.py:1: with 0.5 in place of 0.45"),
        ("from tools import half, SHARE", "(half() + SHARE) / 2", ""),
        ("from tools import half\nimport tools", "(half() + tools.half()) / 2", ""),
        ("from tools import half as h\nONCE = h()", "(h() + ONCE) / 2", ""),
    ],
)
def test_a_second_file_is_changed_only_if_the_copy_follows(verified, project, imports, factor, fix):
    project("tools.py", "SHARE = 0.45\ndef half():\n    return SHARE\n")
    text = MILSTEIN.replace("HALF = 1 / 2", imports).replace("HALF", factor)
    found = verified(text).fix
    assert found.startswith(fix) if fix else "tools.py" not in found


def test_other_schemes_and_a_main_block_may_share_the_constant(verified):
    others = "def other():\n    return HALF\nif __name__ == '__main__':\n    print(HALF)\n"
    result = verified(MILSTEIN.replace("1 / 2", "0.45") + others)
    assert result.fix.startswith("mine.py:4: with 0.5 in place of 0.45")


def test_a_fix_can_be_typed_as_it_is_told(verified):
    text = MILSTEIN.replace("np.sqrt(dt)", "(0 * dt + np.abs(dt**2) ** 0.5)")
    assert "with (dt ** 0.5) in place of the second dt," in verified(text).fix


def test_two_slips_get_no_fix(verified):
    assert not verified(MILSTEIN.replace("1 / 2", "0.45").replace("x) * dt", "x) * 1.1 * dt")).fix


def test_a_change_that_leaves_a_wrong_branch_is_not_suggested(verified):
    clipped = MILSTEIN.replace("1 / 2", "0.45").replace("return y +", "return np.clip(y, -9, 9) +")
    assert not verified(clipped).fix


def test_a_change_that_never_ends_is_given_up(verified):
    loop = "    n = 0\n    while n != 2:\n        n = n + 1\n    y = x + 1.01 * sde.drift"
    result = verified(MILSTEIN.replace("    y = x + sde.drift", loop))
    assert result.fix.startswith("mine.py:16: with 1 in place of 1.01")


def test_the_result_is_the_same_on_workers(verified):
    text = MILSTEIN.replace("1 / 2", "0.45")
    assert verified(text, workers=2) == verified(text, workers=1)


def test_a_change_that_is_refused_costs_no_verdict(verified):
    raising = "    if HALF == 0.5 and len(x) == 37:\n        raise sv.InputError('no')\n    y = x"
    assert not verified(MILSTEIN.replace("1 / 2", "0.45").replace("    y = x", raising)).fix


def test_a_step_in_a_closure_and_one_without_source():
    weight = 2

    def step(sde, t, x, dt, w):
        return x + weight * sde.drift(t, x) * dt / 3 + sde.diffusion(t, x) * w.dW

    declare = sv.scheme(weak=1, noise="1d")
    assert "with 2 in place of 3" in sv.verify(declare(step)).fix
    result = sv.verify(declare(lambda sde, t, x, dt, w: x + 2 * sde.diffusion(t, x) * w.dW))
    assert (result.verdict, result.fix) == ("fail", "")


BACKWARD = """\
import sdeverify as sv


@sv.bdsde_scheme(strong_y=0.5)
def step(eq, t, y, z, dt, w, E):
    drift = eq.f(t + dt, w.B_next, y, z) * dt
    noise = eq.g(t + dt, w.B_next, y, z) * w.dB
    return E(y + drift + noise), E.dW(y + noise) / dt
"""


@pytest.mark.parametrize(
    ("right", "wrong", "fix"),
    [
        ("z) * dt", "z) * dt * 0.99", "mine.py:6: with 1 in place of 0.99, every claim is proved"),
        ("g(t + dt, w.B_next", "g(t + dt, w.B", "mine.py:7: with w.B_next in place of w.B,"),
    ],
)
def test_a_slip_in_a_backward_step(verified, right, wrong, fix):
    assert verified(BACKWARD.replace(right, wrong)).fix.startswith(fix)


@pytest.mark.long
def test_a_fix_names_only_the_claims_that_it_was_verified_for(verified):
    text = BACKWARD.replace("=0.5", "=0.5, limit_law=True").replace("z) * dt", "z) * dt * 0.99")
    assert verified(text).fix == "mine.py:6: with 1 in place of 0.99, the probe passes strong Y"
