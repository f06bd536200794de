"""Bao (2014), §5.3.6, Example 2: a bearing-only filter solved as a BDSDE, beside a particle filter.

    python benchmarks/bdsde_bearing.py

The exit status is 1 if they differ by a tenth of the posterior's standard deviation.
"""

import sys

import numpy as np

import sdeverify as sv

T, OBSERVATIONS = 12, 96
SHOWN = (30, 60, 90)  # as in Figure 5.5


def bearing(x):
    return np.arctan2(20, x)


def moved(x, dt, rng):
    """Heun's step of the target."""
    noise, speed = np.sqrt(dt) * rng.standard_normal(np.shape(x)), 4 + 2 * np.sin(x)
    return x + noise - dt * (speed + 4 + 2 * np.sin(x + noise - dt * speed)) / 2


def record(rng, substeps=32):
    """The target, and the increments of O, at each observation."""
    x, dt, targets, increments = 40.0, T / OBSERVATIONS / substeps, [], []
    for _ in range(OBSERVATIONS):
        path = [x := moved(x, dt, rng) for _ in range(substeps)]
        targets.append(x)
        increments.append(dt * bearing(path).sum() + rng.normal(0, np.sqrt(dt * substeps)))
    return np.array(targets), np.array(increments)


def by_particles(increments, samples, rng, substeps=4):
    """The mean and standard deviation after each observation. It uses nothing of sdeverify."""
    x, dt, moments = rng.normal(44, 1, samples), T / OBSERVATIONS / substeps, []
    log = np.zeros(samples)
    for increment in increments:
        for _ in range(substeps):
            before, x = x, moved(x, dt, rng)
            h = bearing((before + x) / 2)
            log += h * increment / substeps - h**2 * dt / 2
        # The bearing says little, so the weights stay even without resampling.
        moments.append(_moments(x, np.exp(log - log.max())))
    return np.array(moments)


def by_bdsde(increments, substeps):
    """The same from u(T − s, ·). B is O run backwards, and linear between the observations."""
    path = np.concatenate([[0], np.repeat(increments[::-1] / substeps, substeps).cumsum()])
    x = np.linspace(-24, 52, 305)
    u = sv.solve_bdsde(sv.problems.bao_bearing, path, x=x, grid=sv.Grid(points=305)).y
    return np.array([_moments(x, density) for density in u[::-substeps][1:]])


def _moments(x, weights):
    mean = np.average(x, weights=weights)
    return mean, np.sqrt(np.average((x - mean) ** 2, weights=weights))


def main():
    rng = np.random.default_rng(0)
    targets, increments = record(rng)
    particles, bdsde = by_particles(increments, 200_000, rng, 8), by_bdsde(increments, 256)
    print(f"{'t':>6}{'target':>9}{'BDSDE':>17}{'particles':>17}")
    for n in SHOWN:
        cells = "".join("{:10.2f} ± {:.2f}".format(*each[n - 1]) for each in (bdsde, particles))
        print(f"{n * T / OBSERVATIONS:6.2f}{targets[n - 1]:9.2f}{cells}")
    worst = (np.abs(bdsde - particles) / particles[:, 1:]).max(axis=0)
    print("Largest differences, in standard deviations: mean {:.3f}, spread {:.3f}".format(*worst))
    return int(worst.max() > 0.1)


if __name__ == "__main__":
    sys.exit(main())
