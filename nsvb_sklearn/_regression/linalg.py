"""Triangular factors, straight from LAPACK: on small problems SciPy's checks cost the most."""

from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

EPS = float(np.finfo(np.float64).eps)
_BELOW = np.asfortranarray(np.tri(128, k=-1, dtype=bool))


def triangular_factor(matrix: Array) -> Array:
    """The R of a QR decomposition, of shape ``(min(m, n), n)``. It may overwrite ``matrix``."""
    rank = min(matrix.shape)
    if rank <= 64 and matrix.size < 8000:
        packed = lapack.dgeqrf(matrix, overwrite_a=True)[0]
    else:
        packed = lapack.dgeqrt(min(rank, 32), matrix, overwrite_a=True)[0]  # Quicker when large.
    upper = np.asfortranarray(packed[:rank])
    below = _BELOW[:rank, :rank] if rank <= len(_BELOW) else np.tri(rank, k=-1, dtype=bool)
    np.copyto(upper[:, :rank], 0.0, where=below)
    return upper


def triangular_inverse(upper: Array) -> Array:
    """The inverse of an upper triangular matrix with no zero on its diagonal."""
    return lapack.dtrtri(upper)[0] if upper.size else upper


def row_squares(matrix: Array) -> Array:
    """The squared length of each row."""
    return np.vecdot(matrix, matrix)


def first_best(scores: Array) -> int:
    """The flat index of the first largest score, so that rounding never decides a tie."""
    best = scores.item(scores.argmax())
    return int((scores >= best - 1e-7 * abs(best)).argmax())


def threads_for(matrix: Array) -> AbstractContextManager[object]:
    """Keep BLAS to one thread unless ``matrix`` is large.

    NumPy and SciPy each have a pool of threads, and in a run of short calls the two pools only
    wait for each other.
    """
    return _blas().limit(limits=1 if matrix.size < 1e6 else None)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
