"""The states at which a scheme is probed on its own equation: some that the solution visits."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import SchemeError
from sdeverify.families.sde.checks.many_steps import BLOCK
from sdeverify.families.sde.simulation.gauge import Gauge, Place
from sdeverify.families.sde.simulation.in_time import CELL, eventful_times
from sdeverify.families.sde.simulation.pilot import followed, is_autonomous, pace
from sdeverify.families.sde.simulation.stepper import Stepper
from sdeverify.families.sde.simulation.transition import Transition
from sdeverify.noise.streams import stream

_LEAST_LENGTH = 1e-5  # of a state's size: a smaller unit would be lost in its round-off
_NO_NOISE = 1e-12  # of its move: such a state gets its noise from the others, if at all
_TRIES = 64  # states, of which some have to be smooth
# The coefficients must be smooth this far from a state, in its units. If not, its unit of time is
# shortened. Steps from about 2⁻¹² on then stay within the smooth part.
_NEARBY = np.linspace(-0.06, 0.06, 9)
_ROUGH, _SHORTENINGS = 1e-7, 5  # of their size, in an eighth difference
_NO_TIME, _PROJECTION = 2.0**-44, 1e-3
_SCAN_STEP = 2.0**-16  # its own error is then far below a slip of 0.1%
_TRIAL_STEP, _TRIAL_NOISE = 2.0**-8, np.array([-0.7, 0.1, 0.4])
_CHANGED, _SAME = 1e-6, 1e-10  # relative differences: in a coefficient, and in a run
_SCANNED = {False: 32, True: 2}  # paths, by whether the step is slow


class Places:
    def __init__(self, stepper: Stepper, seed: int) -> None:
        self._stepper, self._problem = stepper, stepper.problem
        self._rng = stream(seed, "places", self._problem.name)
        self._times, self._states = followed(self._problem)
        self._duration = 1 / max(pace(self._problem) or 0, 1 / self._problem.T)
        is_timed = not is_autonomous(self._problem) or bool(eventful_times(self._problem))
        # Such a solver may be right, but can be tried only at time 0.
        self.misses_later_times = is_timed and stepper.scheme.whole_path and self._counts_from_0()
        self._from_zero = self.misses_later_times or (stepper.scheme.whole_path and not is_timed)
        rates = [self._rates(t, self._states[:, n, :16]) for n, t in enumerate(self._times)]
        self._usual = np.quantile(np.nan_to_num(np.concatenate(rates, -1)), 0.75, -1, keepdims=True)

    def _counts_from_0(self) -> bool:
        """Whether a short run is the same whenever it begins, though the equation is not."""
        x = self._states[:, len(self._times) // 2, :1]

        def moves(t: float) -> Array:
            gauge = Gauge(self._stepper, Place(t, x, self._duration, 1 + 0 * x, 1 + 0 * x))
            return gauge.on_axes(np.tile(0 * x, 3), _TRIAL_STEP, BLOCK, lambda axis: _TRIAL_NOISE)

        times = [*self._times[:-2], *eventful_times(self._problem)[:_TRIES]]
        values = np.array([self._problem.coefficients(t, x) for t in (0.0, *times)])
        if not np.ptp(values, axis=0).max() > _CHANGED * np.abs(values).max():
            return False
        first = moves(0.0)
        try:
            return all(np.abs(moves(t) - first).max() <= _SAME * np.abs(first).max() for t in times)
        except SchemeError:  # it insists on 0
            return True

    def _rates(self, t: float, x: Array) -> Array:
        """The size of the drift and of the noise in each state, (2, d, points)."""
        values = self._problem.coefficients(t, x)
        return np.array([np.abs(values[:, 0]), np.linalg.norm(values[:, 1:], axis=1)])

    def usual(self) -> Iterator[Place]:
        """At random, and at times that cover the run however few are taken."""
        start, (_, times, paths) = self._rng.random(), self._states.shape
        for n in range(_TRIES):
            share = (start + n * (5**0.5 - 1) / 2) % 1
            yield from self._at_stop(int(share * times), int(self._rng.integers(paths)))

    def extreme(self) -> Iterator[Place]:
        """The least and the greatest that each state gets."""
        for values in self._states[self._rng.permutation(len(self._states))]:
            for flat in (values.argmin(), values.argmax()):
                yield from self._at_stop(*divmod(int(flat), values.shape[1]))

    def suspect(self, centre: Place) -> Iterator[Place]:
        """Of many states, that at which a short step's mean and variance are furthest off."""
        for t, x in self._furthest_off(centre, self._times):
            yield from self._at(t, x, self._duration)

    def eventful(self, centre: Place) -> Iterator[Place]:
        """Beside a switch or within a pulse. The most suspect is first, if a step can tell."""
        times = [] if self._from_zero else eventful_times(self._problem)
        points = [(t, self._states_near(t)[:, :1]) for t in times]
        if times and not self._stepper.traits.has_memory:
            points = self._furthest_off(centre, times)
        for t, x in points:
            yield from self._at(t, x, min(self._duration, CELL * self._problem.T / 2))

    def _states_near(self, t: float) -> Array:
        return self._states[:, np.abs(self._times - t).argmin()]

    def _furthest_off(self, centre: Place, times: Iterable[float]) -> list[tuple[float, Array]]:
        gauge, h = Gauge(self._stepper, centre), _SCAN_STEP * centre.duration
        transition = Transition(gauge, 0.0, 0 * centre.x[:, 0], frugal=True, scans=False)
        count, gaps, points = _SCANNED[self._stepper.scheme.slow], [], []
        for t in times:
            paths = self._rng.integers(self._states.shape[2], size=count)
            x, now = self._states_near(t)[:, paths], 0.0 if self._from_zero else t
            start = (x - centre.x) / centre.lengths
            ends, weights = transition.outcomes(
                (now - centre.t) / centre.duration, start, _SCAN_STEP
            )
            moved = ends - start[..., None]
            true = self._problem.coefficients(now, x) / centre.lengths[..., None]
            mean = moved @ weights - true[:, 0] * h
            variance = moved**2 @ weights - (moved @ weights) ** 2 - (true[:, 1:] ** 2).sum(1) * h
            gaps += np.nan_to_num(np.abs([mean, variance]).max((0, 1)), nan=np.inf).tolist()
            points += [(t, state[:, None]) for state in x.T]
        return [points[n] for n in np.argsort(np.negative(gaps), kind="stable")[:_TRIES]]

    def _at_stop(self, stop: int, path: int) -> Iterator[Place]:
        return self._at(self._times[stop], self._states[:, stop, path, None], self._duration)

    def _at(self, t: float, x: Array, longest: float) -> Iterator[Place]:
        """Nothing, if the state is at a kink or an edge of the coefficients."""
        # The longest step is an eighth of the unit, and the equation may end at T.
        duration = min(longest, 4 * (self._problem.T - t))
        t = 0.0 if self._from_zero else t
        for _ in range(_SHORTENINGS):
            drift, noise = np.fmax(self._rates(t, x), self._usual)
            lengths = np.maximum(
                drift * duration + noise * duration**0.5, _LEAST_LENGTH * np.abs(x)
            )
            lengths[lengths < 1e-12 * lengths.max()] = lengths.max()  # a state that never moves
            lengths = lengths if lengths.any() else lengths + 1
            shares = noise * duration**0.5 / lengths
            shares[shares < _NO_NOISE] = shares.max() if shares.max() >= _NO_NOISE else 1
            place = Place(t, x, duration, lengths, shares)
            if self._is_smooth(place):
                yield self._projected(place)
                return
            duration /= 16

    def _is_smooth(self, place: Place) -> bool:
        lines = stream(0, "lines").choice([-1, 1], (len(place.x), 4)) * place.lengths
        times = place.t + place.duration * _NEARBY / 16
        along = np.array(
            [
                self._problem.coefficients(t, place.x + shift * lines)
                for t, shift in zip(times, _NEARBY, strict=True)
            ]
        )
        sizes = np.abs(along).max((0, 3), keepdims=True) + 1e-6 * np.abs(along).max()
        return bool((np.abs(np.diff(along, len(along) - 1, axis=0)) <= _ROUGH * sizes).all())

    def _projected(self, place: Place) -> Place:
        """A step may restore an invariant, such as a norm, that the pilot run has nearly kept."""
        with suppress(SchemeError):  # a solver may need several steps
            gauge = Gauge(self._stepper, place)
            moved = gauge.on_axes(np.tile(0 * place.x, 3), _NO_TIME, 1, lambda axis: np.zeros(3))
            if np.abs(moved).max() < _PROJECTION:
                return replace(place, x=place.x + place.lengths * moved[:, :1])
        return place
