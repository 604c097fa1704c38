"""The sufficient statistics of any number of rows, gathered block by block."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nsvb_sklearn._regression.factoring import root_by_decorrelated_gram, root_by_gram, root_by_qr
from nsvb_sklearn._regression.linalg import Array, Indices, triangular_factor

# Rows that stay in the cache between being shifted and being multiplied.
BLOCK_ROWS = 512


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

    Values that are not finite, or whose squares overflow, give a root that is not finite.
    """
    n_rows, width = len(X), 1 + X.shape[1] + Y.shape[1]
    tall = n_rows > max(4096, 16 * width)
    rows = _typical_rows(n_rows, weights, max(256, 4 * width) if tall else min(n_rows, 64))
    with np.errstate(invalid="ignore", over="ignore"):
        sample = np.concatenate([X[rows], Y[rows]], axis=1, dtype=np.float64)
        # Moments about a point near the mean lose no digits. Constant columns become exactly 0.
        shift = sample[0] + (sample - sample[0]).mean(axis=0)
        blocks = partial(_blocks, X, Y, weights, shift)
        root = None
        if tall:
            sample = np.column_stack([np.ones(len(rows)), sample - shift])
            root = root_by_decorrelated_gram(blocks(BLOCK_ROWS), sample)
        elif n_rows > width:
            root = root_by_gram(blocks(BLOCK_ROWS), width)
        if root is None:
            root = root_by_qr(blocks(4 * max(BLOCK_ROWS, width)), width)
        # Eliminating the leading column of ones has centred the others.
        mean = shift + root[0, 1:] / root[0, 0]
    return Summary(float(n_rows if weights is None else weights.sum()), mean, root[1:, 1:])


def _typical_rows(n_rows: int, weights: Array | None, size: int) -> Indices:
    """Rows spread over the data in proportion to their weights."""
    # Steps of the golden ratio never fall in with a periodic signal.
    quantiles = np.arange(1, size + 1) * 0.6180339887498949 % 1
    if weights is None:
        return (quantiles * n_rows).astype(np.intp)
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, quantiles * cumulative[-1])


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
