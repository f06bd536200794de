"""Refuses a step at which Euler's scheme turns the signal's decay into growth."""

import math
import warnings

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.filter.equations.diffusion import DiffusionModel
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning

# An oscillation grows a little at any step, which is an error of the step's order until it passes
# one of these: in one step, and compounded over the model's time T.
_MAX_GROWTH, _MAX_COMPOUNDED = 1.2, 2.0


def require_stable_step(model: DiffusionModel, t: float, x: Array, dt: float) -> None:
    """At typical states x, (d, paths). One record that strays is no reason to stop the others."""
    slopes = np.moveaxis(model.field("drift", 1)(t, x), -1, 0) * dt
    allowed = min(_MAX_GROWTH, _MAX_COMPOUNDED ** min(dt / model.T, 1))
    size = np.abs(slopes).sum(-1).max()
    if not np.isfinite(size) or math.hypot(1, size) < allowed:
        return
    z = slopes[:, 0] if model.states == 1 else np.linalg.eigvals(slopes)
    growth, overshoots = np.abs(1 + z) / np.exp(np.maximum(z.real, 0)), z.real < -1
    if ((growth > _MAX_GROWTH) | overshoots & (growth >= 1)).any(-1).mean() > 0.5:
        raise Breakdown(
            f"A step of {dt:g} is unstable at t = {t:g}: each one magnifies by {growth.max():.3g} "
            f"what the drift does not. Take steps well below {dt / np.abs(z).max():.2g}."
        )
    if (overshoots | (growth > allowed)).any():
        fault = "overshoots" if overshoots.any() else "makes an oscillation grow"
        message = (
            f"A step of {dt:g} is too long for the drift, and nearly unstable: it {fault}, so the "
            "covariance may be several times too large. Take a smaller step."
        )
        warnings.warn(message, FilterWarning, stacklevel=2)
