"""Adding terms to a model and removing them."""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.polynomial.terms import Term
from nsvb_sklearn._narx.bounds import LEAST_MARGIN, Probe, with_hold
from nsvb_sklearn._narx.judge import Judge, best
from nsvb_sklearn._narx.objective import Trial, attempt, linearize, moved, with_terms
from nsvb_sklearn._narx.refine import Fit, invert, refine, solve

_HEAT = 240
"""Candidates that compete at once. More are split into heats, whose winners meet in a final."""

_PATIENCE = 6
_LEAP = 0.35
"""A step that gains this much log likelihood for each reading halves the squared error."""

_ROOM_TO_GROW = 0.5
"""A better model reaches further than the last, so factors are held loosely while it is fitted."""


def grow(fit: Fit, candidates: Sequence[Term], max_terms: int, probe: Probe | None) -> Fit:
    """Add candidates a few at a time, and drop the terms that they make needless.

    Early on the errors are mostly misfit and so highly redundant, and no single step would pass.
    So growth is lenient, and the models along the way are judged at the end.
    """

    def sane(candidate: Fit) -> bool:
        return probe is None or probe.admits(candidate.trial, trusted=candidate.white)

    @lru_cache(maxsize=1)
    def loosened(candidate: Fit) -> Trial:
        return _held(candidate.trial, _ROOM_TO_GROW)

    limit = max_terms * fit.trial.windows.n_outputs
    path = [fit]
    refused: set[Term] = set()
    misses = 0
    while not fit.exact and misses < _PATIENCE and len(path) < 30:
        lenient = Judge.of([fit]).lenient
        taken = refused.union(fit.trial.terms)
        size = len(fit.trial.terms)
        # A model at its limit can still exchange its weakest terms for better ones.
        count = min(limit + limit // 4 - size, max(6, size // 2))
        loose = loosened(fit)
        added = _nominate(loose, [term for term in candidates if term not in taken], count, lenient)
        if not added or loose.diverged:
            break
        grown = prune(refine(with_terms(loose, added), max_steps=8), lenient)
        if (cut := _cut(grown, limit, lenient)) is None:
            break
        grown = refine(_held(cut.trial, LEAST_MARGIN), max_steps=3)
        gain = fit.trial.cost - grown.trial.cost
        pays = gain > lenient.price(grown) - lenient.price(fit)
        if pays and sane(grown):
            path.append(fit := grown)
            misses = 0 if best(path) is fit else misses + 1
        elif pays and gain > _LEAP * fit.trial.windows.counts.sum():
            fit, misses = grown, misses + 1  # Half of a right model can be wilder than the whole.
        else:
            refused.update(added[: ceil(len(added) / 2)])
            misses += 2
    judge = Judge.of(path)
    pruned = [prune(candidate, judge) for candidate in dict.fromkeys([best(path), fit])]
    return best([*filter(sane, pruned), *path])


def _held(trial: Trial, margin: float) -> Trial:
    return with_hold(trial, margin) if trial.windows.feedback else trial


def _nominate(trial: Trial, candidates: Sequence[Term], count: int, judge: Judge) -> list[Term]:
    """The candidates that lower the linearised error most, each given those before it."""
    if count <= 0 or not candidates:
        return []
    if (heats := ceil(len(candidates) / max(_HEAT, 3 * count))) > 1:
        winners = [_nominate(trial, candidates[i::heats], count, judge) for i in range(heats)]
        return _nominate(trial, [term for heat in winners for term in heat], count, judge)

    kept = len(trial.terms)
    gram = linearize(trial, [*trial.terms, *candidates]).gram
    sizes = np.abs(np.diag(gram)[kept:-1])
    left = gram[kept:, kept:] - gram[kept:, :kept] @ solve(gram[:kept, :kept], gram[:kept, kept:])
    # Some terms help only together, so take far too many and then drop the weakest.
    chosen = _forward(left, sizes, 4 * count + 20)
    if not chosen:
        return []
    covariance = invert(left[np.ix_(chosen, chosen)] + np.diag(1e-10 * sizes[chosen]))
    prices = judge.prices([candidates[index] for index in chosen])
    weights = covariance @ left[chosen, -1]
    # Beside a strong term, weak ones mostly patch the error of linearising. They can wait.
    prices *= max(1.0, 0.25 * weights @ left[chosen, -1] / count / prices.mean())
    dropped, _ = _backward(weights, covariance, prices, least=len(chosen) - count)
    return [candidates[index] for place, index in enumerate(chosen) if place not in dropped]


def _forward(gram: Array, sizes: Array, count: int) -> list[int]:
    """The columns that lower the error most, each given those before it."""
    novelty, match = np.diag(gram)[:-1].copy(), gram[:-1, -1].copy()
    basis = np.zeros((count, len(gram)))
    chosen: list[int] = []
    while len(chosen) < count and (novel := novelty > 1e-9 * sizes + 1e-100).any():
        index = int(np.argmax(np.where(novel, match**2 / np.where(novel, novelty, 1), -1)))
        new = (gram[index] - basis[:, index] @ basis) / np.sqrt(novelty[index])
        basis[len(chosen)] = new
        novelty -= new[:-1] ** 2
        match -= new[:-1] * new[-1]
        novelty[index] = 0
        chosen.append(index)
    return chosen


def _backward(
    weights: Array, covariance: Array, prices: Array, *, least: int = 0, most: float = np.inf
) -> tuple[list[int], Array]:
    """Drop terms in turn while the weakest does not earn its price. Also gives the new weights."""
    prices, covariance = prices.copy(), covariance.copy()
    dropped: list[int] = []
    while len(dropped) < most and prices.any():
        gains = 0.5 * weights**2 / np.maximum(np.diag(covariance), 1e-100)
        worth = np.divide(gains, prices, out=np.full(len(gains), np.inf), where=prices > 0)
        if worth[index := int(np.argmin(worth))] >= 1 and len(dropped) >= least:
            break
        direction = covariance[index] / max(covariance[index, index], 1e-100)
        weights = weights - direction * weights[index]
        covariance -= np.outer(direction, covariance[index])
        prices[index] = 0
        dropped.append(index)
    return dropped, weights


def prune(fit: Fit, judge: Judge) -> Fit:
    """Remove the terms that do not earn their price, as far as the refitted model agrees."""
    most = len(fit.trial.terms)
    while most:
        covariance = invert(fit.quadratic.hessian)
        prices = judge.prices(fit.trial.terms)
        dropped, weights = _backward(fit.trial.weights, covariance, prices, most=most)
        if not dropped:
            break
        smaller = _without(fit, dropped, weights)
        if smaller is not None and judge.loss(smaller) < judge.loss(fit):
            fit = smaller
        else:
            most = len(dropped) // 2
    return fit


def _cut(fit: Fit, limit: int, judge: Judge) -> Fit | None:
    """The fit without its weakest terms beyond a limit, or None if it then diverges."""
    if (excess := len(fit.trial.terms) - limit) <= 0:
        return fit
    covariance, prices = invert(fit.quadratic.hessian), judge.prices(fit.trial.terms)
    return _without(
        fit, *_backward(fit.trial.weights, covariance, prices, least=excess, most=excess)
    )


def _without(fit: Fit, dropped: list[int], weights: Array) -> Fit | None:
    """The refit from new weights without some terms, or None if that diverges."""
    trial = moved(fit.trial, fit.quadratic, weights - fit.trial.weights)
    keep = [i for i in range(len(trial.terms)) if i not in dropped]
    terms = [trial.terms[i] for i in keep]
    trial = attempt(trial.windows, trial.ranges, terms, trial.weights[keep], trial.tape)
    return None if trial.diverged else refine(trial, max_steps=6)
