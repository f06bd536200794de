import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdeverify.noise.breaks import find_breaks
from sdeverify.noise.brownian import Brownian, Source
from sdeverify.noise.increment import Increment
from sdeverify.noise.quadrature import Axis, gauss_hermite, piecewise_gauss
from sdeverify.noise.sparse_rule import SparseRule
from sdeverify.noise.streams import stream

PATHS = 200_000


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 5 * samples.std() / np.sqrt(samples.size)


@pytest.mark.parametrize("fine_steps", [1, 4])
def test_integrals_have_the_moments_of_brownian_motion(fine_steps):
    h = 0.5
    path = Source(stream(1, "moments"), 2, PATHS).draw(h / fine_steps, fine_steps).coarsened(1)
    W, Z, Q, A = path.dW[0], path.dZ[0], path.dQ[0], path.area[0, 0, 1]
    assert_mean(W[0] ** 2, h)
    assert_mean(W[0] * W[1], 0)
    assert_mean(W[0] * Z[0], h**2 / 2)
    assert_mean(Z[0] ** 2, h**3 / 3)
    assert_mean(Q[0], h**2 / 2)
    assert_mean(Q[0] ** 2, 7 * h**4 / 12)
    assert_mean(Q[0] * W[0] ** 2, 7 * h**3 / 6)
    assert_mean(A**2, h**2 / 4)
    assert_mean(np.cos(4 * A), 1 / np.cosh(2 * h))  # Lévy's formula
    assert_mean(A * Z[0] * W[1], h**3 / 12)  # fixes the sign of the area


class Straight(Brownian):
    """Straight lines, whose integrals are known."""

    def __init__(self, dt, dW):
        super().__init__(dt, *dW.shape)
        self.dW, self.dZ, self.dQ = dW, dW * dt / 2, dW**2 * dt / 3
        self.area = np.zeros((self.steps, self.noises, self.noises, self.paths))


@settings(derandomize=True, max_examples=10, deadline=None, database=None)
@given(st.integers(0, 1000), st.integers(1, 4))
def test_coarsening_gives_the_integrals_of_the_whole_path(seed, halvings):
    dW = stream(seed).standard_normal((2**halvings, 2, 3))
    whole = Straight(0.25, dW).coarsened(1)
    end = dW.cumsum(0)
    start, middle = end - dW, end - dW / 2
    assert np.allclose(whole.dZ[0], 0.25 * middle.sum(0))
    assert np.allclose(whole.dQ[0], 0.25 * (start**2 + 4 * middle**2 + end**2).sum(0) / 6)
    w = Increment(whole, 0, None)
    assert np.allclose(w.J, np.einsum("njp,nkp->jkp", middle, dW))
    assert np.allclose(w.J - w.I, whole.dt / 2 * np.eye(2)[..., None])


def test_increments_do_not_depend_on_what_else_is_read():
    plain, curious = (Source(stream(3, "a"), 2, 5) for _ in range(2))
    assert np.array_equal(plain.draw(1, 2).dW, (first := curious.draw(1, 2)).dW)
    assert first.area.any()
    assert np.array_equal(plain.draw(1, 2).dW, curious.draw(1, 2).dW)


def test_streams_differ_by_seed_and_key():
    draws = {stream(*key).random() for key in [(0, "a"), (1, "a"), (0, "b"), (0, "a", 1)]}
    assert len(draws) == 4


def test_jumps_and_kinks_are_found_and_integrated_exactly():
    def function(z):
        return np.array([np.sin(z) + 0.1 * (z > 0.9674) + 0.01 * np.abs(z + 1.5)])

    assert find_breaks(function, 2e-16) == pytest.approx([-1.5, 0.9674], abs=1e-9)
    assert find_breaks(lambda z: np.array([np.exp(z / 2) * np.sin(2 * z)]), 2e-16) == []
    points, weights = piecewise_gauss(3, [0.0])
    assert np.abs(points) ** 3 @ weights == pytest.approx(2 * np.sqrt(2 / np.pi), rel=1e-12)


def test_a_sparse_rule_has_the_moments_of_one_axis_and_of_a_pair():
    first, second, unread = (Axis("legendre0", index) for index in range(3))
    rule = SparseRule.of(dict.fromkeys([first, second], gauss_hermite(3)), [(first, second)])
    u, v, idle = map(rule.values(), (first, second, unread))
    moments = np.array([u**0, u, u**2, v**4, u * v, u**2 * v**2]) @ rule.weights
    assert moments == pytest.approx([1, 0, 1, 3, 0, 1])
    assert not idle.any()
