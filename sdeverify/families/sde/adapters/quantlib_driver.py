"""The `evolve` of a QuantLib process, which takes one path and its normals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from sdeverify.core.errors import InputError


class Step:
    """QuantLib's `evolve`."""

    def __init__(self, build: Callable[..., Any]) -> None:
        if not callable(build):  # a process cannot be sent to a worker
            raise InputError("Give a function of the parameters that returns the process.")
        self._build, self._processes = build, dict[tuple[float, ...], Any]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Step, (self._build,)

    def __call__(self, sde: Any, t: float, x: Any, dt: float, w: Any) -> Any:
        if (values := tuple(sde.parameters.values())) not in self._processes:
            self._processes[values] = self._build(**sde.parameters)
        process = self._processes[values]
        z = w.rng.standard_normal(process.factors())
        if isinstance(process, ql.StochasticProcess1D):
            return process.evolve(t, np.ravel(x).item(), dt, z.item())
        return list(process.evolve(t, ql.Array(x.tolist()), dt, ql.Array(z.tolist())))
