"""Errors at several resolutions on shared paths, summed chunk by chunk in constant memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdeverify.core.arrays import Array

# Beyond this many times the solution's size a path has blown up, and its powers would overflow.
BLOWN_UP = 1e9
# A path that is far out at one level is so at all, which a slope does not feel.
_FEWEST_DOF = 10


@dataclass(frozen=True)
class Estimate:
    errors: Array  # (levels,); NaN where a path was not finite
    covariance: Array  # of the errors' logarithms, (levels, levels)
    dof: float = np.inf  # of that covariance; heavy tails leave few

    @classmethod
    def exact(cls, errors: Array) -> Estimate:
        """Errors computed without sampling."""
        return cls(np.asarray(errors, dtype=float), np.zeros((len(errors), len(errors))))

    @property
    def relative_stderr(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    def select(self, levels: Array | slice) -> Estimate:
        return Estimate(self.errors[levels], self.covariance[levels][:, levels], self.dof)


@dataclass(frozen=True)
class Sums:
    """Power sums of samples y, (levels, components, paths). Sums of chunks add."""

    paths: int
    first: Array  # Σy, (levels, components)
    cross: Array  # Σyyᵀ over the flattened axes
    fourth: Array  # Σy⁴, (levels, components)
    lost: Array  # how many paths were not finite, (levels,)

    @classmethod
    def of(cls, errors: Array, norm: float | None, scale: float = 1.0) -> Sums:
        """For the L^norm size of errors (levels, paths), or with `norm=None` for their mean.

        A mean may be of several components, (levels, components, paths). `scale` is the size of
        the solution, against which a path counts as blown up.
        """
        samples = errors.reshape(len(errors), -1, errors.shape[-1])
        finite = np.abs(samples) < BLOWN_UP * max(scale, 1.0)
        samples = np.where(finite, samples, 0.0)
        if norm is not None:
            samples = np.abs(samples) ** norm
        flat, squares = samples.reshape(-1, samples.shape[-1]), samples * samples
        # einsum sums in one order; a threaded matrix product would not be reproducible.
        return cls(
            samples.shape[-1],
            samples.sum(-1),
            np.einsum("ip,jp->ij", flat, flat),
            (squares * squares).sum(-1),
            (~finite.all(1)).sum(-1),
        )

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.paths + other.paths,
            self.first + other.first,
            self.cross + other.cross,
            self.fourth + other.fourth,
            self.lost + other.lost,
        )

    def estimate(self, norm: float | None) -> Estimate:
        """The errors, with the covariance of their logarithms by the delta method."""
        levels, components = self.first.shape
        mean = self.first / self.paths
        spread = (self.cross / self.paths - np.outer(mean, mean)) / max(self.paths - 1, 1)
        with np.errstate(all="ignore"):
            if norm is None:
                # The squared length of a noisy mean is too large by its variance.
                noise = np.diag(spread).reshape(levels, components).sum(1)
                length = (mean**2).sum(1)
                errors = np.sqrt(np.maximum(length - noise, length / 4))
                gradient = mean / errors[:, None] ** 2
            else:
                errors, gradient = mean[:, 0] ** (1 / norm), 1 / (norm * mean)
            blocks = spread.reshape(levels, components, levels, components)
            covariance = np.einsum("ia,iajb,jb->ij", gradient, blocks, gradient)
            # Satterthwaite: a variance that rests on few samples has few degrees of freedom.
            dof = 2 * np.diag(self.cross) ** 2 / self.fourth.reshape(-1)
        covariance = np.nan_to_num(covariance, posinf=0, neginf=0)
        np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 0))
        typical = np.median(dof[np.isfinite(dof)]) if np.isfinite(dof).any() else self.paths
        return Estimate(
            np.where(self.lost > 0, np.nan, errors),
            covariance,
            float(min(max(typical, _FEWEST_DOF), max(self.paths - 1, 2))),
        )
