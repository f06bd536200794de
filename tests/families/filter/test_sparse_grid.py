import numpy as np
import pytest

from sdeverify.families.filter.algorithms.sparse_box import trapezoid_rule
from sdeverify.families.filter.algorithms.sparse_grid import SparseGrid, count_nodes


def error_of(grid, function):
    points = np.random.default_rng(0).uniform(-1, 1, (grid.dimensions, 1, 2000))
    surpluses = grid.surpluses(function(grid.nodes[:, None]))
    return np.abs(grid.evaluate(surpluses, points) - function(points)).max()


@pytest.mark.parametrize(("d", "level", "size"), [(1, 5, 33), (2, 4, 65), (2, 6, 321), (4, 4, 401)])
def test_sizes_are_those_of_smolyaks_grids(d, level, size):
    nodes = SparseGrid(d, level).nodes
    assert count_nodes(d, level) == np.unique(nodes, axis=1).shape[1] == nodes.shape[1] == size


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_it_interpolates_and_the_lattice_agrees(d, degree):
    grid = SparseGrid(d, 4, degree)
    values = np.random.default_rng(d).normal(size=(2, grid.size))
    surpluses = grid.surpluses(values)
    assert np.allclose(grid.evaluate(surpluses, np.stack([grid.nodes] * 2, axis=1)), values)
    points = np.stack([trapezoid_rule(d, 6)[0]] * 2, axis=1)
    on_lattice = grid.on_lattice(surpluses, np.linspace(-1, 1, 6))
    assert np.allclose(on_lattice, grid.evaluate(surpluses, points))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_order_in_the_mesh_is_one_above_the_degree(degree):
    errors = [error_of(SparseGrid(1, k, degree), lambda x: np.sin(2 * x[0] + 1)) for k in (5, 7)]
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(degree + 1, abs=0.1)


def test_the_logarithm_of_a_bell_is_exact_where_the_bell_is_not():
    def log_bell(x):
        return -((x**2).sum(0) + x[0] * x[3] - x[1]) / 0.045

    assert error_of(SparseGrid(4, 2), log_bell) < 1e-11
    assert error_of(SparseGrid(4, 4), lambda x: np.exp(log_bell(x) - 1 / 0.18)) > 0.1
