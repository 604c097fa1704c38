"""The paper's three variational updates and its evidence lower bound, on a fixed set of terms.

The model is ``y = Phi w + noise`` with ``w_m ~ N(0, 1 / alpha_m)``, ``noise ~ N(0, 1 / beta)``,
``alpha_m ~ Gam(a0, b0)`` and ``beta ~ Gam(c0, d0)``. The posterior is approximated by
``Q(w) Q(alpha) Q(beta)``. The shapes of the Gamma factors never change, so their means fix them.
"""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log, pi

import numpy as np

from nsvb_sklearn._regression.linalg import (
    Array,
    Indices,
    row_squares,
    triangular_factor,
    triangular_inverse,
)
from nsvb_sklearn._regression.problem import RegressionProblem

PRIOR_SHAPE = 1e-5  # a0 and c0
PRIOR_RATE = 1e-5  # b0 and d0
PRECISION_SHAPE = PRIOR_SHAPE + 0.5  # a_m


@dataclass(frozen=True, eq=False)
class Posterior:
    """``Q`` over ``k`` kept terms, with ``Q(w)`` at its optimum for the other two factors.

    Attributes
    ----------
    kept : ndarray of shape (k,)
    precisions : ndarray of shape (k,)
        ``E[alpha]``.
    noise_precision : float
        ``E[beta]``.
    mean, variances : ndarray of shape (k,)
        Of the weights.
    root : ndarray of shape (k, k)
        The weights' covariance is ``root @ root.T``.
    residual : ndarray
        ``target - design @ mean``.
    squared_error : float
        Of the mean, over the data's rows.
    bound : float
        The evidence lower bound.
    """

    kept: Indices
    precisions: Array
    noise_precision: float
    mean: Array
    variances: Array
    root: Array
    residual: Array
    squared_error: float
    bound: float

    @cached_property
    def determined(self) -> Array:
        """The share of each weight that the data, not the prior, determine."""
        return np.maximum(1 - self.precisions * self.variances, 1e-12)


def noise_shape(problem: RegressionProblem) -> float:
    """The shape ``c`` of ``Q(beta)``."""
    return PRIOR_SHAPE + problem.count / 2


def noise_prior_rate(problem: RegressionProblem) -> float:
    """``d0``, in units of the least-squares residual so that it is vague at any noise level."""
    return PRIOR_RATE * problem.least_variance


def update_weights(
    problem: RegressionProblem, kept: Indices, precisions: Array, noise_precision: float
) -> Posterior:
    """Corollary 1: ``Sigma = (diag(alpha) + beta Phi' Phi)^-1`` and ``mu = beta Sigma Phi' y``.

    It is solved as least squares with a row for each prior, so ``Phi' Phi`` is never formed.
    """
    design = problem.design[:, kept]
    rows, k = design.shape
    stacked = np.zeros((rows + k + 1, k + 1), order="F")
    stacked[:rows, :k] = design
    stacked[:rows, k] = problem.target
    stacked *= np.sqrt(noise_precision)
    np.fill_diagonal(stacked[rows:, :k], np.sqrt(precisions))
    factor = triangular_factor(stacked)

    root = triangular_inverse(factor[:k, :k])
    mean = root @ factor[:k, k]
    residual = problem.target - design @ mean
    # The corner of the factor is the whole misfit, free of the cancellation in the residual.
    misfit = factor.item(k, k) ** 2 + noise_precision * problem.remainder
    return Posterior(
        kept=kept,
        precisions=precisions,
        noise_precision=noise_precision,
        mean=mean,
        variances=row_squares(root),
        root=root,
        residual=residual,
        squared_error=float(residual @ residual) + problem.remainder,
        bound=lower_bound(problem, precisions, noise_precision, root, misfit),
    )


def update_precisions(posterior: Posterior) -> Array:
    """Corollary 2: ``E[alpha_m] = (a0 + 1/2) / (b0 + E[w_m^2] / 2)``."""
    return PRECISION_SHAPE / (PRIOR_RATE + (posterior.mean**2 + posterior.variances) / 2)


def update_noise(problem: RegressionProblem, posterior: Posterior) -> float:
    """Corollary 3: ``E[beta] = (c0 + N/2) / (d0 + E|y - Phi w|^2 / 2)``."""
    # trace(Phi Sigma Phi') = sum(1 - alpha_m Sigma_mm) / beta, by Corollary 1.
    spread = float(posterior.determined.sum()) / posterior.noise_precision
    rate = noise_prior_rate(problem) + (posterior.squared_error + spread) / 2
    return noise_shape(problem) / rate


def lower_bound(
    problem: RegressionProblem,
    precisions: Array,
    noise_precision: float,
    root: Array,
    misfit: float,
) -> float:
    """The sum of the bound's seven expectations, when ``Q(w)`` is at its optimum.

    ``misfit`` is ``beta |y - Phi mu|^2 + sum(alpha_m mu_m^2)``. The traces of ``Sigma`` cancel
    against the entropy of ``Q(w)``, and the digamma functions against those of the Gamma factors.
    """
    shape, prior_rate = noise_shape(problem), noise_prior_rate(problem)
    of_weights = np.log(np.abs(root.diagonal())).sum() - (misfit + problem.count * log(2 * pi)) / 2
    of_precisions = (PRECISION_SHAPE * np.log(precisions) - PRIOR_RATE * precisions).sum()
    of_noise = shape * log(noise_precision) - prior_rate * noise_precision
    constants = len(precisions) * TERM_CONSTANT + _gamma_constant(shape, prior_rate)
    return float(of_weights + of_precisions + of_noise + constants)


def _gamma_constant(shape: float, prior_rate: float) -> float:
    """The part of the bound that a Gamma factor and its prior add, whatever the factor's mean."""
    prior = PRIOR_SHAPE * log(prior_rate) - lgamma(PRIOR_SHAPE)
    return prior + lgamma(shape) + shape - shape * log(shape)


TERM_CONSTANT = _gamma_constant(PRECISION_SHAPE, PRIOR_RATE)  # about -10.1
