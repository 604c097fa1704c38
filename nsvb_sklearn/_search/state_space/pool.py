"""The candidates: linear models, and those grown from them a curve at a time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from nsvb_sklearn._estimation.trial import LEAST_VARIANCE
from nsvb_sklearn._search.extrapolation import overall
from nsvb_sklearn._search.guard import WIDE_TOLERANCE, Choice, choose, credible_in
from nsvb_sklearn._search.objective import Candidate, own_evidence
from nsvb_sklearn._search.stability import calmest_of, with_horizon, with_stability
from nsvb_sklearn._search.state_space.growth import grow
from nsvb_sklearn._search.state_space.order import ladder
from nsvb_sklearn._search.state_space.problem import StateSpaceProblem, assess
from nsvb_sklearn._search.task import ROWS_PER_TERM
from nsvb_sklearn._search.workers import side_by_side

_FOLLOWS = 0.5
"""A free run follows a record if it leaves less than this share of its variance."""

_SETTLING = 5
"""A run shows a mode well if it lasts so many of its time constants."""

_BETTER = 0.95
"""A stage of growth must bring the held-back variance below this share of the least so far."""


def search(problem: StateSpaceProblem, delays: Sequence[tuple[int, ...]]) -> Choice:
    """``delays`` are the dead times with which linear models are tried."""
    settings = problem.task.settings
    problem, linear = _with_bound(problem, _linear_models(problem, delays))
    problem = with_horizon(problem, max(linear, key=own_evidence))

    pool = _starts(problem, linear)
    starts = pool[:2] if settings.n_curves != 0 else []
    growths = side_by_side(partial(_grown, problem), starts, settings.n_jobs)
    for _ in starts:
        if settings.n_curves or not any(each.fit.exact for each in pool):
            pool += next(growths)
    if settings.n_curves:
        pool = [each for each in pool if each.trial.form.n_curves == settings.n_curves]
    if not pool:
        raise ValueError(
            f"The record supports no model with {settings.n_curves} curves. Try fewer."
        )
    if not problem.task.open_loop or any(each.fit.exact for each in pool):
        pool = credible_in(problem, pool + linear * (not settings.n_curves))
    return choose(problem, pool, WIDE_TOLERANCE)


def _linear_models(
    problem: StateSpaceProblem, delays: Sequence[tuple[int, ...]]
) -> list[Candidate]:
    settings = problem.task.settings
    readings = problem.windows.counts.sum()
    if readings < (least := ROWS_PER_TERM * ((settings.order or 1) - 1)):
        raise ValueError(
            f"Order {settings.order} needs at least {least} readings, but {readings:.0f} can be "
            "used. Lower the order, or log a longer test."
        )
    linear = [*chain(*side_by_side(partial(_of_all_orders, problem), delays, settings.n_jobs))]
    linear = [c for c in linear if settings.order in (None, c.trial.form.order)]
    if not linear:
        raise ValueError(
            f"The record supports no model of order {settings.order}. Try a lower one."
        )
    return linear


def _of_all_orders(problem: StateSpaceProblem, delays: tuple[int, ...]) -> list[Candidate]:
    return [*chain(*ladder(problem, delays))]


def _with_bound(
    problem: StateSpaceProblem, linear: list[Candidate]
) -> tuple[StateSpaceProblem, list[Candidate]]:
    """The problem with a bound on its poles, and the linear models that keep to it."""
    bounded = [each for each in linear if each.trial.radius < problem.slowest]
    follows = any(not c.trial.coloured and np.all(c.trial.variance < _FOLLOWS) for c in bounded)
    if problem.task.open_loop and follows:
        # Nothing held this plant and yet it stayed, so an unstable mode is the noise model's.
        linear = bounded
    problem = with_stability(problem, linear)
    if problem.settles:  # A mode that is slower than it need be would serve to imitate a drift.
        needed, shown = calmest_of(linear).trial.radius ** 0.5, problem.slowest**-_SETTLING
        problem = replace(problem, most_radius=max(needed, shown))
    return problem, [each for each in linear if problem.admits(each.fit)]


def _starts(problem: StateSpaceProblem, linear: Sequence[Candidate]) -> list[Candidate]:
    """The linear models that are worth a hearing. The first two are also worth growing."""
    leader = max(linear, key=own_evidence)
    white = [c for c in linear if not c.trial.coloured]
    if not white or leader.fit.exact:
        return [leader]
    tempered = problem.tempered(min(white, key=lambda each: each.fit.cost).fit)
    # Growth can drop a spare state more easily than it can do without one, so err upwards.
    tempered = replace(tempered, temperature=tempered.temperature**0.5)
    simulator = max(white, key=lambda each: tempered.evidence(each.fit))
    twins = [each for each in assess(problem, simulator.fit) if each.trial.coloured]
    found = [simulator, leader, *twins]
    if problem.task.open_loop and problem.settles and leader.trial.corrects:
        # Where the state needs no correction, the noise should not bend the plant's model.
        alike = min(
            white, key=lambda c: (abs(c.trial.form.order - leader.trial.form.order), c.fit.cost)
        )
        found[1:1] = [each for each in assess(problem, alike.fit) if each.trial.coloured]
    return list({each.fit: each for each in found}.values())


def _grown(problem: StateSpaceProblem, start: Candidate) -> list[Candidate]:
    """The growth from a start, for as long as it runs free better over rows that were held back."""
    least, grown = _error(problem, [start]), []
    for stage in grow(problem, start.fit):
        found = [each for fit in stage for each in assess(problem, fit)]
        grown += found
        error = _error(problem, found)
        if not (error < _BETTER * least or problem.task.settings.n_curves):
            break
        least = error
    return grown


def _error(problem: StateSpaceProblem, twins: Sequence[Candidate]) -> float:
    errors = (problem.held_back(each.fit).variance + LEAST_VARIANCE for each in twins)
    return min(map(float, map(overall, errors)), default=np.inf)
