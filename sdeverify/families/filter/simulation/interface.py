"""What a filter is given at each step, and how it says that it is in trouble.

A filter works on several records of observations at once. They are the last axis, `paths`.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError


class Breakdown(InputError):
    """The filter cannot go on at this resolution: an unstable step, or mass leaving the grid."""


class Unresolved(InputError):
    """A reference's grid is too coarse for the model, so its answer is no evidence."""


class FilterWarning(RuntimeWarning):
    """The filter goes on, but its estimate may be poor."""


class WarnsOnce:
    """For a filter whose trouble, once it has begun, would be found again at every step."""

    warned = False

    def warn(self, message: str) -> None:
        if not self.warned:
            self.warned = True
            warnings.warn(message, FilterWarning, stacklevel=3)


@dataclass(frozen=True)
class Observed:
    """The observations of one step, scaled so that their noise is standard."""

    dt: float
    fine: Array  # (parts, m, paths): the increments over equal parts of the step

    @cached_property
    def dY(self) -> Array:
        """The increment over the step, (m, paths)."""
        return self.fine.sum(0)

    @property
    def value(self) -> Array:
        """In discrete time, the observation at the end of the step, (m, paths)."""
        return self.fine[0]
