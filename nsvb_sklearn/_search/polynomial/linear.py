"""Linear models of rising order."""

from collections.abc import Iterator
from functools import partial
from operator import attrgetter

import numpy as np

from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.polynomial.initial import PREFILTERS, as_coloured, linear_starts
from nsvb_sklearn._search.objective import WINDOW, Candidate, as_candidates
from nsvb_sklearn._search.polynomial.problem import PolynomialProblem, assess
from nsvb_sklearn._search.stepwise import prune
from nsvb_sklearn._search.task import MAX_LINEAR, ORDERS, ROWS_PER_TERM

SHORT = 2
"""The order of a short model."""

_PATIENCE = 2
_UNEXPLAINED = 0.1
_cost = attrgetter("cost")


def ladder(problem: PolynomialProblem) -> Iterator[list[Candidate]]:
    """The fits of each order under both noise models, until more lags stop helping."""
    dictionary, given = problem.dictionary, problem.task.settings.fixes_lags
    affordable = min(MAX_LINEAR, problem.windows.counts.sum() / ROWS_PER_TERM)
    fits: list[Fit] = []
    best, misses = -np.inf, 0
    for order in sorted({min(n, dictionary.order) for n in (*ORDERS, dictionary.order)}):
        if fits and dictionary.size(order, 1) > affordable and not given:
            return
        # A resonant plant can gain nothing for several orders and then much.
        hopeful = given or (fits and np.any(fits[0].trial.variance > _UNEXPLAINED))
        if misses >= _PATIENCE and not (hopeful and order == dictionary.order):
            continue
        problem.task.report(f"linear models with {order} lags")
        fits = _fit_order(problem, order, fits)
        found = as_candidates(problem, fits)
        if (lean := prune(problem, max(fits, key=problem.evidence))) not in fits:
            found += assess(problem, lean, [fit.trial for fit in fits[1:]])
        yield found
        if any(fit.exact for fit in fits):
            return
        evidence = max((each.evidence for each in found), default=-np.inf)
        best, misses = max(best, evidence), 0 if evidence > best + WINDOW else misses + 1


def _fit_order(problem: PolynomialProblem, order: int, simpler: list[Fit]) -> list[Fit]:
    """The fits with white and with coloured noise, from fresh starts and from ``simpler`` ones."""
    terms, low = problem.dictionary.terms(order, 1), order <= SHORT
    starts_from = partial(linear_starts, problem.windows, problem.ranges, terms)
    fresh = list(starts_from(len(PREFILTERS) if low else 1))
    nested = [fit.trial.with_terms(terms) for fit in simpler]
    white = problem.refine(min([*map(problem.white, fresh), *nested[:1]], key=_cost))
    if white.exact or not problem.fits_noise:
        return [white]
    *_, drifting = starts_from(1, drift=True)
    starts = [as_coloured(each, nested[1:]) for each in (white.trial, fresh[0], drifting)]
    # Plant and noise can trade their slow poles, so the likelihood has several peaks.
    starts = sorted([*starts, *nested[1:]], key=_cost)[: 3 if low else 1]
    coloured = min(map(problem.refine, starts), key=_cost)
    if (other := problem.white(coloured.trial)).cost < white.trial.cost:
        white = problem.refine(other)
    return [white, coloured]
