"""What is kept on disk between processes."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp

import sdeverify as sv
from sdeverify.core.cache import remembered
from sdeverify.families.filter.simulation.exact import kalman_bucy
from sdeverify.symbolic.digest import digest

x = sp.Symbol("x")


@pytest.fixture
def entries(tmp_path, monkeypatch):
    monkeypatch.setenv("SDEVERIFY_CACHE", str(tmp_path))
    return lambda: sorted(tmp_path.glob("*/*"))


def test_a_value_is_derived_once(entries):
    assert [remembered("key", lambda n=n: n) for n in (1, 2)] == [1, 1]
    assert remembered("other", lambda: 3) == 3
    assert [remembered(None, lambda n=n: n) for n in (1, 2)] == [1, 2]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:32] + pickle.dumps("wrong")]
)
def test_a_damaged_entry_is_derived_again(entries, damage):
    remembered("key", lambda: "right")
    (path,) = entries()
    path.write_bytes(damage(path.read_bytes()))
    assert remembered("key", lambda: "again") == "again"
    assert remembered("key", lambda: "never") == "again"


def test_a_folder_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SDEVERIFY_CACHE", str(tmp_path / "file"))
    assert remembered("key", lambda: 1) == 1


def test_runs_at_once_leave_one_whole_entry(entries):
    with ThreadPoolExecutor(8) as pool:
        values = list(pool.map(lambda _: remembered("key", lambda: bytes(10**5)), range(64)))
    assert set(values) == {bytes(10**5)}
    assert len(entries()) == 1


def test_a_key_tells_formulas_apart_and_refuses_a_users_function():
    class own(sp.Function):
        pass

    formulas = [x, sp.Symbol("x", real=True), 2 * x, 2.0 * x, (2 + 1e-15) * x, x**2, sp.sin(x)]
    assert len({digest(each) for each in formulas}) == len(formulas)
    assert digest(1 + own(x)) is None


def test_problems_of_one_name_do_not_share_coefficients(entries):
    slopes = [sv.SDE(k * x**2, 1, 0).field("drift", dx=1)(0.0, np.ones((1, 1))) for k in (1, 2, 1)]
    assert np.ravel(slopes).tolist() == [2, 4, 2]


@pytest.mark.parametrize(
    ("variance", "noise", "T"), [(1, 1, 1), (2, 1, 1), (1, 0.5, 1), (1, 1, 2), (1, 1, 1)]
)
def test_models_of_one_name_do_not_share_a_reference(variance, noise, T):
    model = sv.DiffusionModel(0, 0, x, mean=0, covariance=variance, noise=noise, T=T)
    posterior = kalman_bucy(model, np.zeros((8, 1, 1)), T / 8)
    assert posterior.covariance.item() == pytest.approx(1 / (1 / variance + T / noise**2))


def test_a_verdict_is_not_kept(entries):
    size = [1.0]

    @sv.scheme(weak=1, noise="1d")
    def step(sde, t, x, dt, w):
        return x + size[0] * sde.drift(t, x) * dt + sde.diffusion(t, x) * w.dW

    assert sv.verify(step)
    size[0] = 1.01
    assert sv.verify(step).verdict == "fail"
