"""A rough first run of a problem: where its solution goes, and how fast. The same on every call."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.sde.equations.sde import SDE
from sdeverify.families.sde.simulation.reference import euler_step
from sdeverify.noise.streams import stream

_PATHS, _VALUES = 500, 10_000  # in all the paths together, at one time
_STOPS = 32
_SUBSTEPS = (2, 8, 64, 512)
_MAX_STATES = 12  # the eigenvalues of larger systems are not worth their time
_SCAN, _STRIDE = 4097, 8
# At a finer spacing, fourth differences fall like its fourth power, but like its square at best
# where a second derivative jumps.
_SMOOTH_POWER = 2.5
_STILL_LARGE = 0.9
_SCANNED_AT = np.array([0.07, 0.37, 0.93])  # shares of T
_AT_THE_EDGE = 0.02  # a share of a state's range
_LAST_STOP = 0.983  # of T, so that no stop is at a round time, where a coefficient may switch
_PIECES, _MOST_PIECES = 8, 16  # of linear noise: in a unit of a problem's own time, and in a stop
_STEPS_IN_A_PIECE, _FOLLOWED_PATHS = 16, 256


@lru_cache(maxsize=4)
def visited(problem: SDE) -> Array:
    """States at even times from 0 to T, (d, times, paths). A lost path stays where it was."""
    paths = min(_PATHS, _VALUES // problem.states)
    for substeps in _SUBSTEPS:
        rng, dt = stream(0, "pilot"), problem.T / _STOPS / substeps
        fine = rough = np.tile(problem.x0[:, None], paths)
        stops: list[tuple[Array, ...]] = [(fine, rough)]
        with np.errstate(all="ignore"):
            for n in range(0, _STOPS * substeps, 2):
                first, second = np.sqrt(dt) * rng.standard_normal((2, problem.noises, paths))
                fine = euler_step(problem, n * dt, fine, dt, first)
                fine = euler_step(problem, (n + 1) * dt, fine, dt, second)
                rough = euler_step(problem, n * dt, rough, 2 * dt, first + second)
                if (n + 2) % substeps == 0:
                    pairs = zip((fine, rough), stops[-1], strict=True)
                    stops.append(tuple(np.where(np.abs(x) < 1e100, x, last) for x, last in pairs))
        runs: Array = np.transpose(stops, (1, 2, 0, 3))
        # A stiff problem needs short steps. A run is believed if one at twice its step goes as far.
        reach, other = np.percentile(runs, [1, 99], axis=(2, 3)).swapaxes(0, 1)
        if np.isfinite(fine).any() and (np.abs(reach - other) <= np.ptp(reach, axis=0) / 4).all():
            break
    return runs[0]


@lru_cache(maxsize=4)
def followed(problem: SDE) -> tuple[Array, Array]:
    """Times, and states (d, times, paths) that keep the equation's invariants, such as a norm.

    With noise that is linear in pieces, Stratonovich's equation is an ordinary one, and is solved
    accurately. A lost path starts again from another.
    """
    drift, diffusion = problem.field("stratonovich_drift"), problem.field("diffusion")
    pieces = int(np.clip(_PIECES * problem.T * (pace(problem) or 0) / _STOPS, 1, _MOST_PIECES))
    length = _LAST_STOP * problem.T / _STOPS / pieces
    rng, paths = stream(0, "pilot"), min(_FOLLOWED_PATHS, _VALUES // problem.states)
    x, stops, dt = np.tile(problem.x0[:, None], paths), [], length / _STEPS_IN_A_PIECE

    def velocity(t: float, y: Array) -> Array:
        return drift(t, y) + np.einsum("ijp,jp->ip", diffusion(t, y), slopes)

    with np.errstate(all="ignore"):
        for piece in range(_STOPS * pieces):
            slopes = rng.standard_normal((problem.noises, paths)) / np.sqrt(length)
            for t in piece * length + dt * np.arange(_STEPS_IN_A_PIECE):
                k1 = velocity(t, x)
                k2 = velocity(t + dt / 2, x + dt / 2 * k1)
                k3 = velocity(t + dt / 2, x + dt / 2 * k2)
                x = x + dt * (k1 + 2 * (k2 + k3) + velocity(t + dt, x + dt * k3)) / 6
            kept = (np.abs(x) < 1e100).all(axis=0)
            if not kept.any():
                return np.linspace(0, _LAST_STOP * problem.T, _STOPS), visited(problem)[:, :-1]
            x[:, ~kept] = rng.choice(x[:, kept], (~kept).sum(), axis=1)
            stops.append(x)
    return pieces * length * np.arange(1, _STOPS + 1), np.stack(stops[pieces - 1 :: pieces], axis=1)


@lru_cache(maxsize=4)
def pace(problem: SDE) -> float | None:
    """The usual rate at which the coefficients change along a path, in inverse units of time."""
    if problem.states > _MAX_STATES:
        return None
    paths = visited(problem)[..., :16]
    times = np.linspace(0, problem.T, paths.shape[1])

    def along(name: str, dt: int = 0, dx: int = 0) -> Array:
        field = problem.field(name, dt, dx)
        with np.errstate(all="ignore"):
            values = [field(t, paths[:, n]) for n, t in enumerate(times) if n % 4 == 1]
        return np.nan_to_num(np.concatenate(values, axis=-1), posinf=0, neginf=0).T

    def radius(matrices: Array) -> Array:
        return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)

    in_state = radius(along("drift", dx=1))
    in_state += (radius(along("diffusion", dx=1).swapaxes(1, 2)) ** 2).sum(axis=1)
    in_time = [
        np.linalg.norm(along(name, dt=1)) / (np.linalg.norm(along(name)) or np.inf)
        for name in ("drift", "diffusion")
    ]
    return float(max(np.median(in_state), *in_time))


@lru_cache(maxsize=4)
def rough_spot(problem: SDE) -> Array | None:
    """A jump, kink or edge of the coefficients between the states that paths reach, if any."""
    return _rough_between(problem, None)


def _rough_between(problem: SDE, states: Array | None) -> Array | None:
    for line, found in _scans(problem, states):
        if not (finite := np.isfinite(found).all(axis=0)).all():
            return line[:, finite.argmin()]
        fine, coarse = (np.abs(np.diff(found[:, ::k], 4)) for k in (1, _STRIDE))
        round_off = 1e-11 * np.abs(found).max(axis=1)
        rough = fine.max(axis=1) > coarse.max(axis=1) / _STRIDE**_SMOOTH_POWER + round_off
        if rough.any():
            return line[:, fine[rough.argmax()].argmax() + 2]
    return None


def only_nears_an_edge(problem: SDE) -> bool:
    """Whether all that is rough is a square root's edge which, by Feller's test, is never reached.

    There a state's variance rate q vanishes linearly, and its drift must be over half q's slope.
    """
    x = visited(problem).reshape(problem.states, -1)
    away = np.ones(x.shape[1], dtype=bool)
    for t in problem.T * _SCANNED_AT:
        with np.errstate(all="ignore"):
            b, drift = problem.field("diffusion")(t, x), problem.field("drift")(t, x)
            slope = 2 * np.einsum("ijp,ijip->ip", b, problem.field("diffusion", dx=1)(t, x))
            distance = np.abs((b**2).sum(axis=1) / slope) / np.ptp(x, axis=1, keepdims=True)
            if (2 * drift / slope <= 1)[distance < _AT_THE_EDGE].any():
                return False
        away &= np.isfinite(b).all(axis=(0, 1)) & ~(distance < _AT_THE_EDGE).any(axis=0)
        is_noisy = (b**2).sum(axis=1) > 0
        away &= (is_noisy == is_noisy.any(axis=1, keepdims=True)).all(axis=0)
    return bool(away.mean() > 0.5) and _rough_between(problem, x[:, away]) is None


def has_jump(problem: SDE) -> bool:
    """At a jump, and nowhere else, fourth differences are as large at a finer spacing."""
    for _, found in _scans(problem):
        fine, coarse = (np.abs(np.diff(found[:, ::k], 4)).max(axis=1) for k in (1, _STRIDE))
        if (fine > _STILL_LARGE * coarse + 1e-6 * np.abs(found).max(axis=1)).any():
            return True
    return False


def _scans(problem: SDE, states: Array | None = None) -> Iterator[tuple[Array, Array]]:
    """Lines across the states that paths reach, and the coefficients along each."""
    states = visited(problem).reshape(problem.states, -1) if states is None else states
    for values in states[:_MAX_STATES]:
        line = np.linspace(states[:, values.argmin()], states[:, values.argmax()], _SCAN).T
        for t in problem.T * _SCANNED_AT:
            yield line, problem.coefficients(t, line).reshape(-1, _SCAN)


def is_autonomous(problem: SDE) -> bool:
    if problem.symbolic:
        return problem.time not in problem.drift.free_symbols | problem.diffusion.free_symbols
    x = visited(problem)[..., 0]
    first, *rest = (problem.coefficients(t, x) for t in np.linspace(0, problem.T, 257))
    return all(np.array_equal(first, other, equal_nan=True) for other in rest)
