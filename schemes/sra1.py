import numpy as np

import sdeverify as sv

A = np.array([[0, 0], [3 / 4, 0]])
B = np.array([[0, 0], [3 / 2, 0]])
DRIFT_TIMES, DIFFUSION_TIMES = (0, 3 / 4), (1, 0)
ALPHA, BETA_W, BETA_Z = (1 / 3, 2 / 3), (1, 0), (-1, 1)


@sv.scheme(strong=1.5, weak=2, noise="additive")
def sra1(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    """Rößler's (2010) tableau SRA1: strong order 3/2 from two drift evaluations.

    Choose it for additive noise.
    """
    columns = [sde.diffusion(t + c * dt, x) for c in DIFFUSION_TIMES]
    by_dW = [np.einsum("ijp,jp->ip", b, w.dW) for b in columns]
    by_dZ = [np.einsum("ijp,jp->ip", b, w.dZ) / dt for b in columns]
    moves: list[sv.Array] = []
    result = x
    for i, c in enumerate(DRIFT_TIMES):
        stage = x + sum(A[i, j] * moves[j] + B[i, j] * by_dZ[j] for j in range(i))
        moves.append(sde.drift(t + c * dt, stage) * dt)
        result = result + ALPHA[i] * moves[i] + BETA_W[i] * by_dW[i] + BETA_Z[i] * by_dZ[i]
    return result
