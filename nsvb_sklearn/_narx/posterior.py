"""From the winning fit to a posterior over its weights and a model of its noise."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.filtering import State, run_filter, state_depth
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._narx.refine import Fit, invert, refine

_NOISE_ROWS = 10_000
_MOST_OPTIMISM = 10.0
"""Beyond this, a held-back stretch holds something unique and says little about other records."""


def infer_weights(fit: Fit) -> tuple[Fit, Array]:
    """The fit under the sparse prior, and the covariance of its weights.

    This alternates the paper's updates of the precisions and the weights, with the sensitivities
    in place of the regressors. The posterior is widened for redundant rows, and for errors that
    are larger on held-back stretches.
    """
    shrunk = np.array([bool(term.factors) for term in fit.trial.terms])
    precisions = np.zeros(len(shrunk))
    for _ in range(2):
        covariance = invert(fit.quadratic.hessian / fit.redundancy + np.diag(precisions))
        precisions = shrunk / (fit.trial.weights**2 + np.diag(covariance))
        fit = refine(fit.trial, precisions=fit.redundancy * precisions, max_steps=50)
    information = fit.quadratic.hessian / (fit.redundancy * min(fit.optimism, _MOST_OPTIMISM))
    return fit, invert(information + np.diag(precisions))


def infer_noise(dynamics: Dynamics, fit: Fit) -> Dynamics:
    """Split the free run's error into white noise on the readings and noise that drives the plant.

    What does not carry over from one sample to the next is on the readings. The process noise
    is sized so that the model expects a free-run error as large as that on held-back stretches.
    """
    trial, p = fit.trial, dynamics.n_outputs
    if not trial.windows.feedback:
        return replace(dynamics, process_std=np.sqrt(trial.variance))
    white = trial.white_variance
    # Two estimates of one variance differ by about this much by chance, so as much may be hidden.
    drift = min(fit.optimism, _MOST_OPTIMISM) * trial.variance - white
    drift += white / np.sqrt(trial.windows.counts) / 4
    growth = np.column_stack([_growth(replace(dynamics, process_std=e), fit) for e in np.eye(p)])
    scaled = growth / drift[:, None]
    alone = 1 / scaled.max(axis=0)
    shares = nnls(np.vstack([scaled * alone, 0.1 * np.eye(p)]), np.r_[np.ones(p), np.full(p, 0.1)])
    process = alone * np.maximum(shares[0], 0.01)
    return replace(dynamics, measurement_std=np.sqrt(white), process_std=np.sqrt(process))


def _growth(dynamics: Dynamics, fit: Fit) -> Array:
    """The mean variance that the process noise builds up in the windows' free runs."""
    windows, p = fit.trial.windows, dynamics.n_outputs
    n = state_depth(dynamics) * p
    variances = []
    for first, last in windows.spans[: max(1, np.searchsorted(windows.spans[:, 1], _NOISE_ROWS))]:
        rows = fit.trial.tape[first:last].copy()
        rows[:, :p] = np.nan
        start = State(fit.trial.tape[first - windows.lead : first], np.zeros((n, n)))
        variances.append(run_filter(dynamics, start, rows).variances)
    return np.concatenate(variances).mean(axis=0)
