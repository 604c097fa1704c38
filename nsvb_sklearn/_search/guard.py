"""The one guard on the evidence: a model must also run free about as well as the best.

The evidence rewards a good prediction of the next reading. Where no candidate is the plant, that
can favour a poor simulator. So each credible candidate gets a *risk*: its squared error on
held-back stretches, plus its squared distance from the median of the best candidates on inputs that
none has seen. Of those whose risk is near the least, the one with the most evidence is chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.held_back import HeldBack
from nsvb_sklearn._estimation.predictor import LEAST_VARIANCE
from nsvb_sklearn._search.extrapolation import (
    MARGINS,
    choose_margin,
    distance,
    on_new_inputs,
    overall,
    with_hold,
)
from nsvb_sklearn._search.objective import WINDOW, Candidate, Problem

TOLERANCE = 1.2
"""Risks within this factor are too close to call."""

_JURY = 5
_PEERS = 4.0
"""The median is of candidates whose held-back error is within this factor of the least."""

_BEYOND_LINEAR = 2.0
"""No candidate may have more than this times the held-back error of the best linear one."""

_NATS_PER_TERM = 3.0


@dataclass(frozen=True, eq=False)
class Choice:
    """The chosen fit. ``risk`` and ``doubt`` are variances, one for each output.

    ``doubt`` is how far the candidates that are about as good lie from it, on new inputs.
    ``margin`` is how far it may extrapolate.
    """

    problem: Problem
    fit: Fit
    evidence: float
    held_back: HeldBack
    risk: Array
    doubt: Array
    margin: float


def choose(problem: Problem, pool: Sequence[Candidate]) -> Choice:
    held = _credible(problem, pool)
    credible = list(held)
    trials = [with_hold(each.trial, MARGINS[0]) for each in credible]
    errors = np.array([each.variance for each in held.values()]) + LEAST_VARIANCE
    jury = np.argsort(overall(errors), kind="stable")[:_JURY]
    jury = jury[overall(errors[jury]) <= _PEERS * overall(errors).min()]
    runs = np.array([on_new_inputs(problem, trial) for trial in trials])
    risks = errors + distance(runs, np.median(runs[jury], axis=0))

    close = np.flatnonzero(overall(risks) <= TOLERANCE * overall(risks).min())
    best = max(close, key=lambda i: (credible[i].evidence, credible[i].own_evidence))
    rivals = overall(errors) <= TOLERANCE**2 * overall(errors[best])
    doubt = distance(runs[rivals], runs[best]).clip(0, errors[best]).mean(axis=0)
    margin = choose_margin(
        problem, credible[best].trial, [credible[i].trial for i in jury if i != best]
    )
    chosen = credible[best]
    return Choice(problem, chosen.fit, chosen.evidence, held[chosen], risks[best], doubt, margin)


def _credible(problem: Problem, pool: Sequence[Candidate]) -> dict[Candidate, HeldBack]:
    """Those in Occam's window, and output-error fits that run free far better than any of them."""
    pool = [each for each in pool if problem.admits(each.fit)]
    held = {each: problem.held_back(each.fit) for each in _occams_window(problem, pool)}
    least = min(overall(each.variance + LEAST_VARIANCE) for each in held.values())

    def earns(each: Candidate, variance: Array, temperature: float) -> bool:
        gain = problem.windows.counts.sum() / 2 * np.log(least / overall(variance + LEAST_VARIANCE))
        return gain / temperature > _NATS_PER_TERM * len(each.trial.terms)

    for each in pool if problem.task.open_loop else ():
        if each in held or each.trial.coloured or not earns(each, each.trial.variance, 1.0):
            continue
        if earns(each, (own := problem.held_back(each.fit)).variance, own.temperature):
            held[each] = own
    errors = {each: overall(own.variance + LEAST_VARIANCE) for each, own in held.items()}
    linear = min((errors[each] for each in held if each.degree <= 1), default=np.inf)
    return {each: own for each, own in held.items() if errors[each] <= _BEYOND_LINEAR * linear}


def _occams_window(problem: Problem, pool: Sequence[Candidate]) -> list[Candidate]:
    """The candidates that no simpler one makes improbable (Madigan and Raftery, 1994)."""
    if exact := [each for each in pool if each.fit.exact]:
        return [max(exact, key=lambda each: each.own_evidence)]
    if not problem.task.open_loop:  # Feedback biases a fit whose noise model is wrong.
        pool = [each for each in pool if each.own_evidence == each.evidence]
    ranked = sorted(pool, key=lambda each: each.own_evidence)
    distinct = {(frozenset(each.trial.terms), each.trial.coloured): each for each in ranked}
    return [
        each
        for each in distinct.values()
        if not any(
            other.evidence > each.evidence + WINDOW
            and len(other.trial.terms) <= len(each.trial.terms)
            and other.degree <= each.degree
            for other in pool
        )
    ]
