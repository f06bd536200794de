"""Errors turned into standard normals by the mean and covariance predicted for each path.

Directions are the principal axes of the average covariance, taken in turn, each given the earlier
ones. A direction counts on a path only as far as its variance stands out from the whole error:
in the others the next term of the error dominates at any affordable resolution. So a covariance
may be singular, or zero.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdeverify.core.arrays import Array

MAX_DIRECTIONS = 4
_FAINT = 0.03  # a direction with this share of a path's squared error has weight ½
_BIAS_FLOOR = 0.1  # of the squared mean, added to the scatter, which is 0 if the variance is


@dataclass(frozen=True)
class Whitened:
    z: Array  # (directions, paths), independent standard normals under the law
    weight: Array  # of each, from 0 to 1; fixed by the law, not by the errors
    # Two summaries over all directions, of mean 0 and variance at most 1 under the law, (paths,).
    excess: Array  # the squared residual less its expectation
    along_mean: Array  # the residual along the predicted mean


def whiten(errors: Array, mean: Array, covariance: Array) -> Whitened:
    """`errors` and `mean` are (d, paths) and `covariance` is (d, d, paths), all finite."""
    residual = errors - mean
    spread, bias = np.einsum("iip->p", covariance), (mean**2).sum(0)
    size = np.maximum(spread + bias, np.finfo(float).tiny)
    axes = np.linalg.eigh((covariance / size).mean(-1))[1][:, ::-1][:, :MAX_DIRECTIONS]
    axes = axes * np.sign(axes[np.abs(axes).argmax(0), range(axes.shape[1])])
    rest = np.einsum("ia,ip->ap", axes, residual)
    left = np.einsum("ia,ibp->abp", axes, np.einsum("jb,ijp->ibp", axes, covariance))
    z, weights = [], []
    for k in range(len(rest)):
        pivot = np.maximum(left[k, k], 1e-12 * size)
        weight = pivot / (pivot + _FAINT * size)
        if weight.mean() < 0.5:
            continue
        z.append(rest[k] / np.sqrt(pivot))
        weights.append(weight)
        slope = left[:, k] / pivot
        rest, left = rest - slope * rest[k], left - slope[:, None] * left[k]
    floor = _BIAS_FLOOR * (bias + np.median(bias)) + np.finfo(float).tiny
    scatter = np.sqrt(2 * ((covariance / size) ** 2).sum((0, 1))) * size
    shape = (len(z), errors.shape[-1])
    return Whitened(
        np.reshape(z, shape),
        np.reshape(weights, shape),
        ((residual**2).sum(0) - spread) / (scatter + floor),
        (residual * mean).sum(0) / size,
    )
