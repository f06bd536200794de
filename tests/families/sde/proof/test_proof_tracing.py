"""The ways in which people write a step: each is traced, or is reported as untraceable."""

import math
from math import sqrt

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.families.sde.proof.orders import prove


def euler(sde, t, x, dt, w):
    return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * w.dW


def milstein(sde, t, x, dt, w):
    return euler(sde, t, x, dt, w) + sde.diffusion(t, x) * sde.diffusion_dx(t, x) * w.I


def plus(term):
    """Milstein's scheme with one more term, a function of (a, b, dt, dW)."""

    def step(sde, t, x, dt, w):
        return milstein(sde, t, x, dt, w) + term(sde.drift(t, x), sde.diffusion(t, x), dt, w.dW)

    return step


def difference(offset):
    def step(sde, t, x, dt, w):
        b, delta = sde.diffusion(t, x), offset(dt)
        return euler(sde, t, x, dt, w) + (sde.diffusion(t, x + b * delta) - b) / delta * w.I

    return step


def loops(sde, t, x, dt, w):
    x = np.asarray(x, dtype=float)
    a, b, slope = sde.drift(t, x), sde.diffusion(t, x), sde.diffusion_dx(t, x)
    out = np.zeros(x.shape)
    for i, row in enumerate(out):
        row += x[i] + a[i] * dt
        for j in range(b.shape[1]):
            out[i] += b[i][j] * w.dW[j]
            for k in range(b.shape[1]):
                out[i, :] += sum(slope[i, k, l] * b[l, j] for l in range(len(x))) * w.I[j, k]
    return out


def batched_matrices(sde, t, x, dt, w):
    b, slope = np.moveaxis(sde.diffusion(t, x), -1, 0), sde.diffusion_dx(t, x).transpose(3, 1, 0, 2)
    mixed = b @ w.I.transpose(2, 0, 1)
    second = (slope @ mixed.mT[..., None]).sum(axis=1)
    x += sde.drift(t, x) * dt + (b @ w.dW.T[:, :, None] + second).squeeze(-1).T
    return x


def lists(sde, t, x, dt, w):
    b, root = sde.diffusion(t, x), sqrt(dt)
    columns = [b[:, j] for j in range(len(w.dW))]
    slopes = np.array([sde.diffusion(t, x + column * root) - b for column in columns])
    parts = [column * dW for column, dW in zip(columns, w.dW, strict=True)]
    second = (slopes * w.I[:, None] / root).sum((0, 2))
    return x.copy() + sde.drift(t, x) * dt + np.sum(parts, axis=0) + second


def linearly_implicit(sde, t, x, dt, w):
    matrix = np.eye(len(x)) - dt * np.moveaxis(sde.drift_dx(t, x), -1, 0)
    explicit = loops(sde, t, x, dt, w) - x
    return x + np.linalg.solve(matrix, explicit.T[..., None])[..., 0].T


class Tableau:
    def __call__(self, sde, t, x, dt, w):
        stages = np.empty((2, *x.shape))
        stages[0] = sde.drift(t, x)
        t += dt
        stages[1] = sde.drift(t, x + dt * stages[0])
        return loops(sde, t - dt, x, dt, w) + dt * (stages.mean(axis=0) - stages[0])


@pytest.mark.parametrize("step", [loops, batched_matrices, lists, linearly_implicit, Tableau()])
def test_milstein_for_systems_in_many_styles(step):
    proof = prove(sv.scheme(strong=1, noise="general")(step))
    assert (proof.strong, proof.weak, proof.defects) == (1, 1, ())


def aliased(sde, t, x, dt, w):
    y = x
    y += sde.diffusion(t, x) * w.dW
    return x + sde.drift(t, x) * dt


@pytest.mark.parametrize(
    ("step", "strong"),
    [
        (aliased, 0.5),
        (difference(np.sqrt), 1),
        (difference(lambda dt: math.sqrt(dt) * 1e-3), 1),
        (difference(lambda dt: dt**1.5), 1),
        (plus(lambda a, b, dt, dW: a * dt / (1 + dt * a**2) - a * dt), 1),
        (plus(lambda a, b, dt, dW: a * dt / np.sqrt(1 + dt * a**2) - a * dt), 1),
        (plus(lambda a, b, dt, dW: np.tanh(b * dW) - np.arctan(b * dW)), 1),
        (plus(lambda a, b, dt, dW: np.expm1(b * dW) - np.sin(b * dW) - b * b * dt / 2), 0.5),
        (plus(lambda a, b, dt, dW: np.log1p(b * dW) - b * dW + 1 - np.cos(b * dW)), 1),
        (plus(lambda a, b, dt, dW: a * dt**1.5), 0.5),
        (plus(lambda a, b, dt, dW: (np.expm1(dt) - dt) / dt - dt / 2), 1),
    ],
)
def test_functions_and_divisions(step, strong):
    assert prove(sv.scheme(strong=0.5, noise="1d")(step)).strong == strong


def remembering():
    last = {}

    def step(sde, t, x, dt, w):
        a = sde.drift(t, x)
        before, last["drift"] = last.get("drift", a), a
        return milstein(sde, t, x, dt, w) + dt * (a - before) / 2

    return step


def randomized_stage():
    generator = np.random.default_rng(1)

    def step(sde, t, x, dt, w):
        stage = sde.drift(t + generator.uniform() * dt, x)
        return milstein(sde, t, x, dt, w) + dt * (stage - sde.drift(t, x))

    return step


def by_type(sde, t, x, dt, w):
    return (euler if isinstance(x, np.ndarray) else milstein)(sde, t, x, dt, w)


def own_normals(a, b, dt, dW):
    return dt * np.random.default_rng(0).normal(size=a.shape)


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        (plus(lambda a, b, dt, dW: abs(a) * dt**2), "np.absolute"),
        (plus(lambda a, b, dt, dW: np.sqrt(a**2) * dt**2), "root"),
        (plus(lambda a, b, dt, dW: np.maximum(a, 0) * dt**2), "np.maximum"),
        (plus(lambda a, b, dt, dW: np.where(a > 0, dt**2, 0)), "compares"),
        (plus(lambda a, b, dt, dW: float(dt) ** 2), "float"),
        (plus(lambda a, b, dt, dW: a * dt**1.25), "whole power"),
        (plus(lambda a, b, dt, dW: np.sin(dW / dt**0.5) * dt**2), "scaled noise"),
        (plus(lambda a, b, dt, dW: dt**3 / dW), "scaled noise"),
        (plus(lambda a, b, dt, dW: dt**2 * np.log(dt)), "not smooth"),
        (plus(lambda a, b, dt, dW: dt**3 / (dt + 1e-12)), "nearly vanishes"),
        (plus(lambda a, b, dt, dW: -b * dW.mean()), "paths axis"),
        (plus(lambda a, b, dt, dW: b * (dW[::-1] - dW)), "plain numbers"),
        (plus(lambda a, b, dt, dW: 1 / 0), "ZeroDivisionError"),
        (plus(own_normals), "of its own"),
        (difference(lambda dt: 1e-8), "does not shrink"),
        (remembering(), "two runs differ"),
        (randomized_stage(), "two runs differ"),
        (by_type, "plain numbers"),
        (lambda sde, t, x, dt, w: x[None], "shape"),
        (lambda sde, t, x, dt, w: None, "NoneType"),
    ],
)
def test_untraceable_code_gets_no_order(step, reason):
    scheme = sv.scheme(strong=1, noise="1d")(step)
    proof = prove(scheme)
    assert (proof.strong, proof.weak, proof.defects) == (None, None, ())
    assert reason in str(proof)


def test_a_solver_that_remembers_is_not_traced():
    def solve(sde, times, x, ws):
        return x + sde.drift(times[0], x) * (times[-1] - times[0])

    proof = prove(sv.solver(strong=1, noise="1d")(solve))
    assert proof.strong is None and "whole-path" in proof.reason


def test_no_series_is_left_in_the_users_data():
    seen = []

    def step(sde, t, x, dt, w):
        seen.append(x)
        return euler(sde, t, x, dt, w)

    assert prove(sv.scheme(strong=0.5, noise="1d")(step)).strong == 0.5
    assert {type(x) for x in seen} == {np.ndarray}
