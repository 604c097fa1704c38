"""The one guard on the evidence: a model must also run free about as well as the best.

The evidence rewards a good prediction of the next reading. Where no candidate is the plant, that
can favour a poor simulator. So each credible candidate gets a *risk*: its squared error on
held-back stretches, plus its squared distance from the others on inputs that none has seen. That is
the median distance or, if larger, the one from the best linear model. Of those whose risk is near
the least, the one with the most evidence is chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.held_back import HeldBack
from nsvb_sklearn._estimation.trial import LEAST_VARIANCE
from nsvb_sklearn._search.extrapolation import distance, on_new_inputs, overall
from nsvb_sklearn._search.objective import WINDOW, Candidate, Problem
from nsvb_sklearn._search.workers import side_by_side

TOLERANCE = 1.2
"""Risks within this factor are too close to call."""

WIDE_TOLERANCE = 2.5
"""The same for models with curves. Those were placed with all rows in view, which flatters them on
the rows that are held back, and some more than others."""

_LEADERS = 5
"""So many of the best candidates must agree beyond the record for a model to be trusted there."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The chosen fit. ``risk`` and ``doubt`` are variances, one for each output.

    ``doubt`` is how far the candidates that are about as good lie from it, on new inputs.
    ``peers`` are the other leading candidates, each with the weight of its disagreement.
    """

    problem: Problem
    fit: Fit
    evidence: float
    held_back: HeldBack
    risk: Array
    doubt: Array
    peers: list[tuple[Fit, Array]]


def choose(problem: Problem, credible: Sequence[Candidate], tolerance: float = TOLERANCE) -> Choice:
    fits = [each.fit for each in credible]
    held = [*side_by_side(problem.held_back, fits, problem.task.settings.n_jobs)]
    errors = np.array([each.variance for each in held]) + LEAST_VARIANCE
    ranked = np.argsort(overall(errors), kind="stable")
    runs = np.array([on_new_inputs(problem, c.trial.respond, c.trial.sensor) for c in credible])
    distances = np.array([distance(runs, run) for run in runs])
    # A poor candidate may differ by as much as it errs, so its disagreement counts for less.
    voices = np.minimum(errors / errors[:, None], 1)
    dissent = voices * distances
    linear = [dissent[i] for i in ranked if credible[i].trial.degree <= 1][:1]
    risks = errors + np.max([np.median(dissent, axis=0), *linear], axis=0)

    close = np.flatnonzero(overall(risks) <= tolerance * overall(risks).min()).tolist()
    best = max(close, key=lambda i: (credible[i].evidence, credible[i].own_evidence))
    rivals = overall(errors) <= tolerance**2 * overall(errors[best])
    doubt = distances[best, rivals].clip(0, errors[best]).mean(axis=0)
    chosen = credible[best]
    peers = [(credible[i].fit, voices[i, best]) for i in ranked[:_LEADERS] if i != best]
    return Choice(problem, chosen.fit, chosen.evidence, held[best], risks[best], doubt, peers)


def slack(problem: Problem) -> float:
    """The evidence, in nats, that it costs to predict with `TOLERANCE` times the variance."""
    return problem.windows.counts.sum() / 2 * np.log(TOLERANCE)


def credible_in(problem: Problem, pool: Sequence[Candidate]) -> list[Candidate]:
    if exact := [each for each in pool if each.fit.exact]:
        return [max(exact, key=lambda each: each.own_evidence)]
    if problem.task.open_loop or not problem.fits_noise:
        return _distinct(_occams_window(pool))
    # Feedback biases a fit whose noise model is wrong. But it also lets a cheap disturbance pass
    # for the plant's slow response, so a free run about as good as any prediction is heard too,
    # unless the plant does not settle: then only a wrong model runs free that well.
    unbiased = [each for each in pool if each.own_evidence == each.evidence] or [*pool]
    if not problem.settles:
        return _distinct(_occams_window(unbiased))
    least = max(each.evidence for each in pool) - slack(problem)
    free = [each for each in pool if not each.trial.coloured and each.own_evidence > least]
    return _distinct([*_occams_window(unbiased), *free])


def _occams_window(pool: Sequence[Candidate]) -> list[Candidate]:
    """The candidates that no simpler one makes improbable (Madigan and Raftery, 1994)."""
    return [
        each
        for each in pool
        if not any(
            other.evidence > each.evidence + WINDOW
            and len(other.trial.terms) <= len(each.trial.terms)
            and other.trial.degree <= each.trial.degree
            for other in pool
        )
    ]


def _distinct(pool: Sequence[Candidate]) -> list[Candidate]:
    """The best fit of each set of terms under each noise model."""
    ranked = sorted(pool, key=lambda each: each.own_evidence)
    return [*{(frozenset(c.trial.terms), c.trial.coloured): c for c in ranked}.values()]
