"""The stochastic Heun scheme."""

import numpy as np

import sdeverify as sv


@sv.scheme(strong=1, weak=1, noise="commutative", calculus="stratonovich")
def heun(sde: sv.Equation, t: float, x: sv.Array, dt: float, w: sv.Increment) -> sv.Array:
    """Heun's predictor and trapezoidal corrector, for the Stratonovich equation.

    Choose it when the noise is small or additive: it has order 2 without noise, and weak order 2
    with additive noise. If the noises do not commute, its strong order is 1/2.
    Newton (1983), (4.4.10), with the corrector evaluated at the end of the step.
    """

    def increment(time: float, state: sv.Array) -> sv.Array:
        noise = np.einsum("ijp,jp->ip", sde.diffusion(time, state), w.dW)
        return sde.drift(time, state) * dt + noise

    predictor = increment(t, x)
    return x + 0.5 * (predictor + increment(t + dt, x + predictor))
