"""The variational posterior of the weights, and its lower bound on the evidence.

This is the inference of `NSVBRegressor`, with the predictor's sensitivities as the regressors and
with vague Gamma priors. The starts and the noise model are integrated out by Laplace's method.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import Fit, solve
from nsvb_sklearn._estimation.trial import Trial

_UPDATES = 4
_NUDGE = 1e-10


class Posterior(NamedTuple):
    """Of a fit's parameters, with the ``precisions`` of the weights' prior."""

    mean: Array
    covariance: Array
    precisions: Array
    bound: float


def infer(fit: Fit, inflation: float = 1.0) -> Posterior:
    """The posterior when ``inflation`` readings tell as much as one independent one would."""
    gram, theta, prior = fit.quadratic.gram / inflation, fit.parameters, fit.prior.copy()
    hessian, gradient, m = gram[:-1, :-1], gram[:-1, -1], len(fit.trial.terms)
    sparse = np.pad(fit.trial.sparse, (len(theta) - m, 0))
    prior[-m:][~sparse[-m:]] = 1.0  # A constant is about as large as the signals' spread.
    for update in range(_UPDATES):
        covariance = solve(hessian + np.diag(prior), np.eye(len(theta)))
        step = covariance @ (gradient - prior * theta)
        if update < _UPDATES - 1:
            # The paper's Corollary 2, with the Gaussian centred where the likelihood is known.
            mean = theta if update == 0 else theta + step
            prior[sparse] = 1 / (mean**2 + np.abs(covariance.diagonal()) + 1e-40)[sparse]
    # The bound is taken at the fit itself, as a step along a curved valley may promise too much.
    size = np.sqrt(hessian.diagonal().clip(0) + prior)
    unit = (hessian + np.diag(prior)) / size / size[:, None] + 1e-13 * np.eye(len(size))
    occam = 0.5 * (np.linalg.slogdet(unit)[1] + np.log(size**2 / prior).sum() + prior @ theta**2)
    bound = -fit.trial.cost / inflation - fit.quadratic.occam - occam
    return Posterior(theta + step, covariance, prior[-m:], float(bound))


def inflation_of(trial: Trial) -> float:
    """How many of a trial's errors count as one: the sum of their squared autocorrelations."""
    errors = trial.errors[trial.windows.rows]
    power = np.abs(rfft(errors, next_fast_len(2 * len(errors)), axis=0)) ** 2 + 1e-300
    # The estimates' own noise doubles this sum, for white errors as for others (Bartlett, 1946).
    squares = np.mean((power / power.mean(axis=0)) ** 2, axis=0) / 2
    return max(1.0, float(np.exp(np.log(squares).mean())))


def radius_std(fit: Fit) -> float:
    """The posterior spread of the largest pole's magnitude, to first order."""
    trial, m = fit.trial, len(fit.trial.terms)
    nudged = (replace(trial, weights=trial.weights + _NUDGE * unit) for unit in np.eye(m))
    slopes = np.array([each.radius - trial.radius for each in nudged]) / _NUDGE
    return float(np.sqrt(abs(slopes @ infer(fit).covariance[-m:, -m:] @ slopes)))


def worth(t_squared: Array) -> Array:
    """The rise in the bound from a term whose weight is ``t`` standard errors from zero."""
    t_squared = np.maximum(t_squared, 1.0)
    return 0.5 * (t_squared - 1 - np.log(t_squared))
