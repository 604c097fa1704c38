"""The sufficient statistics of any number of rows, gathered block by block."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from nsvb_sklearn._regression.linalg import Array, triangular_factor, triangular_inverse

# A Gram matrix with a unit diagonal and no eigenvalue below this keeps about six digits in its
# weakest direction.
SMALLEST_EIGENVALUE = 1e-10


@dataclass(frozen=True, eq=False)
class Summary:
    """All that a linear model needs to know of the rows of ``[X, y]``, which has ``c`` columns.

    Attributes
    ----------
    count : float
        The sum of the rows' weights.
    mean : ndarray of shape (c,)
    root : ndarray of shape (at most c, c)
        ``root.T @ root`` is the weighted scatter about the mean. The root has the condition number
        of the data, where the scatter has its square.
    """

    count: float
    mean: Array
    root: Array

    def discounted(self, factor: float) -> "Summary":
        """The summary of the same rows with every weight multiplied by ``factor``."""
        return replace(self, count=self.count * factor, root=self.root * np.sqrt(factor))

    def merged(self, other: "Summary") -> "Summary":
        """The summary of both sets of rows."""
        count = self.count + other.count
        step = other.mean - self.mean
        between = np.sqrt(self.count * other.count / count) * step
        root = triangular_factor(np.vstack([self.root, other.root, between]))
        return Summary(count, self.mean + step * (other.count / count), root)


def summarize(X: np.ndarray, Y: Array, weights: Array | None) -> Summary:
    """Summarise ``X`` (n, p) and ``Y`` (n, outputs) with no copy of either.

    The Gram matrix is about four times quicker than a QR decomposition, so it is tried first.
    Values that are not finite, or whose squares overflow, give a root that is not finite.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        shift = np.concatenate([_rough_mean(X, weights), _rough_mean(Y, weights)])
        width = 1 + len(shift)
        factor = None
        if len(X) > width:
            factor = _factor_by_gram(_blocks(X, Y, weights, shift, 512), width)
        if factor is None:
            factor = _factor_by_qr(_blocks(X, Y, weights, shift, max(2048, 4 * width)), width)
        # Eliminating the leading column of ones has centred the others.
        mean = shift + factor[0, 1:] / factor[0, 0]
    return Summary(float(len(X) if weights is None else weights.sum()), mean, factor[1:, 1:])


def _rough_mean(values: np.ndarray, weights: Array | None) -> Array:
    """A point near enough to the mean that moments about it lose no digits."""
    if weights is None:
        return values[:: max(1, len(values) // 256)].mean(axis=0, dtype=np.float64)
    # Evenly spaced quantiles of the weights pick each row in proportion to its weight.
    cumulative = np.cumsum(weights)
    rows = np.searchsorted(cumulative, cumulative[-1] * np.linspace(0.001, 0.999, 256))
    return values[rows].mean(axis=0, dtype=np.float64)


def _blocks(
    X: np.ndarray, Y: Array, weights: Array | None, shift: Array, size: int
) -> Iterator[Array]:
    """Weighted rows of ``[1, [X, Y] - shift]``. Each block overwrites the one before."""
    n_rows, n_terms = X.shape
    shape = (min(size, n_rows), 1 + len(shift))
    buffer = np.empty(shape, order="F" if X.flags.f_contiguous else "C")
    for start in range(0, n_rows, size):
        rows = slice(start, start + size)
        block = buffer[: n_rows - start]
        block[:, 0] = 1.0
        np.subtract(X[rows], shift[:n_terms], out=block[:, 1 : 1 + n_terms])
        np.subtract(Y[rows], shift[n_terms:], out=block[:, 1 + n_terms :])
        if weights is not None:
            block *= np.sqrt(weights[rows, None])
        yield block


def _factor_by_gram(blocks: Iterator[Array], width: int) -> Array | None:
    """The triangular factor of the rows, or None if their Gram matrix cannot resolve it."""
    gram = np.zeros((width, width), order="F")
    for block in blocks:
        by_columns = block.flags.f_contiguous
        operand = block if by_columns else block.T
        gram = blas.dsyrk(1.0, operand, 1.0, gram, trans=by_columns, lower=True, overwrite_c=True)

    # A constant column, as PolynomialFeatures makes, is no reason to take the slow way.
    squares = gram.diagonal()
    varies = ~(squares - gram[:, 0] ** 2 / squares[0] <= 1e-12 * squares)
    varies[0] = True
    lengths = np.sqrt(squares[varies])
    lower, failed = lapack.dpotrf(gram[varies][:, varies] / np.outer(lengths, lengths), lower=True)
    if failed or not np.sum(triangular_inverse(lower.T) ** 2) < 1 / SMALLEST_EIGENVALUE:
        return None
    factor = np.zeros((len(lengths), width))
    factor[:, varies] = lower.T * lengths
    factor[0] = gram[:, 0] / lengths[0]
    return factor


def _factor_by_qr(blocks: Iterator[Array], width: int) -> Array:
    factor = np.empty((0, width))
    for block in blocks:
        stacked = np.empty((len(factor) + len(block), width), order="F")
        factor = triangular_factor(np.concatenate([factor, block], out=stacked))
    return factor
