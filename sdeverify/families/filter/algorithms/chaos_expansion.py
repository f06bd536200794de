"""The Wiener chaos expansion of one step of dp = A p dt + Σ B_l p dY_l: Lototsky (2003), (5.6).

The step's matrix is Σ_α φ_α ξ_α / √α!, where the matrices φ_α depend on the equation alone and the
normalised Hermite polynomials ξ_α on the observations alone.

Observations are known at `substeps` equal parts of the step, so the time basis is the paper's
cosines held at their mid-values on each part. These are orthonormal too. With them the variables
ξ_kl of (5.3) are sums of the increments, and (5.6) has constant coefficients on each part.

The φ_α / α! are the Taylor coefficients in z of the flow of A + Σ z_kl m_k(s) B_l. That flow is a
product over the parts, which is multiplied out as a polynomial in z, up to degree N.
"""

import itertools
import math

import numpy as np
from scipy import sparse

from sdeverify.core.arrays import Array

_TAYLOR_TERMS = 13  # exact to round-off for a matrix of norm 1/4


class Monomials:
    """The multi-indices of length at most `degree` in some variables, shortest first."""

    def __init__(self, variables: int, degree: int) -> None:
        self.words = [
            word
            for length in range(degree + 1)
            for word in itertools.combinations_with_replacement(range(variables), length)
        ]
        self.place = {word: i for i, word in enumerate(self.words)}
        self.degree = degree
        self.powers = np.array([[word.count(v) for v in range(variables)] for word in self.words])
        # Each entry is (α, α less one in the variable v, v).
        self._raised = np.array([
            (self.place[word], self.place[word[:i] + word[i + 1 :]], word[i])
            for word in self.words
            for i in map(word.index, sorted(set(word)))
        ]).T  # fmt: skip

    def __len__(self) -> int:
        return len(self.words)

    def times(self, form: Array) -> sparse.csr_array:
        """The matrix that multiplies a polynomial's coefficients by Σ form[v] z_v."""
        rows, columns, variables = self._raised
        return sparse.csr_array((form[variables], (rows, columns)), shape=(len(self), len(self)))

    def factorials(self) -> Array:
        """α! for each multi-index."""
        table = np.array([math.factorial(k) for k in range(self.degree + 1)], dtype=float)
        return table[self.powers].prod(axis=1)


def cosines(modes: int, substeps: int) -> Array:
    """Orthonormal rows, (modes, substeps): m_k of (3.10) in the middle of each part, rescaled."""
    middles = (np.arange(substeps) + 0.5) / substeps
    rows = np.cos(np.pi * np.arange(modes)[:, None] * middles)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


class ChaosExpansion:
    """The off-line part, for A (K, K) and B (r, K, K); `dt` is the length of one substep."""

    def __init__(
        self, A: Array, B: Array, dt: float, order: int, modes: int, substeps: int
    ) -> None:
        self.indices = Monomials(modes * len(B), order)  # the variable k·r + l is ξ_kl
        self._time_basis = cosines(modes, substeps) / math.sqrt(dt)
        part = Monomials(len(B), order)
        flow = _flow(A * dt, B * dt, part)
        product = np.zeros((len(self.indices), *A.shape))
        product[0] = np.eye(len(A))
        for values in self._time_basis.T:
            forms = [self.indices.times(np.kron(values, unit)) for unit in np.eye(len(B))]
            product = _multiply(flow, part, forms, product)
        self.factorials = self.indices.factorials()
        self.phi: Array = product * self.factorials[:, None, None]  # (α, K, K)

    def variables(self, increments: Array) -> Array:
        """ξ_α of (5.4), (α, paths), from one step's increments, (substeps, r, paths)."""
        xi = np.tensordot(self._time_basis, increments, 1).reshape(-1, increments.shape[-1])
        hermite = [np.ones_like(xi), xi]
        for k in range(1, self.indices.degree):
            hermite.append(xi * hermite[k] - k * hermite[k - 1])
        table = np.array(hermite)
        product = table[self.indices.powers[:, 0], 0]
        for v in range(1, len(xi)):
            used = np.flatnonzero(self.indices.powers[:, v])
            product[used] *= table[self.indices.powers[used, v], v]
        return product / np.sqrt(self.factorials)[:, None]


def _flow(A: Array, B: Array, monomials: Monomials) -> Array:
    """The Taylor coefficients in u of exp(A + Σ u_l B_l), (β, K, K), by scaling and squaring."""
    norm = np.linalg.norm(A, 1) + sum(np.linalg.norm(b, 1) for b in B)
    squarings = max(0, math.ceil(math.log2(4 * norm + 1e-300)))
    A, B = A / 2**squarings, B / 2**squarings
    forms = [monomials.times(unit) for unit in np.eye(len(B))]
    term = np.zeros((len(monomials), *A.shape))
    term[0] = np.eye(len(A))
    total = term.copy()
    linear = Monomials(len(B), 1)
    for k in range(1, _TAYLOR_TERMS + monomials.degree):
        term = _multiply(np.concatenate([A[None], B]), linear, forms, term) / k
        total += term
    for _ in range(squarings):
        total = _multiply(total, monomials, forms, total)
    return total


def _multiply(left: Array, words: Monomials, forms: list[sparse.csr_array], right: Array) -> Array:
    """Σ_β left[β] u^β times a polynomial `right`, where `forms[l]` multiplies by u_l."""
    shifted: dict[tuple[int, ...], Array] = {(): right.reshape(len(right), -1)}
    result = left[0] @ right
    for matrix, word in zip(left[1:], words.words[1:], strict=True):
        shifted[word] = forms[word[-1]] @ shifted[word[:-1]]
        zeros = math.comb(len(forms) + len(word) - 1, len(forms))  # at least so many come first
        result[zeros:] += matrix @ shifted[word].reshape(right.shape)[zeros:]
    return result
