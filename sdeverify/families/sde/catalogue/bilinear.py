"""Bilinear problems: filters of Markov chains, and a generic equation for each noise class.

A chain's B are diagonal, which hides a transposed B. In the generic equations no matrix is
symmetric, and no two commute unless the noise class says so.
"""

import numpy as np

from sdeverify.core.catalogue import catalogued
from sdeverify.families.sde.equations.bilinear import Bilinear

_A = np.array([[-0.9, 0.8, -0.3], [-0.5, 0.2, 0.9], [0.7, -0.6, -0.4]])
_B = np.array([[0.3, 0.5, -0.1], [-0.2, -0.4, 0.4], [0.3, 0.1, 0.5]])
_START = [1.0, 0.4, -0.6]


@catalogued
def two_channel_chain() -> Bilinear:
    """A four-state chain that is not reversible, observed through two channels."""
    rates = np.array([[0, 1.2, 0.1, 0.4], [0.5, 0, 1.0, 0.2], [0.2, 0.6, 0, 0.9], [1.1, 0, 0.7, 0]])
    B = [np.diag([1.0, 0.0, -1.0, 0.5]), np.diag([0.5, 1.0, 0.5, -1.0])]
    A = (rates - np.diag(rates.sum(1))).T.round(12)
    return Bilinear(A, B, [0.4, 0.3, 0.2, 0.1], name="two_channel_chain")


@catalogued
def birth_death_chain() -> Bilinear:
    """200 states in a row, with sparse matrices; the observation is the position."""
    from scipy.sparse import diags_array

    position = np.linspace(-1, 1, 200)
    up, down = 3 - position[:-1], 3 + position[1:]
    A = diags_array([up, -np.append(up, 0) - np.append(0, down), down], offsets=[-1, 0, 1])
    start = np.exp(-4 * position**2)
    return Bilinear(A, diags_array(position), start / start.sum(), name="birth_death_chain")


@catalogued
def bilinear_scalar() -> Bilinear:
    return Bilinear(_A, _B, _START, name="bilinear_scalar")


@catalogued
def bilinear_diagonal() -> Bilinear:
    B = [np.diag([0.7, 0]), np.diag([0, -0.5])]
    return Bilinear(_A[:2, :2], B, _START[:2], name="bilinear_diagonal")


@catalogued
def bilinear_commutative() -> Bilinear:
    second = (1.5 * _B @ _B - 0.5 * _B - 0.4 * np.eye(3)).round(12)
    return Bilinear(_A, [_B, second], _START, name="bilinear_commutative")


@catalogued
def bilinear_general() -> Bilinear:
    second = [[-0.2, 0.1, 0.5], [0.4, 0.3, -0.2], [-0.1, -0.5, 0.2]]
    return Bilinear(_A, [_B, second], _START, name="bilinear_general")
