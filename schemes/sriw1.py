import numpy as np

import sdeverify as sv

A0 = np.array([[0, 0, 0], [3 / 4, 0, 0], [0, 0, 0], [0, 0, 0]])
B0 = np.array([[0, 0, 0], [3 / 2, 0, 0], [0, 0, 0], [0, 0, 0]])
A1 = np.array([[0, 0, 0], [1 / 4, 0, 0], [1, 0, 0], [0, 0, 1 / 4]])
B1 = np.array([[0, 0, 0], [1 / 2, 0, 0], [-1, 0, 0], [-5, 3, 1 / 2]])
ALPHA = (1 / 3, 2 / 3, 0, 0)
# The weights of I(1), I(1,1)/√dt, I(1,0)/dt and I(1,1,1)/dt, a row each.
BETA = np.array(
    [[-1, 4 / 3, 2 / 3, 0], [-1, 4 / 3, -1 / 3, 0], [2, -4 / 3, -2 / 3, 0], [-2, 5 / 3, -2 / 3, 1]]
)


@sv.scheme(strong=1.5, weak=1.5, noise="diagonal")
def sriw1(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    """Rößler's (2010) tableau SRIW1: strong order 3/2 without derivatives.

    Choose it for diagonal noise. It is often listed with weak order 2, but has 3/2: its weights
    give Σ β·(B1·1)³ = −1/2, which leaves a term b⁴·b'''·h^(5/2) in the second moment.
    """
    dW, root = w.dW, np.sqrt(dt)
    integrals = [dW, (dW**2 - dt) / (2 * root), w.dZ / dt, (dW**2 - 3 * dt) * dW / (6 * dt)]
    moves: list[sv.Array] = []
    spreads: list[sv.Array] = []
    result = x
    for i, alpha in enumerate(ALPHA):
        first = x + sum(
            A0[i, j] * moves[j] + B0[i, j] * spreads[j] * integrals[2] for j in range(i)
        )
        second = x + sum(A1[i, j] * moves[j] + B1[i, j] * spreads[j] * root for j in range(i))
        moves.append(sde.drift(t + A0[i].sum() * dt, first) * dt)
        spreads.append(np.einsum("iip->ip", sde.diffusion(t + A1[i].sum() * dt, second)))
        weight = sum(beta * integral for beta, integral in zip(BETA[:, i], integrals, strict=True))
        result = result + alpha * moves[i] + weight * spreads[i]
    return result
