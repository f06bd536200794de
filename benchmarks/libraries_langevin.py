"""The ladder for diffrax's Langevin solvers, which accept no whole noise class. See libraries.py.

On each step the white noise is three independent masses at the Gauss nodes, which give its
integrals against quadratics exactly: W, H and K. The reference is Gauss collocation on finer steps.
"""

from functools import cache

import numpy as np

from sdeverify.core.results import Result
from sdeverify.core.settings import Settings
from sdeverify.evidence.ladder import Errors, Study, Target, climb

FRICTION, INVERSE_MASS = np.array([1.2, 0.7]), np.array([0.8, 1.3])
START = np.array([[0.3, -0.7], [0.5, 0.2]])  # position, velocity
SIZES = [2**k for k in range(2, 10)]
PATHS = 256

NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
WEIGHTS = np.array([5, 8, 5]) / 18
LAGRANGE = np.linalg.inv(np.vander(NODES, increasing=True))  # coefficients, one column a node
COLLOCATION = (NODES[:, None] ** np.arange(1, 4) / np.arange(1, 4)) @ LAGRANGE


def gradient(x, numpy=np):
    """Of |x|²/2 + sin(x1 + x2) + Σ cos(x_i)/2."""
    return x + numpy.cos(x.sum(-1, keepdims=True)) - numpy.sin(x) / 2


def coarsened(masses, steps):
    """(fine steps, 3, paths, 2) -> (steps, 3, paths, 2), with the same integrals of quadratics."""
    ratio = len(masses) // steps
    places = ((np.arange(ratio)[:, None] + NODES) / ratio).ravel()
    shares = np.vander(places, 3, increasing=True) @ LAGRANGE
    return np.einsum("ji,njpd->nipd", shares, masses.reshape(steps, 3 * ratio, -1, 2))


def reference(masses):
    h, y = 1 / len(masses), np.repeat(START[:, None], masses.shape[2], axis=1)
    for step in masses:
        kicks = np.sqrt(2 * FRICTION * INVERSE_MASS) * step / WEIGHTS[:, None, None]
        moves = np.zeros((3, *y.shape))
        for _ in range(8):  # each pass gains a factor of about h
            x, v = (y + np.tensordot(COLLOCATION, moves, 1)).swapaxes(0, 1)
            moves = np.stack([h * v, kicks - h * (FRICTION * v + INVERSE_MASS * gradient(x))], 1)
        y = y + np.tensordot(WEIGHTS, moves, 1)
    return y


@cache
def compiled(name):
    import diffrax
    import jax

    class Given(diffrax.AbstractBrownianPath):
        masses: jax.Array
        h: jax.Array
        t0, t1, levy_area = 0.0, 1.0, diffrax.SpaceTimeTimeLevyArea

        def evaluate(self, t0, t1=None, left=True, use_levy=False):
            step = self.masses[jax.numpy.round(t0 / self.h).astype(int)]
            kernels = np.array([NODES**0, 0.5 - NODES, (NODES**2 - NODES + 1 / 6) / 2])
            W, H, K = jax.numpy.tensordot(kernels, step, 1)
            return self.levy_area(dt=t1 - t0, W=W, H=H, K=K) if use_levy else W

    @jax.jit
    def solve(masses, h):
        start = tuple(np.repeat(START[:, None], masses.shape[2], axis=1))
        constants = [np.broadcast_to(c, start[0].shape) for c in (FRICTION, INVERSE_MASS)]
        terms = diffrax.MultiTerm(
            diffrax.UnderdampedLangevinDriftTerm(*constants, lambda x, _: gradient(x, jax.numpy)),
            diffrax.UnderdampedLangevinDiffusionTerm(*constants, Given(masses, h)),
        )
        return diffrax.diffeqsolve(terms, getattr(diffrax, name)(), 0.0, 1.0, h, start).ys

    def final(masses):
        padded = np.zeros((SIZES[-1], *masses.shape[1:]))  # one shape, so one compilation
        padded[: len(masses)] = masses
        with jax.enable_x64(True):
            return np.array(solve(padded, np.float64(1 / len(masses))))[:, 0]

    return final


def verify(solver, strong, name):
    def sample(sizes, paths, rng, refinement):
        steps = sizes[-1] * 2 ** (2 + refinement)
        masses = np.sqrt(WEIGHTS / steps)[:, None, None] * rng.normal(size=(steps, 3, paths, 2))
        true, rough = reference(masses), reference(coarsened(masses, steps // 2))
        states = [compiled(solver)(coarsened(masses, size)) for size in sizes]
        distance = np.sqrt(((np.array([*states, rough]) - true) ** 2).sum(axis=(1, 3)))
        return {"X": Errors(distance[:-1], distance[-1:])}

    study = Study(
        "underdamped Langevin",
        sample,
        SIZES,
        cost=lambda sizes, refinement: sizes[-1] * 2 ** (2 + refinement),
        work_limit=4e6,
        window=5,
        paths=PATHS,
        chunk=lambda sizes, refinement: PATHS,
    )
    target = Target("strong-ladder", "strong", strong, "X", label="the error in (x, v) at T")
    checks = climb(study, [target], Settings())
    return Result(name, {"strong": float(strong)}, tuple(checks), scope="Langevin equations")
