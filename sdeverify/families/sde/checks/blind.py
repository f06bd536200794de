"""Which terms of the Itô–Taylor expansion a problem cannot show.

A problem is blind to a term that vanishes on it, and to a swap of two terms that are equal on it.
Only terms that a generic problem of the noise class has, and tells apart, are looked for.
"""

import itertools

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.records import Health
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.noise.streams import stream

_MAX_STATES = 12  # second derivatives of larger systems are not worth a note
_SHOWN = 4


def unseen_terms(problem: SDE, noise: str, order: float) -> list[str]:
    """What is hidden among the terms that decide a strong order, up to 3/2."""
    terms = _terms(problem, noise, order)
    scale = max(np.abs(values).max() for values in terms.values())

    def negligible(values: Array) -> bool:
        return bool(np.abs(values).max() <= 1e-6 * scale)

    unseen = [f"{name} is zero" for name, values in terms.items() if negligible(values)]
    seen = {name: values for name, values in terms.items() if not negligible(values)}
    for (one, first), (other, second) in itertools.combinations(seen.items(), 2):
        if first.shape == second.shape and negligible(first - second):
            unseen.append(f"{one} equals {other}")
    return unseen


def blind_spots(problem: SDE, noise: str, order: float) -> tuple[Health, ...]:
    unseen = unseen_terms(problem, noise, order) if problem.states <= _MAX_STATES else []
    if not unseen:
        return ()
    more = f", and {len(unseen) - _SHOWN} more" if len(unseen) > _SHOWN else ""
    message = f"{problem.name} has {len(unseen)} blind spot(s): {', '.join(unseen[:_SHOWN])}{more}."
    return (Health("problem blind to a term", message, "Run the default problems as well."),)


def _terms(problem: SDE, noise: str, order: float) -> dict[str, Array]:
    """Elementary differentials at a few points near the start, with the paths axis last."""
    spread = 0.1 * np.maximum(np.abs(problem.x0), 0.5)[:, None]
    x = problem.x0[:, None] + spread * stream(0, "test points").uniform(-1, 1, (problem.states, 5))

    def value(name: str, dt: int = 0, dx: int = 0) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(problem.field(name, dt, dx)(0.37 * problem.T, x))

    a, b = value("drift"), value("diffusion")
    terms = {"a": a, "b": b}
    multiplicative = noise != "additive"
    if order >= 1 and multiplicative:
        slope = value("diffusion", dx=1)
        terms["b'·b"] = lie = np.einsum("iklp,ljp->ijkp", slope, b)
        if noise == "general":
            terms["the coefficient of the Lévy area"] = lie - lie.swapaxes(1, 2)
        if noise not in ("1d", "diagonal"):
            terms["b'·b with the Jacobian transposed"] = np.einsum("lkip,ljp->ijkp", slope, b)
    if order >= 1.5:
        drift_slope = value("drift", dx=1)
        terms["a'·b"] = np.einsum("ilp,ljp->ijp", drift_slope, b)
        terms["a'·a"] = np.einsum("ilp,lp->ip", drift_slope, a)
        terms["a''(b, b)"] = np.einsum("iklp,kjp,ljp->ip", value("drift", dx=2), b, b)
        terms["∂a/∂t"], terms["∂b/∂t"] = value("drift", dt=1), value("diffusion", dt=1)
    if order >= 1.5 and multiplicative:
        terms["b'·a"] = np.einsum("ijlp,lp->ijp", slope, a)
        terms["b''(b, b)"] = np.einsum("ijklp,knp,lnp->ijp", value("diffusion", dx=2), b, b)
        terms["b'·b'·b"] = np.einsum("inlp,ljkp->ijknp", slope, lie)
        generator = terms["∂b/∂t"] + terms["b'·a"] + terms["b''(b, b)"] / 2
        terms["the coefficient of I(0,1) less that of I(1,0)"] = generator - terms["a'·b"]
    return terms
