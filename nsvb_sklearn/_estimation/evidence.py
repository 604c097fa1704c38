"""The variational posterior of the weights, and its lower bound on the evidence.

This is the inference of `NSVBRegressor`, with the predictor's sensitivities as the regressors and
with vague Gamma priors. The starts and the noise model are integrated out by Laplace's method.
"""

from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._cached import varied
from nsvb_sklearn._estimation.algebra import solve
from nsvb_sklearn._estimation.fit import Fit, with_best_starts
from nsvb_sklearn._estimation.kernels import update_precisions
from nsvb_sklearn._estimation.predictor import Predictor, PredictorT, moved

_UPDATES, _PROJECTIONS = 3, 4
_NUDGE = 1e-10


class WeightPosterior(NamedTuple):
    """Of a fit's parameters, with the ``precisions`` of the weights' prior."""

    mean: Array
    covariance: Array
    precisions: Array
    bound: float


def infer(fit: Fit, inflation: float = 1.0) -> WeightPosterior:
    """The posterior when ``inflation`` readings tell as much as one independent one would."""
    gram, theta, prior = fit.quadratic.gram / inflation, fit.parameters, fit.prior.copy()
    of_weights = prior[len(theta) - len(fit.predictor.terms) :]
    of_weights[~fit.predictor.sparse] = 1.0  # A constant is about as large as the signals' spread.
    sparse = np.concatenate(
        [np.zeros(len(theta) - len(of_weights), dtype=bool), fit.predictor.sparse]
    )
    mean, covariance, log_determinant = update_precisions(gram, theta, sparse, prior, _UPDATES)
    # The bound is taken at the fit itself, as a step along a curved valley may promise too much.
    occam = 0.5 * (log_determinant - np.log(prior).sum() + prior.dot(theta**2))
    bound = -fit.predictor.cost / inflation - fit.quadratic.occam - occam
    return WeightPosterior(mean, covariance, of_weights, float(bound))


def radius_std(fit: Fit) -> float:
    """The posterior spread of the largest pole's magnitude, to first order."""
    slopes = _radius_slopes(fit.predictor)
    return float(np.sqrt(abs(slopes @ infer(fit).covariance @ slopes)))


def with_radius(fit: Fit[PredictorT], radius: float) -> PredictorT:
    """The likeliest model near a fit whose largest pole has this magnitude, by Newton's method."""
    predictor, step = fit.predictor, np.zeros(len(fit.parameters))
    for _ in range(_PROJECTIONS):
        slopes = _radius_slopes(predictor)
        direction = solve(fit.hessian, slopes)
        step += direction * (radius - predictor.radius) / (slopes @ direction + 1e-300)
        predictor = moved(fit.predictor, fit.quadratic, step)
    return with_best_starts(predictor)


def _radius_slopes(predictor: Predictor) -> Array:
    """By each of a fit's parameters."""
    m = len(predictor.terms)
    nudged = (varied(predictor, weights=predictor.weights + _NUDGE * unit) for unit in np.eye(m))
    slopes = np.array([each.radius - predictor.radius for each in nudged]) / _NUDGE
    return np.pad(slopes, (len(predictor.places[0]), 0))


def worth(t_squared: Array) -> Array:
    """The rise in the bound from a term whose weight is ``t`` standard errors from zero."""
    t_squared = np.maximum(t_squared, 1.0)
    return 0.5 * (t_squared - 1 - np.log(t_squared))
