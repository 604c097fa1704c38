"""A root of the Gram matrix of a stream of rows, as accurate as their QR decomposition.

Forming the Gram matrix is about four times quicker than QR, but squares the condition number.
So the columns that others nearly span are first replaced by what is new in them, and the result
is refused if it is still too ill-conditioned.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, lapack, qr, solve_triangular

from nsvb_sklearn._regression.linalg import EPS, Array, triangular_factor, triangular_inverse

# A Gram matrix with a unit diagonal and no eigenvalue below this keeps about five digits in its
# weakest direction.
SMALLEST_EIGENVALUE = 1e-11
# A column is nearly spanned by others if less than this share of its length is new.
NEARLY_SPANNED = 1e-4


def root_by_qr(blocks: Iterable[Array], width: int) -> Array:
    """The triangular factor of the rows, whatever their condition."""
    factor = np.empty((0, width))
    for block in blocks:
        stacked = np.empty((len(factor) + len(block), width), order="F")
        factor = triangular_factor(np.concatenate([factor, block], out=stacked))
    return factor


def root_by_gram(blocks: Iterable[Array], width: int) -> Array | None:
    """The triangular factor of the rows, or None if digits would be lost."""
    gram = np.zeros((width, width), order="F")
    for block in blocks:
        by_columns = block.flags.f_contiguous
        operand = block if by_columns else block.T
        gram = blas.dsyrk(1.0, operand, 1.0, gram, trans=by_columns, lower=True, overwrite_c=True)

    # A column of zeros, which was a constant one, is no reason to take the slow way.
    varies = gram.diagonal() != 0
    lengths = np.sqrt(gram.diagonal()[varies])
    lower, failed = lapack.dpotrf(gram[varies][:, varies] / lengths / lengths[:, None], lower=True)
    if failed or not np.sum(triangular_inverse(lower.T) ** 2) < 1 / SMALLEST_EIGENVALUE:
        return None
    factor = np.zeros((len(lengths), width))
    factor[:, varies] = lower.T * lengths
    return factor


def root_by_decorrelated_gram(blocks: Iterable[Array], sample: Array) -> Array | None:
    """Like `root_by_gram`, with the columns that are nearly spanned in ``sample`` decorrelated.

    The first column takes no part in that, so the root stays triangular there. The blocks are
    overwritten.
    """
    width = sample.shape[1]
    lengths = np.linalg.norm(sample, axis=0)
    if root_by_gram([sample], width) is not None or not np.isfinite(lengths).all():
        return root_by_gram(blocks, width)
    varying = 1 + np.flatnonzero(lengths[1:] > 0)
    lengths = lengths[varying]
    upper, order = qr(triangular_factor(sample[:, varying] / lengths), mode="r", pivoting=True)
    columns, lengths, new = varying[order], lengths[order], upper.diagonal()
    first_weak = np.count_nonzero(np.abs(new) > NEARLY_SPANNED)

    # Pivoting keeps this matrix's entries within 1, so it and its inverse lose few digits.
    unit = upper / np.where(np.abs(new) > EPS, new, np.inf)[:, None]
    np.fill_diagonal(unit, 1.0)
    unmix = np.eye(len(unit))
    unmix[:, first_weak:] = triangular_inverse(unit)[:, first_weak:]
    weak = columns[first_weak:]
    spec = np.zeros((width, len(weak)))
    spec[columns] = unmix[:, first_weak:] / lengths[:, None] * lengths[first_weak:]

    def decorrelate(block: Array) -> Array:
        by_columns = block.flags.f_contiguous
        operand = block if by_columns else block.T
        block[:, weak] = blas.dgemm(1.0, operand, spec, trans_a=not by_columns)
        return block

    root = root_by_gram(map(decorrelate, blocks), width)
    if root is not None:
        mixed = solve_triangular(unmix, (root[:, columns] / lengths).T, trans="T")
        root[:, columns] = mixed.T * lengths
    return root
