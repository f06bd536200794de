"""The extended Kalman filter."""

import sdeverify as sv


def _is_linear(model: sv.DiffusionModel | sv.DiscreteModel) -> bool:
    return model.is_linear and model.prior.is_gaussian


@sv.filter_scheme(
    models=("discrete", "diffusion"),
    correlated=True,
    exact_on_linear=True,
    small_noise=2,
    small_noise_bias=2,
    rates={
        "step (linear models)": sv.Rate(
            1, "step", problems=["kalman_bucy_2d_timed"], applies=_is_linear
        )
    },
)
class extended_kalman(sv.filters.Linearised):
    """The Kalman filter of the model linearised at the current mean.

    Choose it for a nearly linear model, or for many states. On a nonlinear model it has a bias that
    no resolution removes. Bao (2014), §2.3. In continuous time it filters Euler's scheme.
    """
