"""Whether a plant settles, and for how long its models must run free."""

from collections.abc import Sequence
from dataclasses import replace
from math import log, sqrt
from typing import TypeVar

import numpy as np

from nsvb_sklearn._estimation.evidence import radius_std
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.held_back import hold_back
from nsvb_sklearn._search.guard import slack
from nsvb_sklearn._search.objective import Candidate, Problem, own_evidence

Same = TypeVar("Same", bound=Problem)

_DECISIVE = 10.0
"""Most plants settle. It takes this much evidence, in nats, to believe that one does not."""

_GROWTH = 10.0
"""An unstable plant, or one under feedback, runs free until an error has grown by this factor."""


def with_horizon(problem: Same, leader: Candidate) -> Same:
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


def calmest_of(linear: Sequence[Candidate]) -> Fit:
    """Of the linear models that the evidence allows, the one whose slowest mode is quickest."""
    least = max(map(own_evidence, linear)) - _DECISIVE
    return min((c.fit for c in linear if c.own_evidence >= least), key=lambda f: f.trial.radius)


def with_stability(problem: Same, linear: Sequence[Candidate]) -> Same:
    """Whether the plant settles, integrates or is unstable, as its linear models tell."""
    best = max(linear, key=own_evidence)
    if not problem.task.record.n_inputs:
        return replace(problem, horizon=1)
    calmest = calmest_of(linear)
    radius, slowest = calmest.trial.radius, problem.slowest
    if radius < 1 / slowest:
        return replace(problem, most_radius=1.0)
    doubtful = radius - sqrt(2 * _DECISIVE) * radius_std(calmest) < slowest
    # Doubt about a pole is no reason to settle for a model that predicts clearly worse.
    rivals = [each for each in linear if each.own_evidence > best.own_evidence - slack(problem)]
    if doubtful and any(each.trial.radius < slowest for each in rivals):
        return replace(problem, most_radius=slowest)
    growth = log(max(radius, slowest))
    return replace(problem, horizon=problem.horizon or max(1, int(log(_GROWTH) / growth)))
