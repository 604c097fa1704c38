"""Sets of terms from which to climb, found by plain least squares."""

import numpy as np

from nsvb_sklearn._regression.linalg import (
    Array,
    Indices,
    first_best,
    row_squares,
    triangular_factor,
    triangular_inverse,
)
from nsvb_sklearn._regression.posterior import PRIOR_RATE, Posterior, update_weights
from nsvb_sklearn._regression.problem import Problem

# Forward selection goes this many terms past its best model, for terms that only pay together.
OVERSHOOT = 48


def significant_terms(problem: Problem, price: float) -> Indices | None:
    """The terms that pay even beside all the others, or None if that model is undetermined."""
    design = problem.design
    if problem.count < problem.n_terms + 2 or len(design) < problem.n_terms:
        return None
    if np.any(np.abs(design.diagonal()) <= problem.resolution):
        return None
    inverse = triangular_inverse(design)
    weights = inverse @ problem.target
    variances = problem.least_variance * row_squares(inverse)
    t_squared = weights**2 / variances
    return np.flatnonzero(t_squared / 2 - _occam(t_squared, 1 / variances) > price)


def stepwise_terms(problem: Problem, price: float) -> Indices:
    """Too many terms by forward selection, thinned by backward elimination."""
    return backward_elimination(problem, forward_selection(problem, price), price)


def start_from(problem: Problem, kept: Indices) -> Posterior:
    """The posterior whose precisions suit the least-squares fit of these terms."""
    inverse, projection, squared_error = _least_squares(problem, kept)
    variance = squared_error / max(problem.count - len(kept), 1.0)
    second_moments = (inverse @ projection) ** 2 + variance * row_squares(inverse)
    return update_weights(problem, kept, 1 / (second_moments + 2 * PRIOR_RATE), 1 / variance)


def forward_selection(problem: Problem, price: float) -> Indices:
    """Terms in the order that most reduces the squared error, to well past the best model."""
    terms, residual = problem.design.copy(order="F"), problem.target.copy()
    most = max(min(*terms.shape, int(problem.count) - 2), 0)
    basis = np.zeros((most, len(terms)))
    squares = row_squares(terms.T)
    stale_below, dependent_below = 1e-8 * squares, problem.resolution**2
    chosen: list[int] = []
    score, best_score, best_size = 0.0, 0.0, 0
    while len(chosen) < min(most, best_size + OVERSHOOT):
        span = basis[: len(chosen)]
        # Subtraction has worn the digits off these lengths, so they are measured afresh.
        stale = np.flatnonzero(squares < stale_below)
        if stale.size:
            terms[:, stale] = _orthogonal_part(terms[:, stale], span)
            fresh = row_squares(terms[:, stale].T)
            squares[stale] = np.where(fresh > dependent_below[stale], fresh, np.inf)
            stale_below[stale] = 1e-8 * fresh
        explained = (residual @ terms) ** 2 / squares
        if not explained.max() > 0:
            break
        best = first_best(explained)
        direction = _orthogonal_part(terms[:, best], span)
        length = np.sqrt(direction @ direction)
        basis[len(chosen)] = direction = direction / length
        chosen.append(best)
        squares -= (direction @ terms) ** 2
        squares[best] = np.inf

        before = residual @ residual + problem.remainder
        residual = _orthogonal_part(residual, basis[: len(chosen)])
        after = residual @ residual + problem.remainder
        score += _step_worth(before, after, length**2, problem.count - len(chosen)) - price
        if score > best_score:
            best_score, best_size = score, len(chosen)
    return np.array(chosen, dtype=np.intp)


def backward_elimination(problem: Problem, pool: Indices, price: float) -> Indices:
    """The best model met while dropping, one by one, the term of ``pool`` that is missed least."""
    inverse, projection, squared_error = _least_squares(problem, pool)
    size = len(pool)
    order, lengths, errors = np.empty_like(pool), np.empty(size), np.full(size + 1, squared_error)
    gone = np.zeros(size)
    for position in reversed(range(size)):
        # Row i of the inverse is the direction that term i alone adds to the model.
        squares = row_squares(inverse) + gone
        missed = (inverse @ projection) ** 2 / squares + gone
        worst = first_best(-missed)
        inverse -= np.outer(inverse @ (inverse[worst] / squares[worst]), inverse[worst])
        gone[worst] = np.finfo(np.float64).max
        order[position], lengths[position] = pool[worst], 1 / squares[worst]
        errors[position] = errors[position + 1] + missed[worst]
    freedom = problem.count - np.arange(1, size + 1)
    steps = _step_worth(errors[:-1], errors[1:], lengths, freedom) - price
    return order[: np.argmax(np.append(0.0, np.cumsum(steps)))]


def _least_squares(problem: Problem, kept: Indices) -> tuple[Array, Array, float]:
    """``R^-1``, ``Q' target`` and the squared error, for independent columns ``Q R``."""
    k = len(kept)
    padded = np.zeros((len(problem.target) + 1, k + 1), order="F")
    padded[:-1, :k], padded[:-1, k] = problem.design[:, kept], problem.target
    factor = triangular_factor(padded)
    return triangular_inverse(factor[:k, :k]), factor[:k, k], factor[k, k] ** 2 + problem.remainder


def _orthogonal_part(vectors: Array, span: Array) -> Array:
    """Gram-Schmidt against the rows of ``span``, twice, which is enough for full accuracy."""
    once = vectors - span.T @ (span @ vectors)
    return once - span.T @ (span @ once)


def _step_worth(before: Array, after: Array, square: Array, freedom: Array | float) -> Array:
    """Roughly the rise in the bound from a term that lowers the squared error so."""
    t_squared = freedom * (1 - after / before)
    return freedom / 2 * np.log(before / after) - _occam(t_squared, square * freedom / before)


def _occam(t_squared: Array, information: Array) -> Array:
    """Roughly what the bound charges a weight for the room that its prior leaves it."""
    return (1 + np.log(np.maximum(t_squared + 2 * PRIOR_RATE * information, 1.0))) / 2
