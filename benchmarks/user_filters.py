"""Filters as users write them: in the units of the observations, and with no help from built-ins.

Each is correct as it stands. `slips` multiplies the parts that it names, and `filter_route.py`
makes its mutants by that and by overriding methods.
"""

import math

import numpy as np
import scipy

import sdeverify as sv


class Base:
    slips: dict[str, float] = {}  # noqa: RUF012

    def __init__(self, model):
        self.model = model
        self.R = self.noise_covariance() * self.factor("noise") ** 2
        self.precision = np.linalg.inv(self.R)

    def factor(self, part):
        return self.slips.get(part, 1.0)

    def noise_covariance(self):
        return self.model.noise_covariance

    def start(self):
        prior = self.model.prior
        return prior.mean * self.factor("start"), prior.covariance * self.factor("spread") ** 2

    def transition(self, t, x, w):
        return self.factor("motion") * self.model.transition(t, x, self.factor("shock") * w)

    def sensor(self, t, x):
        return self.factor("sensor") * self.model.sensor(t, x)

    def log_weights(self, h, y):
        """Of the sensor's values (m, paths or 1, n): (paths, n)."""
        misfit = self.model.as_given(y.dY)[..., None] - h * y.dt
        return (misfit * np.tensordot(self.precision / (-2 * y.dt), misfit, 1)).sum(0)

    def reported(self, found):
        mean, covariance = found.mean * self.factor("mean"), found.covariance
        return sv.Posterior(mean, covariance * self.factor("covariance"))


class Bootstrap(Base):
    """It resamples systematically before a step, when the effective share is below `threshold`."""

    threshold = 0.5

    def __init__(self, model, dt, paths, rng, samples=1000):
        super().__init__(model)
        (mean, covariance), self.rng = self.start(), rng
        noise = rng.standard_normal((model.states, paths, samples))
        self.x = mean[:, None, None] + np.tensordot(np.linalg.cholesky(covariance), noise, 1)
        self.weights = np.full((paths, samples), 1 / samples)

    def update(self, t, y):
        self.resample(t)
        self.weigh(t, y)

    def resample(self, t):
        for row in np.flatnonzero(self.is_due(t, 1 / np.vecdot(self.weights, self.weights))):
            self.renew(row, self.parents(self.weights[row]))

    def is_due(self, t, effective):
        return effective < self.threshold * self.x.shape[-1]

    def parents(self, weights):
        reach = len(weights) * np.cumsum(weights / weights.sum()) + self.rng.random()
        reach[-1] = len(weights)
        return np.repeat(np.arange(len(weights)), np.diff(reach.astype(int), prepend=0))

    def renew(self, row, parents):
        self.x[:, row] = self.x[:, row, parents]
        self.weights[row] = 1 / len(parents)

    def weigh(self, t, y):
        model = self.model
        shocks = self.rng.standard_normal((model.noises, *self.x.shape[1:]))
        if model.kind == "discrete":
            self.x = self.transition(t, self.x, shocks)
        else:
            shocks *= self.factor("shock") * math.sqrt(y.dt)
            move = self.factor("motion") * y.dt * model.drift(t, self.x)
            self.x = self.x + move + (model.diffusion(t, self.x) * shocks).sum(1)
        log = np.log(self.weights) + self.log_weights(self.sensor(t + y.dt, self.x), y)
        self.weights = np.exp(log - log.max(-1, keepdims=True))
        self.weights /= self.weights.sum(-1, keepdims=True)

    def posterior(self):
        return self.reported(sv.Posterior.weighted(self.x, self.weights))


class Extended(Base):
    def __init__(self, model, dt, paths, rng):
        super().__init__(model)
        mean, covariance = self.start()
        self.mean, self.P = np.tile(mean, (paths, 1)), np.tile(covariance, (paths, 1, 1))

    def update(self, t, y):
        self.mean, self.P = self.predicted(t)
        expected, S, cross = self.observed(t + 1)
        gain = self.factor("gain") * cross @ np.linalg.inv(S + self.R)
        surprise = self.model.as_given(y.value).T - expected
        self.mean, self.P = self.mean + np.matvec(gain, surprise), self.P - gain @ cross.mT

    def predicted(self, t):
        calm = np.zeros((self.model.noises, 1))
        slopes = np.moveaxis(self.model.transition(t, self.mean.T, calm, dx=1), -1, 0)
        F, G = np.split(slopes, [self.model.states], axis=-1)
        F, G = self.factor("slope") * F, self.factor("shock") * G
        return self.transition(t, self.mean.T, calm).T, F @ self.P @ F.mT + G @ G.mT

    def observed(self, t):
        H = self.sensor_slopes(t)
        return self.sensor(t, self.mean.T).T, H @ self.P @ H.mT, self.P @ H.mT

    def sensor_slopes(self, t):
        return np.moveaxis(self.model.field("sensor", dx=1)(t, self.mean.T), -1, 0)

    def posterior(self):
        return self.reported(sv.Posterior(self.mean.T, np.moveaxis(self.P, 0, -1)))


class Unscented(Extended):
    """With the usual weights, whose round-off is about 1e-16 / alpha²."""

    alpha = 1e-3

    def predicted(self, t):
        d = self.model.states
        return self.transform(lambda v: self.transition(t, v[:d], v[d:]), self.model.noises)[:2]

    def observed(self, t):
        return self.transform(lambda x: self.sensor(t, x), 0)

    def transform(self, function, shocks):
        (paths, d), n = self.mean.shape, self.mean.shape[1] + shocks
        root = np.tile(np.eye(n), (paths, 1, 1))
        root[:, :d, :d] = np.linalg.cholesky(self.P)
        offsets = self.alpha * math.sqrt(n) * np.dstack([np.zeros((paths, n, 1)), root, -root])
        points = np.pad(self.mean, ((0, 0), (0, shocks)))[..., None] + offsets
        values = function(points.swapaxes(0, 1)).swapaxes(0, 1)
        weights = np.r_[1 - 1 / self.alpha**2, np.full(2 * n, 1 / (2 * n * self.alpha**2))]
        mean = values @ weights
        spread = values - mean[..., None]
        mean += (self.factor("curvature") - 1) * (mean - values[..., 0])
        weights[0] += 3 - self.alpha**2
        return mean, (spread * weights) @ spread.mT, (offsets[:, :d] * weights) @ spread.mT


class Cells(Base):
    """For one state: the mass of each cell sits at its centre, which has order 2 in the cells."""

    def __init__(self, model, dt, paths, rng, nodes=64):
        super().__init__(model)
        self.edges = np.linspace(*model.box[0], nodes + 1)
        self.x = (self.edges[1:] + self.edges[:-1])[None] / 2
        mean, covariance = self.start()
        self.p = np.tile(self.shares(mean, np.sqrt(covariance[0])), (paths, 1))

    def shares(self, means, deviations):
        return np.diff(scipy.special.ndtr((self.edges - means[:, None]) / deviations[:, None]))

    def update(self, t, y):
        means, pushed = (self.transition(t, self.x, np.full((1, 1), w))[0] for w in (0.0, 1.0))
        self.p = self.p @ self.shares(means, np.abs(pushed - means))
        self.correct(self.sensor(t + 1, self.x), y)

    def correct(self, h, y):
        log = self.log_weights(h[:, None], y)
        self.p = self.p * np.exp(log - log.max(-1, keepdims=True))
        self.p /= self.p.sum(-1, keepdims=True)

    def posterior(self):
        return self.reported(sv.Posterior.weighted(self.x[:, None], self.p))


class Splitting(Cells):
    """Zakai's equation for one state on a fixed grid: an implicit step, then Bayes's formula."""

    def __init__(self, model, dt, paths, rng):
        super().__init__(model, dt, paths, rng, nodes=63)
        (mean,), ((variance,),) = self.start()
        self.p = np.tile(np.exp(-((self.x - mean) ** 2) / (2 * variance)), (paths, 1))
        waves = 2j * np.pi * np.fft.fftfreq(63, self.edges[1] - self.edges[0])
        self.D = np.fft.ifft(waves[:, None] * np.fft.fft(np.eye(63), axis=0), axis=0).real

    def update(self, t, y):
        drift = self.factor("motion") * self.model.drift(t, self.x)[0]
        spread = ((self.factor("shock") * self.model.diffusion(t, self.x)[0]) ** 2).sum(0)
        A = self.D @ (self.D * spread / 2 - np.diag(drift))
        self.p = self.p @ np.linalg.inv(np.eye(len(A)) - A * y.dt).T
        self.correct(self.sensor(t + y.dt, self.x), y)


class Volumes(Cells):
    """The same by finite volumes, which have order 2 in the cells."""

    def update(self, t, y):
        width = self.edges[1] - self.edges[0]
        drift = self.factor("motion") * self.model.drift(t, self.edges[None, 1:-1])[0]
        spread = ((self.factor("shock") * self.model.diffusion(t, self.x)[0]) ** 2).sum(0) / width
        up, down = np.array([spread[:-1] + drift, spread[1:] - drift]) * y.dt / (2 * width)
        bands = [np.r_[0, -down], 1 + np.r_[up, 0] + np.r_[0, down], np.r_[-up, 0]]
        self.p = scipy.linalg.solve_banded((1, 1), bands, self.p.T).T
        self.correct(self.sensor(t + y.dt, self.x), y)


class Chain(Cells):
    def __init__(self, model, dt, paths, rng):
        Base.__init__(self, model)
        self.x, self.p = model.values, np.tile(model.initial, (paths, 1))
        self.jumps = scipy.linalg.expm(self.factor("motion") * model.generator * dt)

    def update(self, t, y):
        self.p = self.p @ self.jumps
        self.correct(self.factor("sensor") * self.model.as_given(self.model.levels), y)
