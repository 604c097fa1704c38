"""The pruning rule: a term stays if it raises the bound by more than a price, in nats."""

from math import log

import numpy as np
from scipy.special import chdtrc, fdtrc

from nsvb_sklearn._regression.linalg import Array, row_squares
from nsvb_sklearn._regression.posterior import TERM_CONSTANT, Posterior
from nsvb_sklearn._regression.problem import Problem

# Below this price a term is mostly its prior, and changes no prediction.
LOWEST_PRICE = 0.1
# How often noise alone may pass for signal in the pruned terms, for each of two tests.
FALSE_ALARMS = 0.002


def log_prior_odds(price: float) -> float:
    """Of keeping a term. The price replaces the constant that the vague Gamma prior charges."""
    return -TERM_CONSTANT - price


def objective(posterior: Posterior, price: float) -> float:
    """What the search climbs: the bound, and the log prior odds of the kept terms."""
    return posterior.bound + len(posterior.kept) * log_prior_odds(price)


def strict_price(n_terms: int, sparsity: float) -> float:
    """The price that, at a sparsity of 1, lets a false term into about one fit in a hundred."""
    return max(sparsity * (1 + log(max(n_terms, 1))), LOWEST_PRICE)


def lenient_price(problem: Problem, n_kept: int, sparsity: float) -> float:
    """The price when weak terms abound: it falls with the odds against a term being kept."""
    odds = max(problem.n_terms - n_kept, 1) / (n_kept + 1)
    # Where the terms could fit every row, cheap ones would explain the noise away.
    crowding = log(1 + problem.n_terms / max(problem.count - n_kept, 1))
    return max(sparsity * max(log(odds) / 2, crowding), LOWEST_PRICE)


def signal_remains(problem: Problem, posterior: Posterior, sparsity: float) -> bool:
    """Whether the pruned terms, taken together, explain more of the residual than chance would."""
    pruned = np.ones(problem.n_terms, dtype=bool)
    pruned[posterior.kept] = False
    freedom = problem.count - len(posterior.kept)
    if not pruned.any() or freedom < 2:
        return False
    basis = np.linalg.qr(problem.design[:, posterior.kept])[0]
    rest = np.column_stack([problem.design[:, pruned], problem.target])
    rest -= basis @ (basis.T @ rest)
    terms, residual = rest[:, :-1], rest[:, -1]
    chance = min(
        _f_test(problem, residual, terms.shape[1]), _score_test(problem, terms, residual, freedom)
    )
    return chance < FALSE_ALARMS**sparsity


def _f_test(problem: Problem, residual: Array, n_pruned: int) -> float:
    """The p-value against the model of all terms, which sees signal in any direction."""
    spare = problem.count - problem.n_terms
    if spare < 1:
        return 1.0
    return fdtrc(n_pruned, spare, residual @ residual / n_pruned / problem.least_variance)


def _score_test(problem: Problem, terms: Array, residual: Array, freedom: float) -> float:
    """The p-value against many small weights, which needs no more rows than terms.

    The statistic is a quadratic form in a random direction. A shifted chi-squared variable with
    the same three moments stands in for it.
    """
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
