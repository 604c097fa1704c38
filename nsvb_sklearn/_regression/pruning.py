"""The pruning rule: a term stays if it raises the bound by more than a penalty, in nats."""

from math import log

import numpy as np
from scipy.special import chdtrc, fdtrc

from nsvb_sklearn._regression.linalg import row_squares
from nsvb_sklearn._regression.posterior import TERM_CONSTANT, Posterior
from nsvb_sklearn._regression.problem import RegressionProblem

# Below this penalty a term is mostly its prior, and changes no prediction.
LOWEST_PRICE = 0.02
# How often noise alone may pass for signal in the pruned terms.
FALSE_ALARMS = 0.002
# Weak terms are not worth having for less than this share of the squared error.
LEAST_BENEFIT = 0.01


def log_prior_odds(penalty: float) -> float:
    """Of keeping a term. The penalty replaces the constant that the vague Gamma prior charges."""
    return -TERM_CONSTANT - penalty


def objective(posterior: Posterior, penalty: float) -> float:
    """What the search climbs: the bound, and the log prior odds of the kept terms."""
    return posterior.bound + len(posterior.kept) * log_prior_odds(penalty)


def strict_penalty(n_terms: int, sparsity: float) -> float:
    """The penalty that, at a sparsity of 1, lets a false term into about one fit in a hundred."""
    return max(sparsity * (1 + log(max(n_terms, 1))), LOWEST_PRICE)


def lenient_price(problem: RegressionProblem, n_kept: int, sparsity: float) -> float:
    """The penalty when weak terms abound.

    Up to a sparsity of 1, it falls to the lowest once a quarter of the terms are kept.
    """
    penalty = log(max(problem.n_terms, 1) / (4 * (n_kept + 1)))
    if problem.crowded:
        # Cheap terms would explain the noise away, and the error bars with it.
        penalty = max(penalty, 1 + log((problem.n_terms + 2) / max(problem.count, 1.0)))
    return max(sparsity * penalty, strict_penalty(problem.n_terms, sparsity - 1))


def weak_terms_matter(problem: RegressionProblem, posterior: Posterior, sparsity: float) -> bool:
    """Whether the pruned terms hold signal enough to improve the predictions."""
    plenty_of_rows = problem.count > 10 * problem.n_terms
    if plenty_of_rows and problem.least_variance * posterior.noise_precision > 1 - LEAST_BENEFIT:
        return False
    # If a kept term only just paid, others probably just failed to, so less evidence will do.
    threshold = 2 * strict_penalty(problem.n_terms, sparsity) + 3.5
    t_squared = posterior.mean**2 / posterior.variances
    closeness = threshold / max(t_squared.min(), threshold) if t_squared.size else 0.4
    level = max(closeness**4 / 2, FALSE_ALARMS) ** sparsity
    return _f_test(problem, posterior) < level or _score_test(problem, posterior) < level


def only_noise_left(problem: RegressionProblem, posterior: Posterior) -> bool:
    """Whether the model of all the terms can be fitted, and does no better than chance."""
    return not problem.crowded and _f_test(problem, posterior) > FALSE_ALARMS


def _f_test(problem: RegressionProblem, posterior: Posterior) -> float:
    """The p-value against the model of all the terms, which sees signal in any direction."""
    n_pruned = problem.n_terms - len(posterior.kept)
    if problem.crowded or n_pruned == 0:
        return 1.0
    ratio = posterior.residual @ posterior.residual / n_pruned / problem.least_variance
    return fdtrc(n_pruned, problem.count - problem.n_terms, ratio)


def _score_test(problem: RegressionProblem, posterior: Posterior) -> float:
    """The p-value against many small weights, which also works with more terms than rows.

    The statistic is a quadratic form in a random direction. A shifted chi-squared variable with
    the same three moments stands in for it.
    """
    freedom = problem.count - len(posterior.kept)
    if freedom < 2:
        return 1.0
    basis = np.linalg.qr(problem.design[:, posterior.kept])[0]
    rest = np.column_stack([np.delete(problem.design, posterior.kept, axis=1), problem.target])
    rest -= basis @ (basis.T @ rest)
    terms, residual = rest[:, :-1], rest[:, -1]

    kernel = terms @ terms.T if len(terms) < terms.shape[1] else terms.T @ terms
    first, second = np.trace(kernel), row_squares(kernel).sum()
    third = np.sum(kernel @ kernel * kernel)
    mean = first / freedom
    # Sums of the powers of the kernel's eigenvalues, about their mean.
    squares = second - first * mean
    cubes = third - 3 * mean * second + 2 * first * mean**2
    if squares <= 1e-9 * second or first < 1e-12 * problem.count:
        return 1.0
    statistic = np.sum((residual @ terms) ** 2) / (residual @ residual + problem.remainder)
    score = (statistic - mean) / np.sqrt(2 * squares / (freedom * (freedom + 2)))
    degrees = squares**3 / max(cubes, 1e-3 * squares**1.5) ** 2
    return chdtrc(degrees, max(degrees + score * np.sqrt(2 * degrees), 0.0))
