import numpy as np

import sdeverify as sv


@sv.scheme(strong=0.5, weak=1, noise="general")
def tamed_euler(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    """Euler with the drift's move kept below 1.

    Choose it for a drift that grows faster than linearly, where Euler's moments diverge.
    Hutzenthaler, Jentzen and Kloeden (2012).
    """
    move = sde.drift(t, x) * dt
    noise = np.einsum("ijp,jp->ip", sde.diffusion(t, x), w.dW)
    return x + move / (1 + np.linalg.norm(move, axis=0)) + noise
