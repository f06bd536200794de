import numpy as np

import sdeverify as sv


@sv.scheme(weak=2, noise="general")
def platen_weak_2(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    """Platen's explicit scheme of weak order 2, with three-point increments and two-point areas.

    Choose it for expectations on any system, without derivatives or Lévy areas. Kloeden and
    Platen (1992), section 15.1, with time as one more state.
    """
    a, b, root = sde.drift(t, x), sde.diffusion(t, x), np.sqrt(dt)
    m = b.shape[1]
    dW, signs = root * w.three_point(m), w.two_point(m, m)
    drifted = x + a * dt
    noise = np.einsum("ijp,jp->ip", b, dW)
    result = x + (a + sde.drift(t + dt, drifted + noise)) * dt / 2 + noise
    for r in range(m):
        push = b[:, r] * root
        own = sde.diffusion(t + dt, drifted + push), sde.diffusion(t + dt, drifted - push)
        other = sde.diffusion(t, x + push), sde.diffusion(t, x - push)
        for j in range(m):
            up, down = (values[:, j] for values in (own if j == r else other))
            area = -1 if j == r else signs[r, j] if r < j else -signs[j, r]
            result = result + (up + down - 2 * b[:, j]) * dW[j] / 4
            result = result + (up - down) * (dW[r] * dW[j] + area * dt) / (4 * root)
    return result
