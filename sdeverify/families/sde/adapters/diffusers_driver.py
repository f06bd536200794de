"""A diffusers scheduler, as a solver of the reverse diffusion of data whose denoiser is known.

The data are a mixture of two Gaussians. With the noise level σ = σ₀·exp(−t) and the denoiser D,
the sample x = data + σ·noise solves dx = 2(D − x) dt + √2·σ dW. The scheduler is built with a
training schedule that is our grid, so its own `set_timesteps` and `step` do all the rest.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any
from unittest import mock

import numpy as np
import sympy as sp
import torch

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.families.sde.equations.sde import SDE

_t, _x = sp.symbols("t x")
_FIRST_SIGMA, _CENTRE, _APART, _VARIANCE = 1.7, 0.3, 0.8, 0.4
_sigma = _FIRST_SIGMA * sp.exp(-_t)
_wide = _VARIANCE + _sigma**2
_score = (_CENTRE + _APART * sp.tanh(_APART * (_x - _CENTRE) / _wide) - _x) / _wide
EQUATION = SDE(2 * _sigma**2 * _score, sp.sqrt(2) * _sigma, 0.9, name="a reverse diffusion")


class _InDouble:
    """`numpy` or `torch`, for a module that casts to float32."""

    def __init__(self, module: Any) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, "float64" if name == "float32" else name)


class Solve:
    """A diffusers scheduler, in double precision."""

    def __init__(self, scheduler: Any, options: Mapping[str, Any]) -> None:
        self._class, self._options = type(scheduler), dict(options)
        self._config = {k: v for k, v in getattr(scheduler, "config", {}).items() if k[0] != "_"}
        if "trained_betas" not in self._config:
            raise InputError("Give a scheduler, of a kind that takes trained_betas.")
        if "final_sigmas_type" in self._config:  # a run ends before that step, to σ = 0
            self._config["final_sigmas_type"] = "sigma_min"

    def __call__(self, sde: Any, times: Array, x: Array, ws: Sequence[Any]) -> Array:
        def randn_tensor(shape: Sequence[int], **ignored: Any) -> Any:
            return torch.from_numpy(w.rng.standard_normal(tuple(shape)))

        module = sys.modules[self._class.__module__]
        changes = {"torch": _InDouble(torch), "np": _InDouble(np), "randn_tensor": randn_tensor}
        with mock.patch.dict(vars(module), changes):
            scheduler = self._scheduler(times)
            # Some keep the sample at a variance of about 1, and others scale it for the model.
            is_scaled = float(scheduler.init_noise_sigma) == 1
            first, last = _scale(times[[0, -1]]) if is_scaled else (1, 1)
            sample = torch.from_numpy(first * x[:, None])
            for call, timestep in enumerate(scheduler.timesteps[: scheduler.order * len(ws)]):
                w = ws[call // scheduler.order]
                t = np.interp(float(timestep), range(len(times)), times[::-1])
                shown = scheduler.scale_model_input(sample, timestep).numpy()[:, 0]
                output = torch.from_numpy(self._model(t, shown / _scale(t))[:, None])
                sample = scheduler.step(output, timestep, sample, **self._options).prev_sample
        return sample.numpy()[:, 0] / last

    def _scheduler(self, times: Array) -> Any:
        kept = _scale(times[::-1]) ** 2
        grid = {"trained_betas": 1 - kept / np.r_[1, kept[:-1]], "num_train_timesteps": len(times)}
        if "timestep_spacing" in self._config:
            scheduler = self._class(**self._config | grid | {"timestep_spacing": "trailing"})
            scheduler.set_timesteps(len(times))
        else:
            scheduler = self._class(**self._config | grid)
            scheduler.set_timesteps(timesteps=list(range(len(times)))[::-1])
        return scheduler

    def _model(self, t: float, x: Array) -> Array:
        sigma, denoised = _FIRST_SIGMA * np.exp(-t), x + EQUATION.field("drift")(t, x[None])[0] / 2
        noise = (x - denoised) / sigma
        velocity = _scale(t) * (noise - sigma * denoised)
        outputs = {"epsilon": noise, "sample": denoised, "v_prediction": velocity}
        return outputs[self._config["prediction_type"]]


def _scale(t: Any) -> Any:
    return (1 + (_FIRST_SIGMA * np.exp(-t)) ** 2) ** -0.5
