"""The bootstrap particle filter."""

import math

import numpy as np

import sdeverify as sv

_LIMIT = sv.filters.MONTE_CARLO_CLAIMS["step"].hold  # infinitely many samples
_IN_STEP = sv.Rate(
    1,
    "step",
    sizes=[4, 8, 16, 32, 64, 128, 256],
    hold=_LIMIT,
    problems=["benes", "kalman_bucy_timed"],
    applies=lambda model: model.is_linear or not model.correlated,
    norm=1,
)
_IN_SAMPLES = sv.Rate(
    0.5, "samples", hold={"step": 8}, against=_LIMIT, problems=["varying_correlation"], paths=512
)


def _times(matrix: sv.Array, vector: sv.Array) -> sv.Array:
    return np.einsum("ik...,k...->i...", matrix, vector)


@sv.filter_scheme(
    models=("discrete", "diffusion"),
    correlated=True,
    samples=sv.Rate(0.5, problems=["sine_map", "kalman_2d", "curved_sensors"], paths=512),
    rates={"samples (continuous time)": _IN_SAMPLES, "step (linear or uncorrelated)": _IN_STEP},
)
class particle_filter(sv.filters.Particles):
    """Samples move as the signal does, and are weighted by the likelihood and resampled.

    Choose it for any model, and as a yardstick. Bao (2014), §2.3; the resampling takes linear
    time. A diffusion moves by Euler's scheme, so on a nonlinear model with correlated noise its
    order in the step is only 1/2.
    """

    def __init__(
        self,
        model: sv.DiffusionModel | sv.DiscreteModel,
        dt: float,
        paths: int,
        rng: np.random.Generator,
        samples: float = 1000,
        resample: float = 0.5,
        quadrature: float = 1.0,
    ) -> None:
        super().__init__(model, dt, paths, rng, samples, resample, quadrature)

    def move(
        self, t: float, x: sv.Array, xi: sv.Array, y: sv.Observed
    ) -> tuple[sv.Array, sv.Array]:
        model = self.model
        if model.kind == "discrete":
            new = model.transition(t, x, xi)
            return new, model.log_likelihood(t + 1, new, y.value)
        h, dY = model.observation(t, x), y.dY[..., None]
        new = x + model.drift(t, x) * y.dt + _times(model.diffusion(t, x), xi * math.sqrt(y.dt))
        if model.correlated:
            new = new + _times(model.correlation(t, x), dY - h * y.dt)
        return new, (h * (dY - h * (y.dt / 2))).sum(0)
