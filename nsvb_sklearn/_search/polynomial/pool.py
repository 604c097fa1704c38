"""The candidates for some outputs: linear ones, and those grown from them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from math import inf

import numpy as np

from nsvb_sklearn._search.guard import Choice, choose, credible_in
from nsvb_sklearn._search.objective import Candidate, own_evidence
from nsvb_sklearn._search.polynomial.growth import grow
from nsvb_sklearn._search.polynomial.linear import SHORT, ladder
from nsvb_sklearn._search.polynomial.problem import PolynomialProblem, assess
from nsvb_sklearn._search.stability import with_horizon, with_stability
from nsvb_sklearn._search.workers import side_by_side

_POOR = 0.5
"""A model whose risk is this share of an output's variance does not follow the record."""

_FIRST_ORDERS = 3


def search(variants: Sequence[PolynomialProblem]) -> Choice:
    """The model of some outputs. The first linear models tell which of the variants holds."""
    ladders = [ladder(problem) for problem in variants]
    first = [[*chain(*islice(each, _FIRST_ORDERS))] for each in ladders]
    best = int(np.argmax([max(map(own_evidence, each), default=-inf) for each in first]))
    problem, linear = variants[best], [*first[best], *chain(*ladders[best])]
    problem = with_stability(problem, linear)
    linear = [each for each in linear if problem.admits(each.fit)]
    pool, leader = list(linear), max(linear, key=own_evidence)
    # Growth is greedy, and a linear model may imitate a nonlinearity with further lags. So a
    # second search grows a short model, and does so for the sake of its free run.
    short = [c for c in linear if problem.dictionary.order_of(c.trial.terms) <= SHORT]
    white = [c for c in short if not c.trial.coloured and problem.horizon is None]
    starts = [*dict.fromkeys([leader, max(white or short or [leader], key=own_evidence)])]
    growths = side_by_side(partial(_grown, problem, leader), starts, problem.task.settings.n_jobs)
    for _ in starts:
        if not any(each.fit.exact for each in pool):
            pool += next(growths)
    choice = choose(with_horizon(problem, leader), credible_in(problem, pool))
    if problem.most_radius < inf and np.any(choice.risk > _POOR):
        # No stable model follows the record. A chaotic or bistable plant needs another.
        free = replace(problem, most_radius=inf, horizon=1)
        start = max([c for c in short if c.trial.coloured] or [leader], key=own_evidence)
        least = np.min([each.trial.variance for each in pool], axis=0)
        if wild := [c for c in _grown(free, leader, start) if np.any(c.trial.variance < least / 2)]:
            return choose(free, credible_in(free, wild))
    return choice


def _grown(problem: PolynomialProblem, leader: Candidate, start: Candidate) -> list[Candidate]:
    found: list[Candidate] = []
    for fit in grow(problem, start.fit):
        found += assess(problem, fit, [each.trial for each in [leader, *found[-2:]]])
        if start is not leader and found and found[-1].trial.degree == 1:
            break  # The linear models have been here.
    return found
