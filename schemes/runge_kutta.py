"""Newton's minimal Runge–Kutta scheme."""

import numpy as np

import sdeverify as sv


@sv.scheme(strong=1, weak=1, noise="commutative", calculus="stratonovich")
def runge_kutta(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    """The cheapest step of strong order 1 without derivatives: one drift and two diffusions.

    Choose it when the Stratonovich drift is at hand and the noises commute; if they do not, its
    strong order is 1/2. Newton (1983), (4.4.8). Its stage lies half a noise increment ahead.
    """
    stage = x + 0.5 * np.einsum("ijp,jp->ip", sde.diffusion(t, x), w.dW)
    return x + sde.drift(t, x) * dt + np.einsum("ijp,jp->ip", sde.diffusion(t, stage), w.dW)
