"""How the package's inner loops are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import njit
from numba.extending import overload, register_jitable

from nsvb_sklearn._arrays import Array

DIVERGED = 1e12
"""A scaled output beyond this has left any plant behind."""


# Reordering sums lets loops vectorise. The flags that would assume finite values stay off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}


def _compiler(**options: Any) -> Callable[[Any], Any]:
    jit = partial(njit, no_cfunc_wrapper=True, **_OPTIONS | options)

    def cached_if_possible(function: Any) -> Any:
        try:
            return jit(cache=True)(function)
        except RuntimeError:  # no folder can be written, so each process compiles for itself
            return jit()(function)

    return cached_if_possible


kernel = _compiler(nogil=True)
# These sum scattered values. In vector form they need gathers, which take twice as long.
inlined = _compiler(forceinline=True, fastmath={"contract"})
# For a part of one kernel. An entry from Python would take nearly as long to compile as the part.
part: Callable[[Any], Any] = register_jitable(forceinline=True, **_OPTIONS)
# For a family's version of a function that the kernels of any family call.
implements = partial(overload, jit_options={"forceinline": True, **_OPTIONS}, strict=False)
unsigned = np.uint64  # Such an index spares the test for a negative one.


@inlined
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for c in range(len(target)):
        target[c] += factor * source[c]
