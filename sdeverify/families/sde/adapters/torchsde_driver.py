"""Drives `torchsde.sdeint` at a fixed step, on float64 tensors.

The coefficients stay in numpy. Where torchsde differentiates the diffusion, it gets the exact
Jacobian through autograd.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
import torchsde
from torchsde.settings import METHOD_OPTIONS, METHODS

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError, require_choice
from sdeverify.families.sde.adapters.driver import Coefficients, Driver, Noise
from sdeverify.symbolic.indices import CALCULI

_NOISE_TYPES = {"1d": "diagonal", "commutative": "general"}  # the others have torchsde's names


def _tensor(array: Array) -> torch.Tensor:
    """With the paths first."""
    return torch.from_numpy(np.ascontiguousarray(np.moveaxis(array, -1, 0)))


class _Equation:
    def __init__(self, sde: Any, noise_type: str, sde_type: str) -> None:
        self._sde, self.noise_type, self.sde_type = sde, noise_type, sde_type

    def _field(self, name: str, t: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        x = np.ascontiguousarray(y.detach().numpy().T)
        value = _tensor(self._sde(name, float(t), x))
        if not y.requires_grad:
            return value
        slope = _tensor(self._sde(name, float(t), x, dx=1))
        return value + torch.einsum("p...k,pk->p...", slope, y - y.detach())

    def f(self, t: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        return self._field("drift", t, y)

    def g(self, t: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        matrix = self._field("diffusion", t, y)
        return matrix.diagonal(dim1=1, dim2=2) if self.noise_type == "diagonal" else matrix


class _GivenPath(torchsde.BaseBrownian):
    dtype, device = torch.float64, torch.device("cpu")
    levy_area_approximation = "foster"  # the kind that offers every integral; ours are exact

    def __init__(self, times: Array, noise: Any) -> None:
        self._steps = {(times[n], times[n + 1]): n for n in range(len(times) - 1)}
        self._noise = noise

    @property
    def shape(self) -> tuple[int, ...]:
        return self._noise("dW", 0).shape[::-1]

    def __call__(
        self, ta: Any, tb: Any = None, return_U: bool = False, return_A: bool = False
    ) -> Any:
        step = self._steps[float(ta), float(tb)]
        parts = [self._noise("dW", step)]
        if return_U:
            parts.append(self._noise("dZ", step))
        if return_A:
            J = self._noise("J", step)
            parts.append((J - J.swapaxes(0, 1)) / 2)
        return tuple(map(_tensor, parts)) if len(parts) > 1 else _tensor(parts[0])

    def __repr__(self) -> str:
        return "a given Brownian path"


class Torchsde(Driver):
    library = "torchsde"
    only_even = "torchsde takes steps of one length, and interpolates between them"

    def __init__(self, method: str, options: Mapping[str, Any] | None) -> None:
        forward = tuple(name for name in METHODS.all() if not name.startswith("adjoint"))
        require_choice("The torchsde method", method, forward)
        if not isinstance(options, Mapping | None):
            raise InputError(
                f"options must be a dict, such as {{'grad_free': True}}; got {options!r}."
            )
        self._method, self._options = method, dict(options or {})
        for key in self._options:  # torchsde would ignore a misspelt one
            require_choice("A torchsde option", key, tuple(METHOD_OPTIONS.all()))
        self.label = "_".join([method, *(key for key, on in self._options.items() if on)])
        self.description = f"torchsde.sdeint(method={method!r}, options={self._options})"

    def prepare(self, noise: str, calculus: str) -> bool:
        """A method of the other calculus is run all the same, so that the claim is what fails."""
        self._noise_type = _NOISE_TYPES.get(noise, noise)

        def ones(name: str, *arguments: Any, dx: int = 0) -> Array:
            return np.ones((1,) * (2 + (name in ("diffusion", "J")) + dx))

        reasons = []
        for self._sde_type in sorted(CALCULI, key=lambda kind: kind != calculus):
            try:
                return bool(self._run(ones, np.array([0.0, 1.0]), np.ones((1, 1)), ones)[1])
            except ValueError as error:
                reasons.append(str(error))
        raise self.refusal(noise, max(reasons, key=lambda reason: "noise" in reason))

    def _run(self, sde: Any, times: Array, x0: Array, noise: Any) -> Any:
        # torchsde adds up its steps. With the same sums, it meets each time exactly.
        dt = (times[-1] - times[0]) / (len(times) - 1)
        times = np.cumsum([times[0], *[dt] * (len(times) - 1)])
        with torch.no_grad():
            return torchsde.sdeint(
                _Equation(sde, self._noise_type, self._sde_type),
                _tensor(x0),
                torch.from_numpy(times),
                bm=_GivenPath(times, noise),
                method=self._method,
                dt=float(dt),
                options=self._options,
                extra=True,
            )

    def solve(self, sde: Coefficients, times: Array, x0: Array, noise: Noise) -> Array:
        return self._run(sde, times, x0, noise)[0].numpy().swapaxes(1, 2)
