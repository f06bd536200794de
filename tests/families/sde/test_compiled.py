import os
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.families.sde.simulation import compiled as compiling
from sdeverify.families.sde.simulation import compiled_normals as normals
from sdeverify.families.sde.simulation.forward import chunk_size, simulate
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.noise.streams import stream

t, x1, x2 = sp.symbols("t x1 x2")
GENERAL = sv.SDE([t * x2, -x1], [[x2 / 2, 1], [sp.sqrt(1 + x1**2) / 2, x1 / 3]], [1, 0.5])


@pytest.mark.parametrize(
    ("name", "problem"),
    [("milstein", GENERAL), ("taylor_2", sv.SDE([x2**2 / 9, -x1], [t, x1 / 2], [1, 0.5]))],
)
def test_compiled_kernels_agree_with_the_generic_step(name, problem):
    pytest.importorskip("numba")
    scheme = getattr(sv.schemes, name)
    compiled = Stepper(scheme, problem, specialise=True).accelerated()
    assert compiled.compiled
    fast, plain = (
        simulate(stepper, [4, 16], 32, 50, stream(0, name)).final
        for stepper in (compiled, Stepper(scheme, problem))
    )
    assert np.allclose(fast, plain, rtol=1e-12, atol=1e-13)
    assert list(Path(os.environ["SDEVERIFY_CACHE"]).rglob("*.nbc"))


@pytest.mark.parametrize(("name", "noises"), [("milstein", 2), ("paradigm", 1), ("taylor_2", 1)])
def test_matrix_steps_agree_with_the_generic_step(name, noises):
    A, *B = stream(0, name).standard_normal((1 + noises, 9, 9)) / 5
    problem, generated = sv.Bilinear(A, B, np.ones(9)), getattr(sv.schemes, name)
    opaque = sv.scheme(noise=generated.noise)(lambda *arguments: generated(*arguments))
    fast, plain = (
        simulate(Stepper(scheme, problem), [2, 4], 8, 20, stream(0)).final
        for scheme in (generated, opaque)
    )
    assert np.allclose(fast, plain, rtol=1e-12, atol=1e-13)


def test_compiled_normals_are_numpys_and_leave_its_state():
    pytest.importorskip("numba")
    assert normals._is_faithful()
    ours, theirs = stream(5), stream(5)
    for shape in ((1000, 2, 500), (0,), (3,)):
        assert np.array_equal(normals.compiled_normals(ours, shape), theirs.standard_normal(shape))
    assert ours.random() == theirs.random()
    other = normals.compiled_normals(np.random.default_rng(1), (9,))
    assert np.array_equal(other, np.random.default_rng(1).standard_normal(9))


def test_other_layers_than_numpys_are_not_used(monkeypatch, request):
    pytest.importorskip("numba")
    bounds, widths = normals._layers()
    monkeypatch.setattr(normals, "_layers", lambda: (bounds, 1.001 * widths))
    normals._is_faithful.cache_clear()
    request.addfinalizer(normals._is_faithful.cache_clear)
    assert np.array_equal(normals.compiled_normals(stream(5), (9,)), stream(5).standard_normal(9))


def refuse(*arguments):
    raise TypeError("cannot compile")


@pytest.mark.parametrize("fault", ["import", "compile"])
def test_a_broken_numba_gives_numpy_and_one_warning(fault, monkeypatch, tmp_path, request):
    monkeypatch.setenv("SDEVERIFY_CACHE", str(tmp_path))
    monkeypatch.setattr(compiling, "_numba_failed", False)
    compiling._load.cache_clear()
    request.addfinalizer(compiling._load.cache_clear)
    request.addfinalizer(normals._is_faithful.cache_clear)
    broken = type(sys)("numba")
    broken.__spec__, broken.njit = ModuleSpec("numba", None), lambda **_: lambda function: refuse
    monkeypatch.setitem(sys.modules, "numba", broken)
    if fault == "import":
        del sys.modules["numba"]
        (tmp_path / "numba.py").write_text("raise ImportError('needs an older numpy')")
        monkeypatch.syspath_prepend(tmp_path)
    plain = Stepper(sv.schemes.milstein, GENERAL, specialise=True)
    with pytest.warns(RuntimeWarning, match="numba cannot be used") as caught:
        finals = [
            simulate(stepper, [4, 16], 32, 50, stream(0)).final
            for stepper in (plain.accelerated(), plain)
        ]
    assert len(caught) == 1
    assert np.allclose(*finals, rtol=1e-12, atol=1e-13)
    assert not plain.accelerated().compiled


def test_kernels_with_costly_functions_are_left_to_numpy():
    stepper = Stepper(sv.schemes.milstein, sv.problems.manufactured_1d, specialise=True)
    assert not stepper.accelerated().compiled


def test_requests_beyond_the_limits_are_refused_with_an_estimate():
    euler = sv.scheme(strong=0.5, noise="general")(sv.schemes.euler)
    with pytest.raises(sv.InputError, match="times the budget"):
        sv.verify(euler, sv.SDE(-x1, 1, 1, T=1e6), evidence="ladder")
    with pytest.raises(sv.InputError, match="GB"):
        chunk_size(Stepper(euler, GENERAL), [1], 2**22)
    large = sv.SDE(lambda t, x: -x, lambda t, x: np.ones((100, 1)), np.zeros(100))
    with pytest.raises(sv.InputError, match=r"1\.0e\+06 entries"):
        large.field("drift", dx=2)
