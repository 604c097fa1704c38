"""The regression of one output, compressed and free of units."""

from dataclasses import dataclass

import numpy as np

from nsvb_sklearn._regression.linalg import (
    EPS,
    Array,
    Indices,
    row_squares,
    triangular_factor,
    triangular_inverse,
)
from nsvb_sklearn._regression.summary import Summary

# What is left of a column below this share of its spread is taken for rounding.
RESOLUTION = 1e-12


@dataclass(frozen=True, eq=False)
class RegressionProblem:
    """Least squares on ``p`` candidate terms in at most ``p`` rows.

    For any weights, the squared error over the data's rows is
    ``|target - design @ weights|^2 + remainder``. Terms and target have unit spread.

    Attributes
    ----------
    design : ndarray of shape (at most p, p)
        Upper triangular.
    target : ndarray of shape (at most p,)
    remainder : float
        The squared error that no weights remove. It includes rounding, so it is never zero.
    count : float
        The number of rows, less one for an intercept.
    resolution : ndarray of shape (p,)
        The length below which a part of each column is rounding.
    columns : ndarray of shape (p,)
        Each term's column in ``X``. Constant columns are no candidates.
    term_scale : ndarray of shape (p,)
    target_scale : float
        What the terms and the target were divided by.
    """

    design: Array
    target: Array
    remainder: float
    count: float
    resolution: Array
    columns: Indices
    term_scale: Array
    target_scale: float

    @property
    def n_terms(self) -> int:
        return self.design.shape[1]

    @property
    def least_variance(self) -> float:
        """The residual variance with every term kept and no prior."""
        return self.remainder / max(self.count - self.n_terms, 1.0)

    @property
    def crowded(self) -> bool:
        """Whether the terms are so many that they could all but fit every row."""
        return self.count < self.n_terms + 2

    def least_squares(self, kept: Indices) -> tuple[Array, Array, float]:
        """``R^-1``, ``Q' target`` and the squared error, for independent terms ``Q R``."""
        k = len(kept)
        factor = self._factor(kept)
        squared_error = factor.item(k, k) ** 2 + self.remainder
        return triangular_inverse(factor[:k, :k]), factor[:k, k], squared_error

    def independent(self, terms: Indices) -> Indices:
        """``terms``, less those that earlier ones span and those that the rows cannot afford."""
        terms = terms[: max(min(len(self.target), int(self.count) - 2), 0)]
        return terms[np.abs(self._factor(terms).diagonal()[:-1]) > self.resolution[terms]]

    def _factor(self, kept: Indices) -> Array:
        """The square triangular factor of these terms and the target."""
        padded = np.zeros((len(self.target) + 1, len(kept) + 1), order="F")
        padded[:-1, :-1], padded[:-1, -1] = self.design[:, kept], self.target
        return triangular_factor(padded)


def pose(summary: Summary, n_terms: int, output: int, fit_intercept: bool) -> RegressionProblem:
    """The problem of predicting one output from the first ``n_terms`` columns of a summary."""
    chosen = np.append(np.arange(n_terms), n_terms + output)
    root, mean = summary.root[:, chosen], summary.mean[chosen]
    # This row restores the means, or else is zero and keeps the root from being empty.
    root = np.vstack([root, np.sqrt(summary.count) * mean * (not fit_intercept)])

    spread = np.sqrt(row_squares(root.T) / summary.count)
    rounding = EPS * np.abs(mean)
    varies = spread > np.maximum(4 * rounding, 1e-150)
    scale = np.where(varies, spread, np.maximum(np.abs(mean), 1e-100))
    resolution = np.sqrt(summary.count) * (RESOLUTION + rounding / scale)
    columns = np.flatnonzero(varies[:-1])
    factor = triangular_factor((root * varies / scale)[:, np.append(columns, n_terms)])

    rows, count = len(columns), max(summary.count - fit_intercept, 0.0)
    # A single row says nothing of the noise, which may then be as large as the target.
    least_error = resolution[-1] ** 2 if count > 0 else 1.0
    return RegressionProblem(
        design=np.asfortranarray(factor[:rows, :-1]),
        target=factor[:rows, -1].copy(),
        remainder=float(np.sum(factor[rows:, -1] ** 2) + least_error),
        count=count,
        resolution=8 * resolution[columns],
        columns=columns,
        term_scale=scale[columns],
        target_scale=float(scale[-1]),
    )
