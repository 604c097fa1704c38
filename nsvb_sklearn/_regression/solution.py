"""The posterior of one output in the units of ``X`` and ``y``, and its predictive distribution."""

from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from nsvb_sklearn._regression.linalg import Array, Indices, row_squares, threads_for
from nsvb_sklearn._regression.posterior import noise_shape
from nsvb_sklearn._regression.problem import pose
from nsvb_sklearn._regression.search import search
from nsvb_sklearn._regression.summary import Summary


@dataclass(frozen=True, eq=False)
class Solution:
    """``y = level + (X[:, kept] - center) @ weights + noise``, with ``k`` of ``p`` terms kept.

    About the centre of the data, the level and the weights are independent.

    Attributes
    ----------
    n_terms : int
    kept, center, weights, precisions : ndarray of shape (k,)
    root : ndarray of shape (k, k)
        The weights' covariance is ``root @ root.T``.
    level, level_variance : float
        Both are zero with no intercept.
    noise_shape, noise_rate : float
        The paper's ``c`` and ``d``.
    bounds : ndarray of shape (iterations,)
    converged : bool
    """

    n_terms: int
    kept: Indices
    center: Array
    weights: Array
    precisions: Array
    root: Array
    level: float
    level_variance: float
    noise_shape: float
    noise_rate: float
    bounds: Array
    converged: bool

    @property
    def intercept(self) -> float:
        return float(self.level - self.center @ self.weights)

    @property
    def noise_variance(self) -> float:
        """``E[1 / beta] = d / (c - 1)``, kept finite where there are too few rows for it."""
        return self.noise_rate / max(self.noise_shape - 1, min(self.noise_shape, 0.5))

    @property
    def degrees_of_freedom(self) -> float:
        """Of the predictive Student-t distribution."""
        return max(2 * self.noise_shape, 1.0)

    def on_all_terms(self, values: Array, pruned: float) -> Array:
        """Spread ``values`` (k,) over all the terms."""
        spread = np.full(self.n_terms, pruned)
        spread[self.kept] = values
        return spread

    def joint_root(self) -> Array:
        """A root, of shape (1 + p, 1 + k), of the covariance of the intercept and all weights."""
        joint = np.zeros((1 + self.n_terms, 1 + len(self.kept)))
        joint[0] = np.append(sqrt(self.level_variance), -self.center @ self.root)
        joint[1 + self.kept, 1:] = self.root
        return joint

    def mean(self, X: Array) -> Array:
        return self.level + (X[:, self.kept] - self.center) @ self.weights

    def std(self, X: Array) -> Array:
        """The root of the predictive variance ``d / (c - 1) + phi' Sigma phi``."""
        return np.sqrt(self.noise_variance + self._variance_of_mean(X))

    def student_scale(self, X: Array) -> Array:
        """The root of ``d / c + phi' Sigma phi``, which gives the textbook interval."""
        return np.sqrt(self.noise_rate / self.noise_shape + self._variance_of_mean(X))

    def _variance_of_mean(self, X: Array) -> Array:
        return self.level_variance + row_squares((X[:, self.kept] - self.center) @ self.root)


def solve(
    summary: Summary,
    n_terms: int,
    output: int,
    *,
    fit_intercept: bool,
    sparsity: float,
    max_iter: int,
    tol: float,
) -> Solution:
    """Fit one output of a summary whose first ``n_terms`` columns are the terms."""
    with threads_for(summary.root):
        problem = pose(summary, n_terms, output, fit_intercept)
        climb = search(problem, sparsity, max_iter, tol)
    posterior = climb.posterior
    kept = problem.columns[posterior.kept]
    unit = problem.target_scale / problem.term_scale[posterior.kept]
    variance = problem.target_scale**2 / posterior.noise_precision
    center = summary.mean * fit_intercept
    # The intercept has a flat prior, and integrating it out leaves a factor of 1 / sqrt(N).
    offset = problem.count * log(problem.target_scale) + fit_intercept * log(summary.count) / 2
    return Solution(
        n_terms=n_terms,
        kept=kept,
        center=center[kept],
        weights=posterior.mean * unit,
        precisions=posterior.precisions / unit**2,
        root=posterior.root * unit[:, None],
        level=float(center[n_terms + output]),
        level_variance=fit_intercept * variance / summary.count,
        noise_shape=noise_shape(problem),
        noise_rate=noise_shape(problem) * variance,
        bounds=climb.bounds - offset,
        converged=climb.converged,
    )
