"""How the package's inner loops are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import njit

from nsvb_sklearn._arrays import Array

DIVERGED = 1e12
"""A scaled output beyond this has left any plant behind."""


def _compiler(**options: bool) -> Callable[[Any], Any]:
    # Reordering sums lets loops vectorise. The flags that would assume finite values stay off.
    jit = partial(njit, error_model="numpy", fastmath={"contract", "reassoc"}, **options)

    def cached_if_possible(function: Any) -> Any:
        try:
            return jit(cache=True)(function)
        except RuntimeError:  # no folder can be written, so each process compiles for itself
            return jit()(function)

    return cached_if_possible


kernel = _compiler(nogil=True)
inlined = _compiler(forceinline=True)
unsigned = np.uint64  # Such an index spares the test for a negative one.


@inlined
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for c in range(len(target)):
        target[c] += factor * source[c]
