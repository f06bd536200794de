import numpy as np

import sdeverify as sv


@sv.scheme(weak=1, noise="general")
def two_point_euler(
    sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment
) -> sv.Array:
    """Euler with a coin toss for each increment. It has no strong order.

    Choose it for expectations when random numbers are the main cost. Kloeden and Platen (1992),
    section 14.1.
    """
    b = sde.diffusion(t, x)
    tosses = np.sqrt(dt) * w.two_point(b.shape[1])
    return x + sde.drift(t, x) * dt + np.einsum("ijp,jp->ip", b, tosses)
