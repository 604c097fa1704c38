"""Array types, and ranges: arrays with lower bounds in row 0 and upper bounds in row 1."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.int64]
Mask = NDArray[np.bool_]


def unbounded(n: int) -> Array:
    return np.repeat([[-np.inf], [np.inf]], n, axis=1)


def widen(bounds: Array, margin: float) -> Array:
    """A range with ``margin`` of its width added on each side."""
    return bounds + margin * (bounds[1] - bounds[0]) * np.array([[-1.0], [1.0]])
