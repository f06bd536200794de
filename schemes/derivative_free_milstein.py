import numpy as np

import sdeverify as sv


@sv.scheme(strong=1, weak=1, noise="general")
def derivative_free_milstein(
    sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment
) -> sv.Array:
    """Milstein with a difference in place of the diffusion's derivative.

    Choose it when that derivative is not to hand. Kloeden and Platen (1992), section 11.1.
    """
    b, root = sde.diffusion(t, x), np.sqrt(dt)
    drifted = x + sde.drift(t, x) * dt
    result = drifted + np.einsum("ijp,jp->ip", b, w.dW)
    for j in range(b.shape[1]):
        slope = (sde.diffusion(t, drifted + b[:, j] * root) - b) / root
        result = result + np.einsum("ikp,kp->ip", slope, w.I[j])
    return result
