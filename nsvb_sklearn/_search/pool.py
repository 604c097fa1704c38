"""The candidates for some outputs: linear ones, and those grown from them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice
from math import exp, inf, log, sqrt
from operator import attrgetter

import numpy as np

from nsvb_sklearn._estimation.evidence import radius_std
from nsvb_sklearn._estimation.held_back import hold_back
from nsvb_sklearn._search.growth import grow
from nsvb_sklearn._search.guard import Choice, choose, slack
from nsvb_sklearn._search.linear import SHORT, ladder
from nsvb_sklearn._search.objective import Candidate, Problem, assess

_DECISIVE = 10.0
"""Most plants settle. It takes this much evidence, in nats, to believe that one does not."""

_GROWTH = 10.0
"""An unstable plant, or one under feedback, runs free until an error has grown by this factor."""

_POOR = 0.5
"""A model whose risk is this share of an output's variance does not follow the record."""

_FIRST_ORDERS = 3
_own_evidence = attrgetter("own_evidence")


def search(variants: Sequence[Problem]) -> Choice:
    """The model of some outputs. The first linear models tell which of the variants holds."""
    ladders = [ladder(problem) for problem in variants]
    first = [[*chain(*islice(each, _FIRST_ORDERS))] for each in ladders]
    best = int(np.argmax([max(map(_own_evidence, each), default=-inf) for each in first]))
    problem, linear = variants[best], [*first[best], *chain(*ladders[best])]
    problem = _with_stability(problem, linear)
    linear = [each for each in linear if problem.admits(each.fit)]
    pool, leader = list(linear), max(linear, key=_own_evidence)
    # Growth is greedy, and a linear model may imitate a nonlinearity with further lags. So a
    # second search grows a short model, and does so for the sake of its free run.
    short = [c for c in linear if problem.dictionary.order_of(c.trial.terms) <= SHORT]
    white = [c for c in short if not c.trial.coloured and problem.horizon is None]
    for start in dict.fromkeys([leader, max(white or short or [leader], key=_own_evidence)]):
        if not any(each.fit.exact for each in pool):
            pool += _grown(problem, start, leader)
    choice = choose(_with_horizon(problem, leader), pool)
    if problem.most_radius < inf and np.any(choice.risk > _POOR):
        # No stable model follows the record. A chaotic or bistable plant needs another.
        free = replace(problem, most_radius=inf, horizon=1)
        start = max([c for c in short if c.trial.coloured] or [leader], key=_own_evidence)
        least = np.min([each.trial.variance for each in pool], axis=0)
        if wild := [c for c in _grown(free, start, leader) if np.any(c.trial.variance < least / 2)]:
            return choose(free, wild)
    return choice


def _grown(problem: Problem, start: Candidate, leader: Candidate) -> list[Candidate]:
    found: list[Candidate] = []
    for fit in grow(problem, start.fit):
        found += assess(problem, fit, [each.trial for each in [leader, *found[-2:]]])
        if start is not leader and found and found[-1].degree == 1:
            break  # The linear models have been here.
    return found


def _with_horizon(problem: Problem, leader: Candidate) -> Problem:
    """Under feedback, end the free runs where the best linear model's error has grown.

    A plant that had to be held keeps each disturbance, and the inputs answered those. A long run
    would measure them, and not the model.
    """
    if problem.task.open_loop or problem.task.settings.horizon:
        return problem
    most, horizon = _GROWTH**2 * hold_back(leader.fit, 1).variance, 1
    while 2 * horizon <= (problem.horizon or problem.task.run_length // 3):
        if np.any(hold_back(leader.fit, 2 * horizon).variance > most):
            return replace(problem, horizon=horizon)
        horizon *= 2
    return problem


def _with_stability(problem: Problem, linear: Sequence[Candidate]) -> Problem:
    """Whether the plant settles, integrates or is unstable, as its linear models tell."""
    best = max(linear, key=_own_evidence)
    if not problem.task.record.n_inputs:
        return replace(problem, horizon=1)
    credible = [c.fit for c in linear if c.own_evidence >= best.own_evidence - _DECISIVE]
    calmest = min(credible, key=lambda fit: fit.trial.radius)
    radius, slowest = calmest.trial.radius, exp(1 / problem.task.run_length)
    if radius < 1 / slowest:
        return replace(problem, most_radius=1.0)
    doubtful = radius - sqrt(2 * _DECISIVE) * radius_std(calmest) < slowest
    # Doubt about a pole is no reason to settle for a model that predicts clearly worse.
    rivals = [each for each in linear if each.own_evidence > best.own_evidence - slack(problem)]
    if doubtful and any(each.trial.radius < slowest for each in rivals):
        return replace(problem, most_radius=slowest)
    growth = log(max(radius, slowest))
    return replace(problem, horizon=problem.horizon or max(1, int(log(_GROWTH) / growth)))
