"""What a type checker makes of a user's files."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sdeverify as sv
from sdeverify.core.declaration import FurtherClaims
from sdeverify.families.sde.limit import examination
from sdeverify.project import verifying

ROOT = Path(__file__).parents[1]
RIGHT = """
from typing import assert_type

import numpy as np

import sdeverify as sv
from sdeverify.schemes import heun


@sv.scheme(strong=1, noise="1d")
def mine(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    a, b = sde.drift(t, x), sde.diffusion(t, x)
    return x + a * dt + b * w.dW + 0.5 * b * sde.diffusion_dx(t, x) * (w.dW**2 - dt)


@sv.scheme(strong=0.5, noise="general")
def wrapped(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    return sv.schemes.euler(sde, t, x, dt, w)


@sv.bdsde_scheme(strong_y=0.5)
def backward(
    eq: sv.BackwardEquation, t: float, y: sv.Array, z: sv.Array, dt: float,
    w: sv.BackwardNoise, E: sv.Expectation,
) -> tuple[sv.Array, sv.Array]:
    phi = y + eq.f(t + dt, w.B_next, y, z) * dt + eq.g(t + dt, w.B_next, y, z) * w.dB
    return E(phi), E.dW(phi) / dt


@sv.filter_scheme(step=1)
class my_filter:
    def __init__(self, model: sv.DiffusionModel, dt: float, paths: int, rng: object) -> None:
        self.mean = np.zeros((model.states, paths))

    def update(self, t: float, y: sv.Observed) -> None:
        self.mean += y.dY

    def posterior(self) -> sv.Posterior:
        return sv.Posterior.gaussian(self.mean, np.eye(1))


result = assert_type(sv.verify(mine, sv.problems.gbm, seed=1), sv.Result)
assert_type(result.checks[0], sv.Check)
assert_type(result.unmet[0].text, str)
assert_type(heun, sv.Scheme)
assert_type(sv.schemes.bdsde_half, sv.BDSDEScheme)
assert_type(sv.schemes.wonham, sv.Filter)
assert_type(sv.adapters.torchsde("euler", strong=0.5, noise="diagonal"), sv.Scheme)
sv.assert_order(backward, budget="quick", evidence=["probe"])
sv.assert_order(my_filter, workers=1)
sv.schemes.extended_kalman.run(sv.problems.kalman_1d, [[0.0]]).density([-1, 0, 1])
sv.assert_limit_law(mine, "gbm", efficient=False, paths=100)
"""
# Each is a line of the wrong file, and has to be refused for the word beside it.
TYPOS = {
    "sv.verfy": "verfy",
    "sv.scheme(noise='1d', strnog=1)": "strnog",
    "sv.solver(noise='1d', waek=1)": "waek",
    "sv.bdsde_scheme(strong_x=1)": "strong_x",
    "sv.verify(mine).verdcit": "verdcit",
    "sv.verify(mine).checks[0].oder": "oder",
    "sv.schemes.eulre": "eulre",
    "sv.problems.gmb": "gmb",
    "sv.filters.Particels": "Particels",
    "sv.adapters.difrax": "difrax",
    "sv.adapters.sdeint(print, noise='1d', strnog=1)": "strnog",
    "sv.adapters.command(['./step'], equation=1)": "equation",
    "sv.adapters.torchsde('euler', noise='1d', strong='1')": "strong",
    "sv.verify(mine, sede=1)": "sede",
    "sv.assert_order(mine, bugdet=1)": "bugdet",
    "sv.assert_limit_law(mine, 'gbm', pahts=1)": "pahts",
    "sde.drfit": "drfit",
    "w.dw": "dw",
    "backward.dW": "dW",
}
PREAMBLE = """import sdeverify as sv
from right import mine
sde: sv.Equation
w: sv.Increment
backward: sv.BackwardNoise
"""


def test_mypy_accepts_right_code_and_refuses_each_typo(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "right.py").write_text(RIGHT, "utf-8")
    (tmp_path / "wrong.py").write_text(PREAMBLE + "\n".join(TYPOS), "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "right.py", "wrong.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=False,
    )
    errors = re.findall(r"^(.+?):(\d+): error: (.*)", done.stdout, re.M)
    assert {file for file, _, _ in errors} == {"wrong.py"}, done.stdout + done.stderr
    messages = {int(line): message for _, line, message in errors}
    words = dict(enumerate(TYPOS.values(), PREAMBLE.count("\n") + 1))
    assert messages.keys() == words.keys(), done.stdout
    assert [word for line, word in words.items() if f'"{word}"' not in messages[line]] == []


@pytest.mark.parametrize(
    ("options", "function"),
    [
        (verifying.Options, sv.verify),
        (examination.Options, sv.limit_law),
        (sv.adapters.Claim, sv.solver),
    ],
)
def test_keywords_that_are_passed_on_are_those_of_the_function(options, function):
    parameters = inspect.signature(function).parameters.values()
    keywords = {each.name for each in parameters if each.kind == each.KEYWORD_ONLY}
    further = FurtherClaims.__annotations__.keys()
    assert options.__annotations__.keys() - further == keywords


def test_importing_the_package_loads_no_numerical_library():
    code = "import sys, sdeverify; sys.exit('numpy' in sys.modules or 'sympy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
