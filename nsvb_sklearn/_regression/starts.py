"""Where to start climbing. The bound has many local maxima when terms resemble one another."""

import numpy as np

from nsvb_sklearn._regression.linalg import (
    Array,
    Indices,
    row_squares,
    triangular_factor,
    triangular_inverse,
)
from nsvb_sklearn._regression.moves import best_precisions, steady_reestimate, worth
from nsvb_sklearn._regression.posterior import PRIOR_RATE, Posterior, update_weights
from nsvb_sklearn._regression.problem import RegressionProblem
from nsvb_sklearn._regression.stepwise import backward_elimination, forward_selection

# Where both terms and rows outnumber this, only so many terms compete in `contested_start`.
MOST_RIVALS = 400
ROUNDS = 12


def significant_terms(problem: RegressionProblem, penalty: float) -> Indices:
    """The terms that pay even beside all the others; none if that model is undetermined."""
    design = problem.design
    if problem.crowded or len(design) < problem.n_terms:
        return np.arange(0)
    if np.any(np.abs(design.diagonal()) <= problem.resolution):
        return np.arange(0)
    inverse = triangular_inverse(design)
    information = 1 / (problem.least_variance * row_squares(inverse))
    pull = information * (inverse @ problem.target)
    return np.flatnonzero(worth(information, pull, best_precisions(information, pull)) > penalty)


def start_from(problem: RegressionProblem, kept: Indices) -> Posterior:
    """The posterior whose precisions suit the least-squares fit of these independent terms."""
    inverse, projection, squared_error = problem.least_squares(kept)
    variance = squared_error / max(problem.count - len(kept), 1.0)
    second_moments = (inverse @ projection) ** 2 + variance * row_squares(inverse)
    return update_weights(problem, kept, 1 / (second_moments + 2 * PRIOR_RATE), 1 / variance)


def stepwise_start(problem: RegressionProblem, seed: Indices, penalty: float) -> Posterior:
    """Too many terms by forward selection from ``seed``, thinned by backward elimination."""
    pool = forward_selection(problem, problem.independent(seed), penalty)
    return start_from(problem, backward_elimination(problem, pool, penalty))


def contested_start(problem: RegressionProblem, incumbents: Indices, penalty: float) -> Posterior:
    """Let many terms compete at once for a close fit, and thin the survivors.

    Unlike forward selection, this does not commit early to a term that resembles the truth.
    """
    kept = _rivals(problem, incumbents)
    table = np.column_stack([problem.design[:, kept], problem.target])
    noise_std = max(problem.least_variance, 1e-10) ** 0.5
    prior_std = np.ones(len(kept))
    for _ in range(ROUNDS):
        table = triangular_factor(table)
        mean, determined = _fit_by_rows(table[:, :-1] * prior_std, table[:, -1], noise_std)
        alive = determined * len(kept) > 0.1 * determined.sum()
        kept, determined, table = kept[alive], determined[alive], table[:, np.append(alive, True)]
        prior_std = (prior_std * np.abs(mean))[alive] / np.sqrt(determined)
    ranked = kept[np.argsort(-determined.round(6), kind="stable")]
    return start_from(problem, backward_elimination(problem, problem.independent(ranked), penalty))


def dense_start(problem: RegressionProblem) -> Posterior:
    """The paper's own start: every term, with a few rounds of updates."""
    posterior = update_weights(problem, np.arange(problem.n_terms), np.ones(problem.n_terms), 1.0)
    for _ in range(ROUNDS):
        posterior = steady_reestimate(problem, posterior)
    return posterior


def _fit_by_rows(design: Array, target: Array, noise_std: float) -> tuple[Array, Array]:
    """The mean and the determined share of standard normal weights, at a cost linear in them."""
    factor = triangular_factor(np.vstack([design.T, noise_std * np.eye(len(design))]))
    whiten = triangular_inverse(factor)
    white = design.T @ whiten
    return white @ (target @ whiten), row_squares(white)


def _rivals(problem: RegressionProblem, incumbents: Indices) -> Indices:
    """All the terms or, of very many, those most like the target or one of ``incumbents``."""
    if min(problem.design.shape) <= MOST_RIVALS:
        return np.arange(problem.n_terms)
    models = np.column_stack([problem.design[:, incumbents], problem.target])
    likeness = np.abs(models.T @ problem.design).max(axis=0)
    return np.sort(np.argsort(-likeness.round(6), kind="stable")[:MOST_RIVALS])
