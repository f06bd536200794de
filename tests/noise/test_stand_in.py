"""`w.rng`."""

# ruff: noqa: NPY002
import copy
from types import ModuleType

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.families.sde.simulation.path_by_path import OnePath
from sdeverify.noise.brownian import Source

DT, NOISES, PATHS = 0.25, 2, 5


@pytest.fixture
def w():
    source = Source(np.random.default_rng(0), NOISES, PATHS)
    return sv.Increment(source.draw(DT, 1), 0, source.extra)


def test_the_first_normals_are_those_of_dw_and_dz(w):
    first, second, third = (w.rng.standard_normal((NOISES, PATHS)) for _ in range(3))
    assert first == pytest.approx(w.dW / DT**0.5)
    assert DT**1.5 * (first + second / 3**0.5) / 2 == pytest.approx(w.dZ)
    assert not np.isin(third, [first, second]).any()


def test_it_is_taken_for_either_kind_of_generator(w):
    assert isinstance(w.rng, np.random.Generator) and isinstance(w.rng, np.random.RandomState)


def test_the_paths_may_come_first(w):
    assert w.rng.normal(1, DT**0.5, (PATHS, NOISES)) == pytest.approx(1 + w.dW.T)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: [rng.standard_normal(), rng.normal()],
        lambda rng: rng.randn(2),
        lambda rng: rng.normal(0, [2, 2]) / 2,
        lambda rng: rng.standard_normal(out=np.empty(2)),
        lambda rng: np.log(rng.lognormal(size=2)),
        lambda rng: rng.multivariate_normal([0, 0], np.diag([4, 9])) / [2, 3],
        lambda rng: np.random.default_rng(copy.deepcopy(rng)).normal(size=(1, 2))[0],
    ],
)
def test_each_way_to_draw_on_one_path(w, draw):
    assert draw(OnePath(w, 3).rng) == pytest.approx(w.dW[:, 3] / DT**0.5)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rng: rng.uniform(), "cannot serve uniform"),
        (lambda rng: rng.rand(PATHS), "cannot serve rand"),
        (lambda rng: rng.standard_normal(3), "path_by_path=True"),
    ],
)
def test_what_it_cannot_serve_is_an_error(w, draw, message):
    with pytest.raises(sv.InputError, match=message):
        draw(w.rng)


def test_it_stands_in_for_the_global_generator_and_restores_it(w):
    library, before = ModuleType("library"), np.random.get_state()[1].copy()
    library.randn = original = np.random.randn
    with pytest.raises(ZeroDivisionError), OnePath(w, 0).rng.as_global(library):
        np.random.seed(0)
        drawn = [np.random.normal(), library.randn()]
        raise ZeroDivisionError
    assert drawn == pytest.approx(w.dW[:, 0] / DT**0.5)
    assert library.randn is np.random.randn is original
    with pytest.raises(sv.InputError, match="imported earlier"), w.rng.as_global():
        library.randn()
    assert (np.random.get_state()[1] == before).all()
