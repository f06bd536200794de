"""The ways in which one method can reach the verifier."""

from typing import Any

import numpy as np

import sdeverify as sv


def _claims(scheme: Any) -> dict[str, Any]:
    return {
        **scheme.orders,
        "noise": scheme.noise,
        "calculus": scheme.calculus,
        "name": scheme.name,
    }


def untraceable(scheme: Any) -> Any:
    def step(sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
        return scheme(sde, t, x, float(dt), w)

    return sv.scheme(**_claims(scheme))(step)


def whole_path(scheme: Any) -> Any:
    """Untraceable too, as a library's solver is."""

    def solve(sde: Any, times: Any, x: Any, ws: Any) -> Any:
        for t, dt, w in zip(times, np.diff(times), ws, strict=False):
            x = scheme(sde, t, x, float(dt), w)
        return x

    return sv.solver(**_claims(scheme))(solve)


def with_memory(scheme: Any) -> Any:
    """A term from the step before, which is too small to change any order up to 2."""

    def solve(sde: Any, times: Any, x: Any, ws: Any) -> Any:
        before = x
        for t, dt, w in zip(times, np.diff(times), ws, strict=False):
            x, before = scheme(sde, t, x, dt, w) + dt**2 * np.sin(x - before) ** 3, x
        return x

    return sv.solver(**_claims(scheme))(solve)


class _Single:
    """An `sde` or a `w` that gives float32."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        if callable(value):
            return lambda *arguments, **options: np.float32(value(*arguments, **options))
        return np.float32(value) if isinstance(value, np.ndarray) else value


def single_precision(scheme: Any) -> Any:
    """All that the step sees is in float32, as on a GPU."""

    def step(sde: Any, t: Any, x: Any, dt: Any, w: Any) -> Any:
        t, x, dt = np.float32(t), np.float32(x), np.float32(dt)
        return np.float32(scheme(_Single(sde), t, x, dt, _Single(w)))

    return sv.scheme(**_claims(scheme))(step)
