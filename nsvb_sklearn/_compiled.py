"""How the package's inner loops are compiled."""

import numpy as np
from numba import njit

from nsvb_sklearn._arrays import Array

DIVERGED = 1e12
"""A scaled output beyond this has left any plant behind."""

# Reordering sums lets loops vectorise. The flags that would assume finite values stay off.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
kernel = njit(cache=True, nogil=True, **_OPTIONS)
inlined = njit(cache=True, forceinline=True, **_OPTIONS)
unsigned = np.uint64  # Such an index spares the test for a negative one.


@inlined
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for c in range(len(target)):
        target[c] += factor * source[c]
