"""Users' filters, correct and faulty, for `calibrate.py --route filter`."""

from functools import cached_property
from typing import Any

import numpy as np
from route import Route
from user_filters import Bootstrap, Cells, Chain, Extended, Splitting, Unscented, Volumes

import sdeverify as sv

GAUSSIAN = {"models": "discrete", "exact_on_linear": True, "small_noise": 2}
# Each kind of filter: its class and its true claims.
KINDS: dict[str, tuple[type, dict[str, Any]]] = {
    "particle": (Bootstrap, {"models": "discrete", "samples": 0.5}),
    "extended": (Extended, GAUSSIAN | {"small_noise_bias": 2}),
    "unscented": (Unscented, GAUSSIAN | {"small_noise_bias": 4}),
    "grid": (Cells, {"models": "discrete", "max_states": 1, "nodes": 2}),
    "splitting": (Splitting, {"max_states": 1, "step": 1}),
    "volumes": (Volumes, {"max_states": 1, "step": 1, "nodes": 2}),
    "chain": (Chain, {"models": "chain", "step": 1}),
    "sampled": (Bootstrap, {"step": 1, "samples": 0.5}),
}
DEAR = ("particle", "splitting", "volumes", "sampled")  # these take twenty times as long
DEAR_EVERY = 8


def declared(kind: str, name: str, claims: Any = None, **changes: Any) -> Any:
    base, usual = KINDS[kind]
    return sv.filter_scheme(**usual | (claims or {}), name=f"{kind}, {name}")(
        type(kind, (base,), changes)
    )


def multinomial(self, weights):
    return np.repeat(np.arange(len(weights)), self.rng.multinomial(len(weights), weights))


def resamples_last(self, t, y):
    self.weigh(t, y)
    self.resample(t)


def keeps_weights(self, row, parents):
    self.x[:, row] = self.x[:, row, parents]
    self.weights[row] = self.weights[row, parents] / self.weights[row, parents].sum()


def keeps_samples(self, row, parents):
    self.weights[row] = 1 / len(parents)


def keeps_the_best(self, weights):
    return np.full(len(weights), weights.argmax())


def below_twenty(self, t, effective):
    return effective < 20


def every_25_steps(self, t, effective):
    return np.full(len(effective), t % 25 == 24)


def tangent_sensor(self, t, x):
    origin = np.zeros((len(x), 1, 1))
    return self.model.sensor(t, origin) + (self.model.field("sensor", 1)(t, origin) * x).sum(1)


def slopes_at_origin(self, t):
    return np.moveaxis(self.model.field("sensor", 1)(t, 0 * self.mean.T), -1, 0)


NOISE_FAULTS = {
    "R for its root": lambda self: self.model.noise_covariance @ self.model.noise_covariance,
    "transposed factor": lambda self: self.model.noise.T @ self.model.noise,
    "correlation ignored": lambda self: np.diag(np.diag(self.model.noise_covariance)),
}
BRANCH_FAULTS = {
    "weights kept below 0.005": {"renew": keeps_weights, "threshold": 0.005},
    "weights kept, after the step": {
        "renew": keeps_weights,
        "threshold": 0.003,
        "update": resamples_last,
    },
    "weights kept below 20": {"renew": keeps_weights, "is_due": below_twenty},
    "weights kept every 25 steps": {"renew": keeps_weights, "is_due": every_25_steps},
    "samples kept below 0.003": {"renew": keeps_samples, "threshold": 0.003},
    "the best kept below 0.01": {"parents": keeps_the_best, "threshold": 0.01},
}
# The slips that each kind must be failed for: their size, and the parts that have them.
SLIPS = {
    "particle": (0.01, "noise shock motion sensor mean covariance"),
    "extended": (0.0001, "noise shock slope gain start spread covariance"),
    "unscented": (0.0001, "noise shock motion sensor covariance"),
    "grid": (0.01, "noise shock motion sensor mean covariance"),
    "splitting": (0.01, "noise shock motion sensor covariance"),
    "volumes": (0.05, "noise motion"),
    "chain": (0.01, "noise motion sensor covariance"),
    "sampled": (0.1, "noise shock motion sensor"),
}


class FilterRoute(Route):
    one_in = 200
    most_seconds = 20

    @cached_property
    def _correct(self) -> list[Any]:
        return [
            *(declared(kind, "plain") for kind in KINDS),
            declared("particle", "never resamples", {"max_states": 1}, threshold=0),
            declared("particle", "below 0.005", threshold=0.005, parents=multinomial),
            declared("particle", "always", {"max_states": 1}, threshold=2, update=resamples_last),
            declared("unscented", "alpha 1", alpha=1),
            declared("unscented", "alpha 0.01", {"max_states": 1}, alpha=0.01),
            declared("unscented", "alpha 1e-4", {"small_noise_bias": None}, alpha=1e-4),
            declared("extended", "one state", {"max_states": 1}),
            declared("extended", "order 1 claimed", {"small_noise": 1, "small_noise_bias": 1}),
            declared("grid", "order 1 claimed", {"nodes": 1}),
            declared("chain", "in L1", {"step": sv.Rate(1, norm=1)}),
            declared("grid", "converges", {"nodes": "converges"}),
            declared("chain", "order 1/2 claimed", {"step": 0.5}),
        ]

    def correct_scheme(self, seed: int) -> Any:
        dear = [each for each in self._correct if each.function.__name__ in DEAR]
        cheap = [each for each in self._correct if each not in dear]
        turn, place = divmod(seed, DEAR_EVERY)
        return cheap[(seed - turn) % len(cheap)] if place else dear[turn % len(dear)]

    def faulty_schemes(self) -> list[tuple[str, Any]]:
        faulty = []
        for kind, (size, parts) in SLIPS.items():
            for number, part in enumerate(parts.split()):
                factor = 1 + (-1) ** number * size
                faulty.append((kind, declared(kind, f"{part} × {factor}", slips={part: factor})))
        for kind in ("particle", "grid", "splitting"):  # the start is soon forgotten
            faulty.append((kind, declared(kind, "start × 1.05", slips={"start": 1.05})))
        for kind in ("particle", "extended", "chain", "sampled"):
            for name, fault in NOISE_FAULTS.items():
                faulty.append(("noise", declared(kind, name, noise_covariance=fault)))
        for kind in ("grid", "splitting"):
            name = "R for its root"
            faulty.append(("noise", declared(kind, name, noise_covariance=NOISE_FAULTS[name])))
        for name, fault in BRANCH_FAULTS.items():
            faulty.append(("branch", declared("particle", name, **fault)))
        rare = "weights kept below 0.005"
        faulty.append(("branch", declared("sampled", rare, **BRANCH_FAULTS[rare])))
        curved = [
            *(
                declared(k, "tangent", sensor=tangent_sensor)
                for k in ("particle", "grid", "sampled")
            ),
            declared("extended", "slopes at 0", sensor_slopes=slopes_at_origin),
            declared("extended", "bias order 4 claimed", {"small_noise_bias": 4}),
            declared("unscented", "curvature × 0.99", slips={"curvature": 0.99}),
        ]
        orders = [
            declared("unscented", "order 3 claimed", {"small_noise": 3}),
            declared("grid", "spectral claimed", {"nodes": "spectral"}),
            declared("splitting", "order 2 claimed", {"step": 2}),
        ]
        return faulty + [("curvature", s) for s in curved] + [("order", s) for s in orders]
