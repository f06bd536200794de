import numpy as np

import sdeverify as sv


@sv.scheme(strong=1.5, weak=2, noise="scalar")
def platen_1_5(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    """Platen's explicit scheme of strong order 3/2, for one noise.

    Choose it for the accuracy of taylor_1_5 without derivatives. Kloeden and Platen (1992),
    section 11.2, with time as one more state.
    """

    def b_at_end(y: sv.Array) -> sv.Array:
        return sde.diffusion(t + dt, y)[:, 0]

    a, b, root = sde.drift(t, x), sde.diffusion(t, x)[:, 0], np.sqrt(dt)
    dW, dZ = w.dW[0], w.dZ[0]
    up, down = x + a * dt + b * root, x + a * dt - b * root
    a_up, a_down = sde.drift(t + dt, up), sde.drift(t + dt, down)
    b_up, b_down = b_at_end(up), b_at_end(down)
    third = b_at_end(up + b_up * root) - b_at_end(up - b_up * root) - b_up + b_down
    return (
        x
        + b * dW
        + (a_up + 2 * a + a_down) * dt / 4
        + (a_up - a_down) * dZ / (2 * root)
        + (b_up - b_down) * (dW**2 - dt) / (4 * root)
        + (b_up - 2 * b + b_down) * (dW * dt - dZ) / (2 * dt)
        + third * (dW**2 / 3 - dt) * dW / (4 * dt)
    )
