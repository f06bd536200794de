"""A scheme's own limit law on a problem: the first law of its local error that shows there."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sdeverify.families.sde.declaration import Scheme
from sdeverify.families.sde.equations.bilinear import Bilinear
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.limit.law import GivenMatrix, Law, Noise, Source, law_at
from sdeverify.families.sde.limit.sources import Sources
from sdeverify.families.sde.proof.bilinear import BilinearEquation
from sdeverify.families.sde.proof.terms import error_values, local_error
from sdeverify.symbolic.matrices import dense, matrices_of
from sdeverify.symbolic.series import TooLarge, Untraceable

MAX_NOISES = 4
HIGHEST_ORDER = 1.5
_MAX_TRACED_STATES = {"bilinear": 256, "any": 12}  # other steps read dense derivatives


def derive(scheme: Scheme, problem: SDE) -> Law:
    """Raises Untraceable. The order is 0 or less if the scheme does not converge on paths.

    If the errors are smaller than h to the HIGHEST_ORDER, the law is of that order and zero.
    """
    if scheme.equation == "normalised":
        raise Untraceable("its step is not linear in the state")
    if problem.noises > MAX_NOISES:
        raise TooLarge(f"the problem has more than {MAX_NOISES} noises")
    for order in np.arange(0.5, HIGHEST_ORDER + 0.5, 0.5).tolist():
        terms = _terms(scheme, problem, order + 1)
        lowest = min([noise.order - 1 for noise in terms] + [order])
        for scale in np.arange(lowest, order + 0.5, 0.5).tolist():
            law = pruned(law_at(scale, terms, problem.noises, scheme.calculus), problem)
            if any(law.sources):
                return law
    return law


def next_terms(scheme: Scheme, problem: SDE, law: Law) -> Law | None:
    """For a law of order ½ or 3/2, the sources that are smaller by √h, if they can be traced.

    They vanish in the limit, but with weak noise they outweigh it at any affordable step size.
    """
    if law.order % 1 == 0:
        return None
    try:
        terms = _terms(scheme, problem, law.order + 1.5)
    except Untraceable:
        return None
    return pruned(law_at(law.order + 0.5, terms, problem.noises, scheme.calculus), problem)


def pruned(law: Law, problem: SDE) -> Law:
    """Without the terms and the sources that vanish on the problem."""
    drift, *rest = Sources(problem, law.calculus).pruned(law.sources)
    driven, fresh = rest[: problem.noises], filter(None, rest[problem.noises :])
    return replace(law, drift=drift, driven=tuple(driven), fresh=tuple(fresh))


def _terms(scheme: Scheme, problem: SDE, order: float) -> Mapping[Noise, Source]:
    """The local error below h**order, and its mean at that power."""
    terms: dict[Noise, dict] = defaultdict(dict)
    try:
        for term in local_error(scheme, problem.noises, order, last_in_mean=True):
            terms[term.noise][term.differential] = term.coefficient
    except Untraceable:
        most = _MAX_TRACED_STATES.get(str(scheme.equation), 0)
        if matrices_of(problem) is None or problem.states > most:
            raise
        return _given_matrices(scheme, problem, order)
    return terms


def _given_matrices(scheme: Scheme, problem: SDE, order: float) -> Mapping[Noise, Source]:
    """For a step that holds matrices of its own: its trace on the problem's very matrices."""
    from sympy import nextprime

    given = Bilinear.of(problem)
    A = dense(given.stratonovich if scheme.calculus == "stratonovich" else given.A)
    paths = int(nextprime(problem.states + 10))
    equation = BilinearEquation(scheme.noise, A, np.array([dense(B) for B in given.B]), paths)
    terms: dict[Noise, Source] = {}
    for noise, values in error_values(scheme, equation, round(2 * order), True).items():
        matrix = np.linalg.lstsq(equation.state.T, values.T)[0].T
        if np.abs(matrix @ equation.state - values).max() > 1e-8 * np.abs(values).max():
            raise Untraceable("its step is not linear in the state")
        terms[noise] = {GivenMatrix(matrix, f"M{len(terms) + 1}"): 1.0}
    return terms
