"""The array types in annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# `sv.Array`, for steps. Arithmetic on an `Array` has no known type, which `mypy --strict` reports.
Reals = NDArray[np.float64]
