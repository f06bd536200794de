"""Verify the filters and resamplers of filterpy and particles.

    python benchmarks/libraries_filters.py [--only PATTERN] [--faults]

It prints a Markdown table. With --faults it shows each fault with that library alone instead.
"""

# ruff: noqa: NPY002
import argparse
import re
import time
from importlib import metadata

import numpy as np
import particles
from filterpy import kalman, monte_carlo
from particles import distributions, resampling, state_space_models
from particles import kalman as particles_kalman

import sdeverify as sv

EXACT = {"exact_on_linear": True}
# An ensemble filter is for linear models. This one loops over its members, so they are few.
ON_LINEAR = sv.Rate(0.5, problems=["kalman_1d"], sizes=[2**k for k in range(3, 10)], fixed=True)


class PerRecord:
    """One of the library's filters for each record, in the model's own units."""

    def __init__(self, model, dt, paths, rng):
        self.model, self.sizes = model, (model.states, model.channels)
        np.random.seed(rng.integers(2**32))
        self.filters = [self.new(*map(np.copy, self.prior)) for _ in range(paths)]

    @property
    def prior(self):
        return self.model.prior.mean, self.model.prior.covariance

    def update(self, t, y):
        self.t = t
        self.Q = (G := self.slopes(self.prior[0])[:, self.model.states :]) @ G.T  # it is additive
        for each, z in zip(self.filters, self.model.as_given(y.value).T, strict=True):
            self.step(each, z)

    def step(self, each, z):
        each.Q, each.R = self.Q, self.model.noise_covariance
        each.predict()
        each.update(z)

    def fx(self, x, dt=None):
        return self.model.transition(self.t, np.ravel(x), np.zeros(self.model.noises))

    def hx(self, x):
        return self.model.sensor(self.t + 1, np.ravel(x))

    def slopes(self, x):
        return self.model.transition(self.t, x, np.zeros(self.model.noises), dx=1)

    def H(self, x):
        return self.model.field("sensor", dx=1)(self.t + 1, x)

    def affine(self, z):
        """F, the transition's offset, H, and z less the sensor's offset."""
        origin = np.zeros(self.model.states)
        F = self.slopes(origin)[:, : len(origin)]
        return F, self.fx(origin), self.H(origin), z - self.hx(origin)

    def moments(self, each):
        return np.ravel(each.x), each.P

    def posterior(self):
        moments = zip(*map(self.moments, self.filters), strict=True)
        return sv.Posterior(*(np.stack(part, axis=-1) for part in moments))


def started(each, x, P):
    each.x, each.P = x, P
    return each


class KalmanFilter(PerRecord):
    def new(self, x, P):
        return started(kalman.KalmanFilter(*self.sizes), x, P)

    def step(self, each, z):
        each.F, u, each.H, z = self.affine(z)
        each.B, each.Q = np.eye(len(u)), self.Q
        each.R = self.model.noise_covariance
        each.predict(u)
        each.update(z)


class SquareRootKalmanFilter(KalmanFilter):
    def new(self, x, P):
        return started(kalman.SquareRootKalmanFilter(*self.sizes), x, P)


class InformationFilter(KalmanFilter):
    def new(self, x, P):
        each = kalman.InformationFilter(*self.sizes)
        each.x, each.P_inv, each.R_inv = x, *map(np.linalg.inv, (P, self.model.noise_covariance))
        return each


class ExtendedKalmanFilter(PerRecord):
    def new(self, x, P):
        each = started(kalman.ExtendedKalmanFilter(*self.sizes), x, P)
        each.predict_x = lambda u: setattr(each, "x", self.fx(each.x))  # as its manual says
        return each

    def step(self, each, z):
        each.F, each.Q = self.slopes(each.x)[:, : len(each.x)], self.Q
        each.predict()
        each.update(z, self.H, self.hx, self.model.noise_covariance)


class UnscentedKalmanFilter(PerRecord):
    def new(self, x, P):
        points = kalman.MerweScaledSigmaPoints(len(x), alpha=1e-3, beta=2, kappa=0)
        return started(kalman.UnscentedKalmanFilter(*self.sizes, 1, self.hx, self.fx, points), x, P)


class CubatureKalmanFilter(PerRecord):
    def new(self, x, P):
        return started(kalman.CubatureKalmanFilter(*self.sizes, 1, self.hx, self.fx), x, P)

    def step(self, each, z):
        super().step(each, z[:, None])


class EnsembleKalmanFilter(PerRecord):
    """It calls fx and hx for each member, so they are made cheap: the model is linear."""

    def __init__(self, model, dt, paths, rng, samples=100):
        self.samples = samples
        super().__init__(model, dt, paths, rng)

    def new(self, x, P):
        return kalman.EnsembleKalmanFilter(x, P, self.model.channels, 1, self.samples, None, None)

    def step(self, each, z):
        F, u, H, z = self.affine(z)
        each.fx, each.hx = lambda x, dt: F @ x + u, H.dot
        super().step(each, z)


class Kalman(PerRecord):
    """The two steps of which particles.kalman.Kalman is made; that class has no offsets."""

    def new(self, x, P):
        return [particles_kalman.MeanAndCov(x, P)]

    def step(self, each, z):
        F, u, H, z = self.affine(z)
        ahead = particles_kalman.predict_step(F, self.Q, each[0])
        ahead = ahead._replace(mean=ahead.mean + u)
        each[0] = particles_kalman.filter_step(H, self.model.noise_covariance, ahead, z)[0]

    def moments(self, each):
        return each[0]


class _Model(state_space_models.StateSpaceModel):
    """Its first observation is at time 0, so there it has none."""

    def PX0(self):
        return distributions.MvNormal(self.model.prior.mean, cov=self.model.prior.covariance)

    def PX(self, t, xp):
        calm = np.zeros((self.model.noises, 1))
        G = self.model.transition(t - 1, xp[:1].T, calm, dx=1)[:, self.model.states :, 0]
        return distributions.MvNormal(self.model.transition(t - 1, xp.T, calm).T, cov=G @ G.T)

    def PY(self, t, xp, x):
        expected = self.model.sensor(t, x.T).T * (t > 0)
        return distributions.MvNormal(expected, cov=self.model.noise_covariance)


class SMC(PerRecord):
    def __init__(self, model, dt, paths, rng, samples=100):
        self.samples = samples
        super().__init__(model, dt, paths, rng)

    def new(self, x, P):
        data = [np.zeros(self.model.channels)]
        bootstrap = state_space_models.Bootstrap(_Model(model=self.model), data)
        each = particles.SMC(bootstrap, self.samples, collect="off")
        next(each)
        return each

    def step(self, each, z):
        each.fk.data.append(z)
        next(each)

    def moments(self, each):
        mean, covariance = resampling.wmean_and_cov(each.W, each.X)
        return mean, np.atleast_2d(covariance)


FILTERS = [
    ("filterpy", KalmanFilter, EXACT),
    ("filterpy", SquareRootKalmanFilter, EXACT),
    ("filterpy", InformationFilter, EXACT),
    ("filterpy", ExtendedKalmanFilter, EXACT | {"small_noise": 2, "small_noise_bias": 2}),
    ("filterpy", UnscentedKalmanFilter, EXACT | {"small_noise": 2, "small_noise_bias": 4}),
    ("filterpy", CubatureKalmanFilter, EXACT | {"small_noise": 2, "small_noise_bias": 4}),
    ("filterpy", EnsembleKalmanFilter, {"samples": ON_LINEAR, "max_states": 1}),
    ("particles", Kalman, EXACT),
    ("particles", SMC, {"samples": 0.5}),
]
_COMMON = ["multinomial", "residual", "stratified", "systematic"]
RESAMPLERS = [
    *(("filterpy", getattr(monte_carlo, f"{name}_resample")) for name in _COMMON),
    *(("particles", getattr(resampling, name)) for name in [*_COMMON, "ssp", "killing"]),
]


def table(pattern):
    print("| Library | Method | Claims | Verdict | CPU s |\n|---|---|---|---|---|")
    faults = []
    for library, method, *claims in FILTERS + RESAMPLERS:
        if not re.search(pattern, f"{library}.{method.__name__}"):
            continue
        start = time.process_time()
        if claims:
            result = sv.verify(sv.filter_scheme(models="discrete", **claims[0])(method), workers=1)
        else:
            result = sv.check_resampling(method)
        cells = [f"{library} {metadata.version(library)}", f"`{method.__name__}`"]
        cells += ["; ".join(result.claims), result.verdict, f"{time.process_time() - start:.1f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
        faults += [] if result else [result]
    print("", *faults, sep="\n")


def show_faults():
    """Nothing of sdeverify is used here."""
    np.random.seed(0)
    weights = np.array([0.6, 0.3, 0.1])
    draws = [np.bincount(monte_carlo.residual_resample(weights), None, 3) for _ in range(10**5)]
    print("residual_resample: mean counts", np.mean(draws, axis=0), "should be", 3 * weights)

    # X is N(0, 1), then gains a noise of variance 1 and is seen with a noise of variance 1.
    each = kalman.CubatureKalmanFilter(1, 1, 1, hx=lambda x: x, fx=lambda x, dt: x)
    each.predict()
    each.update(np.array([[3.0]]))
    print("CubatureKalmanFilter: mean", each.x.item(), "and variance", each.P.item(), end=" ")
    print("should be 2 and 2/3")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="PATTERN")
    parser.add_argument("--faults", action="store_true")
    arguments = parser.parse_args()
    show_faults() if arguments.faults else table(arguments.only)
