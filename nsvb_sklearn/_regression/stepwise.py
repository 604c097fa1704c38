"""Stepwise least squares, scored by a close approximation to the bound."""

from math import log

import numpy as np
from scipy.linalg import blas

from nsvb_sklearn._regression.linalg import Array, Indices, first_best, row_squares
from nsvb_sklearn._regression.posterior import PRIOR_RATE
from nsvb_sklearn._regression.problem import RegressionProblem

# Each direction goes this many steps past its best model, for terms that only pay together.
OVERSHOOT = 16


def forward_selection(problem: RegressionProblem, seed: Indices, penalty: float) -> Indices:
    """``seed``, then the terms that most reduce the squared error, to well past the best model."""
    chosen = list(seed)
    most = min(*problem.design.shape, int(problem.count) - 2)
    if len(chosen) >= most:
        return seed
    basis = np.zeros((most, len(problem.target)))
    basis[: len(seed)] = span = np.linalg.qr(problem.design[:, seed])[0].T
    terms, residual = problem.design.copy(order="F"), _orthogonal_part(problem.target, span)
    # The squared length of each term's new part. Infinity takes a term out of the running.
    squares, stale_below = np.zeros(problem.n_terms), np.ones(problem.n_terms)
    squares[seed] = np.inf
    error = float(residual @ residual) + problem.remainder
    lead, best_size = 0.0, len(seed)
    while len(chosen) < min(most, best_size + OVERSHOOT):
        # Subtraction wears the digits off the lengths, so short ones are measured afresh.
        (stale,) = (squares < stale_below).nonzero()
        if stale.size:
            terms[:, stale] = _orthogonal_part(terms[:, stale], span)
            fresh = row_squares(terms[:, stale].T)
            squares[stale] = np.where(fresh > problem.resolution[stale] ** 2, fresh, np.inf)
            stale_below[stale] = 1e-6 * fresh
        explained = (residual @ terms) ** 2 / squares
        best = first_best(explained)
        if explained[best] == 0:
            break
        direction = _orthogonal_part(terms[:, best], span)
        square = float(direction @ direction)
        basis[len(chosen)] = direction = direction / square**0.5
        chosen.append(best)
        span = basis[: len(chosen)]
        squares -= (direction @ terms) ** 2
        squares[best] = np.inf

        residual -= (span @ residual) @ span
        before, error = error, float(residual @ residual) + problem.remainder
        lead += _worth(before, error, square, problem.count - len(chosen)) - penalty
        if lead > 0:
            lead, best_size = 0.0, len(chosen)
    return np.array(chosen, dtype=np.intp)


def backward_elimination(problem: RegressionProblem, pool: Indices, penalty: float) -> Indices:
    """The best model met while dropping, one by one, the term of ``pool`` that is missed least."""
    # Row i of the inverse is the direction that term i alone adds to the model.
    inverse, projection, error = problem.least_squares(pool)
    inverse, gone = np.asfortranarray(inverse), np.zeros(len(pool))
    lead, best = 0.0, pool
    for size in range(len(pool), 0, -1):
        squares = row_squares(inverse) + np.sign(gone)
        missed = (inverse @ projection) ** 2 / squares + gone
        worst = first_best(-missed)
        row, square = inverse[worst].copy(), 1 / squares.item(worst)
        inverse = blas.dger(-square, inverse @ row, row, a=inverse, overwrite_a=True)
        gone[worst] = np.inf

        after, error = error, error + missed.item(worst)
        lead += penalty - _worth(error, after, square, problem.count - size)
        if lead > 0:
            lead, best = 0.0, pool[gone == 0]
        elif size < len(best) - OVERSHOOT:
            break
    return best


def _orthogonal_part(vectors: Array, span: Array) -> Array:
    """Gram-Schmidt against the rows of ``span``, twice, which is enough for full accuracy."""
    once = vectors - span.T @ (span @ vectors)
    return once - span.T @ (span @ once)


def _worth(before: float, after: float, square: float, freedom: float) -> float:
    """The rise in the bound from a term that takes the squared error from before to after.

    ``square`` is the squared length of the term's new part. The gain in fit is set against the
    room that the prior must leave the weight.
    """
    room = freedom * (1 - after / before + 2 * PRIOR_RATE * square / before)
    return (freedom * log(before / after) - 1 - log(max(room, 1.0))) / 2
