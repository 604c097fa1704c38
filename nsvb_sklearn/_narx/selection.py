"""Which terms a model keeps: by their evidence, and by held-back stretches of the record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import ceil, log, log2

import numpy as np
from scipy.special import binom

from nsvb_sklearn._narx.bounds import Probe, with_hold
from nsvb_sklearn._narx.dynamics import Array
from nsvb_sklearn._narx.objective import Trial, attempt, linearize, moved, with_terms
from nsvb_sklearn._narx.refine import Fit, invert, refine, solve
from nsvb_sklearn._narx.terms import Term

_HEAT = 240
"""Candidates that compete at once. More are split into heats, whose winners meet in a final."""

_ROOM_TO_GROW = 0.5
"""A better model reaches further than the last, so factors are held loosely while it is fitted."""

_LEAST_GAIN = 0.002
"""A term must remove this share of an output's squared error, however long the record."""


@cache
def _log_odds(term: Term, n_signals: int) -> float:
    """Against a term: the more rivals of its degree and depth it has, the less likely it is."""
    degree, depth = len(term.factors), max(f.lag + f.order for f in term.factors)
    n_factors = n_signals * (1 + 1.5 * log2(max(depth, 1)))
    return log(binom(n_factors + degree - 1, degree) / 3) + max(degree - 2, 0)


@dataclass(frozen=True)
class Judge:
    """Compares fits on the same windows. ``redundancy`` of their ``n_rows`` rows count as one."""

    redundancy: float
    n_rows: float
    n_signals: int

    @classmethod
    def of(cls, fits: Sequence[Fit]) -> "Judge":
        """The judge that trusts the errors of the best fit, which hold the least misfit."""
        best = min(fits, key=lambda fit: fit.held_back_cost)
        rows, signals = best.trial.windows.counts.mean(), best.trial.tape.shape[1]
        return cls(max(best.redundancy, rows * _LEAST_GAIN / 12), rows, signals)

    @property
    def lenient(self) -> "Judge":
        """For unfinished models, whose errors are mostly misfit and so overstate the redundancy."""
        return replace(self, redundancy=self.redundancy**0.5)

    @property
    def occam(self) -> float:
        """The cost of one more weight under the sparse prior, which grows with the record."""
        return 0.5 * self.redundancy * log(4 + self.n_rows / self.redundancy)

    def prices(self, terms: Sequence[Term]) -> Array:
        """The log likelihood that each term must gain to be worth keeping. Constants are free."""
        odds = [_log_odds(term, self.n_signals) if term.factors else -np.inf for term in terms]
        return np.maximum(self.occam + self.redundancy * np.array(odds), 0)

    def price(self, fit: Fit) -> float:
        return float(self.prices(fit.trial.terms).sum())

    def loss(self, fit: Fit) -> float:
        """Evidence and held-back error each see overfitting, so each gets half a vote."""
        return (fit.trial.cost + fit.held_back_cost) / 2 + self.price(fit)


def best(fits: Sequence[Fit]) -> Fit:
    return min(fits, key=Judge.of(fits).loss)


def clearly_better(fit: Fit, other: Fit) -> bool:
    judge = Judge.of([fit, other])
    return judge.loss(fit) < judge.loss(other) - 0.7 * judge.occam


def grow(fit: Fit, candidates: Sequence[Term], max_terms: int, probe: Probe | None) -> Fit:
    """Add candidates a few at a time, and drop the terms that they make needless.

    Early on the errors are mostly misfit and so highly redundant, and no single step would pass.
    So growth is lenient, and the models along the way are judged at the end.
    """

    def sane(candidate: Fit) -> bool:
        return probe is None or probe.admits(candidate.trial, trusted=candidate.white)

    feedback = fit.trial.windows.feedback
    path = [fit]
    refused: set[Term] = set()
    misses = 0
    while not fit.exact and misses < 3 and len(path) < 30:
        lenient = Judge.of([fit]).lenient
        taken = refused.union(fit.trial.terms)
        room = min(
            max_terms * fit.trial.windows.n_outputs - len(fit.trial.terms),
            max(6, len(fit.trial.terms) // 2),
        )
        held = with_hold(fit.trial, _ROOM_TO_GROW) if feedback else fit.trial
        added = _nominate(held, [term for term in candidates if term not in taken], room, lenient)
        if not added or held.diverged:
            break
        grown = prune(refine(with_terms(held, added), max_steps=8), lenient)
        if feedback:
            grown = refine(with_hold(grown.trial), max_steps=3)
        if lenient.price(grown) + grown.trial.cost < lenient.price(fit) + fit.trial.cost and sane(
            grown
        ):
            fit = grown
            path.append(fit)
            misses = misses + 1 if best(path) is not fit else 0
        else:
            refused.update(added[: ceil(len(added) / 2)])
            misses += 1
    judge = Judge.of(path)
    pruned = [prune(candidate, judge) for candidate in dict.fromkeys([best(path), fit])]
    return best([*filter(sane, pruned), *path])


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
        trial = moved(fit.trial, fit.quadratic, weights - fit.trial.weights)
        keep = [i for i in range(len(trial.terms)) if i not in dropped]
        terms = [trial.terms[i] for i in keep]
        trial = attempt(trial.windows, trial.ranges, terms, trial.weights[keep], trial.tape)
        smaller = None if trial.diverged else refine(trial, max_steps=6)
        if smaller is not None and judge.loss(smaller) < judge.loss(fit):
            fit = smaller
        else:
            most = len(dropped) // 2
    return fit
