"""Adding terms to a fit and removing them, as its linearisation suggests."""

from collections.abc import Sequence
from math import ceil
from typing import TypeVar

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.algebra import solve
from nsvb_sklearn._estimation.evidence import worth
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.predictor import linearize, moved
from nsvb_sklearn._search.problem import StructureProblem

Term = TypeVar("Term")

_HEAT = 120
"""Candidates that compete at once. More are split into heats, whose winners meet in a final."""

_NEW = 1e-9
"""A column with less than this share of its squared length outside the others is in their span."""


def nominate(
    problem: StructureProblem, fit: Fit, candidates: Sequence[Term], count: int
) -> list[Term]:
    """At most ``count`` candidates that promise to raise the evidence, the best first."""
    while (heats := ceil(len(candidates) / max(_HEAT, 4 * count))) > 1:
        won = {
            t
            for i in range(heats)
            for t in _shortlist(problem, fit, candidates[i::heats], 2 * count)[0]
        }
        candidates = [term for term in candidates if term in won]
    # Some terms help only together, so take too many and then drop the weakest.
    chosen, gram = _shortlist(problem, fit, candidates, 3 * count + 10)
    covariance = solve(gram[:-1, :-1], np.eye(len(chosen)))
    weights, penalties = covariance @ gram[:-1, -1], problem.penalties(fit.predictor, chosen)
    dropped, _ = _backward(
        weights, problem.inflation * covariance, penalties, least=len(chosen) - count
    )
    return [term for place, term in enumerate(chosen) if place not in dropped]


def _shortlist(
    problem: StructureProblem, fit: Fit, candidates: Sequence[Term], count: int
) -> tuple[list[Term], Array]:
    """The best by forward selection, and the Gram matrix of what the fit leaves of them."""
    left, sizes = novelties(fit, candidates)
    chosen = _forward(left, sizes, problem.penalties(fit.predictor, candidates), count)
    return [candidates[index] for index in chosen], left[np.ix_([*chosen, -1], [*chosen, -1])]


def novelties(fit: Fit, candidates: Sequence[Term]) -> tuple[Array, Array]:
    """The Gram matrix of what a fit leaves of some terms and the errors, and their full sizes."""
    kept, gram = (
        len(fit.parameters),
        linearize(fit.predictor, [*fit.predictor.terms, *candidates]).gram,
    )
    known = gram[:kept, :kept] + np.diag(fit.prior)
    left = gram[kept:, kept:] - gram[kept:, :kept] @ solve(known, gram[:kept, kept:])
    return left, np.abs(gram.diagonal()[kept:-1])


def prune(problem: StructureProblem, fit: Fit, most_terms: float = np.inf) -> Fit:
    """Remove the terms that do not earn their penalty, and the weakest beyond ``most_terms``."""
    most = len(fit.predictor.terms)
    while most and np.isfinite(problem.evidence(fit)):
        terms, n_noise = fit.predictor.terms, len(fit.parameters) - len(fit.predictor.terms)
        covariance = problem.inflation * solve(fit.hessian, np.eye(len(fit.hessian)))
        penalties = np.pad(problem.penalties(fit.predictor, terms), (n_noise, 0))
        excess = len(terms) - most_terms
        dropped, rest = _backward(fit.parameters, covariance, penalties, least=excess, most=most)
        if not dropped:
            break
        kept = [term for place, term in enumerate(terms, n_noise) if place not in dropped]
        predictor = moved(fit.predictor, fit.quadratic, rest - fit.parameters).with_terms(kept)
        smaller = problem.refine(predictor, max_steps=6)
        if problem.admits(smaller) and (
            excess > 0 or problem.evidence(smaller) > problem.evidence(fit)
        ):
            fit = smaller
        else:
            most = len(dropped) // 2
    return fit


def _forward(gram: Array, sizes: Array, penalties: Array, count: int) -> list[int]:
    """The columns that lower the error most for their penalty, each given those before it."""
    novelty, match = gram.diagonal()[:-1].copy(), gram[:-1, -1].copy()
    basis = np.zeros((count, len(gram)))
    chosen: list[int] = []
    while len(chosen) < count and (novel := novelty > _NEW * sizes + 1e-100).any():
        gains = np.where(novel, match**2 / np.where(novel, novelty, 1) / penalties, -1)
        # Columns that span the same differ by rounding alone. The first is the simplest.
        index = int(np.argmax(gains >= (1 - 1e-5) * gains.max()))
        new = (gram[index] - basis[:, index] @ basis) / np.sqrt(novelty[index])
        basis[len(chosen)] = new
        novelty -= new[:-1] ** 2
        match -= new[:-1] * new[-1]
        novelty[index] = 0
        chosen.append(index)
    return chosen


def _backward(
    weights: Array, covariance: Array, penalties: Array, *, least: float = 0, most: float = np.inf
) -> tuple[list[int], Array]:
    """Drop the weakest term while it does not earn its penalty. Also gives the new weights."""
    penalties, covariance = penalties.copy(), covariance.copy()
    dropped: list[int] = []
    while len(dropped) < most and penalties.any():
        variances = np.abs(covariance.diagonal()) + 1e-100
        t_squared = weights**2 / variances
        index = int(np.argmin(np.where(penalties > 0, t_squared / (penalties + 1e-9), np.inf)))
        if worth(t_squared[index]) >= penalties[index] and len(dropped) >= least:
            break
        direction = covariance[index] / variances[index]
        weights = weights - direction * weights[index]
        covariance -= np.outer(direction, covariance[index])
        penalties[index] = 0
        dropped.append(index)
    return dropped, weights
