"""Models of rising order and degree, each a start for the next."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._narx import linear
from nsvb_sklearn._narx.bounds import Probe
from nsvb_sklearn._narx.dictionary import Dictionary
from nsvb_sklearn._narx.judge import Judge, best, clearly_better
from nsvb_sklearn._narx.kernels import Index
from nsvb_sklearn._narx.refine import Fit
from nsvb_sklearn._narx.selection import grow, prune
from nsvb_sklearn._narx.task import Task
from nsvb_sklearn._narx.windows import Windows

_MOST_CANDIDATES = {2: 6_000, 3: 3_000, 4: 1_100, 5: 500}
"""The degrees that an automatic search tries, each up to a dictionary of this size."""

_MANY_LINEAR_TERMS = 40


class Found(NamedTuple):
    fit: Fit
    dictionary: Dictionary


def winner(entries: list[Found]) -> Found:
    """The best entry, unless an earlier and so simpler one is about as good."""
    top = best([entry.fit for entry in entries])
    return next(entry for entry in entries if not clearly_better(top, entry.fit))


def climb_linear(task: Task, windows: Windows, delays: Index) -> list[Found]:
    """A linear model of each order, until more lags stop helping."""
    filters = linear.low_pass_filters(windows, task.ranges)
    smooth = task.smooth if windows.feedback else ()
    found: list[Found] = []
    misses = 0
    for order in task.orders:
        dictionary = replace(task.dictionary(order, 1, delays), smooth=smooth)
        leader = winner(found).fit if found else None
        if leader and leader.exact:
            break
        if leader and misses >= (1 if dictionary.size > _MANY_LINEAR_TERMS else 2):
            # A resonant plant can gain nothing for several orders and then much.
            hopeful = dictionary.size <= _MANY_LINEAR_TERMS and np.any(leader.trial.variance > 0.1)
            if order != task.orders[-1] or not (hopeful or task.settings.fixes_lags):
                continue
        task.report(f"degree 1, {order} lags")
        fresh = filters if order <= 2 else filters[:1]
        fit = linear.fit_linear(dictionary.terms, fresh, leader.trial if leader else None)
        if leader is None or fit.trial.cost < leader.trial.cost - 5 * fit.redundancy**0.5:
            fit = prune(fit, Judge.of([fit]).lenient)
        found.append(Found(fit, dictionary))
        misses = 0 if winner(found) is found[-1] else misses + 1
    return found


def climb(task: Task, starts: list[Found], probe: Probe | None) -> Found:
    """Raise the degree of a ladder of linear models for as long as that helps."""
    given = task.settings.degree
    leader = winner(starts)
    misses = 0
    for degree in _MOST_CANDIDATES if given is None else range(min(2, given), given + 1):
        # A symmetric plant gains nothing from even degrees, so one miss is no reason to stop.
        if leader.fit.exact or (given is None and misses >= 2):
            break
        earlier, leader = leader, _raise_degree(task, starts, leader, degree, probe)
        misses = misses + 1 if leader is earlier else 0
    return leader


def _raise_degree(
    task: Task, starts: list[Found], incumbent: Found, degree: int, probe: Probe | None
) -> Found:
    """The best of the incumbent and of models grown at one degree, going up the orders.

    Growth is greedy, so much depends on where it begins. Each order begins from the order before,
    from the incumbent, and from its own linear model where that is a strong one.
    """
    reach, delays = incumbent.dictionary.order, incumbent.dictionary.delays
    readings = incumbent.fit.trial.windows.counts.sum()
    most = min(_MOST_CANDIDATES.get(degree, 0), max(40, readings if degree == 2 else readings / 2))
    linear_fits = [start.fit for start in starts]
    strongest = min(linear_fits, key=Judge.of(linear_fits).lenient.loss)
    entries: list[Found] = []
    misses, patience = 0, 1 if len(incumbent.dictionary.lags) > 1 else 2
    for order, start in _rungs(task, starts):
        dictionary = replace(task.dictionary(order, degree, delays), smooth=start.dictionary.smooth)
        if task.settings.degree is None and dictionary.size > most:
            break
        leader = winner(entries) if entries else None
        required = order == task.orders[-1] and task.settings.fixes_lags
        origins = [leader] if leader and (misses < patience or required) else []
        if order == reach:
            origins = [incumbent] + (origins if degree == 2 else [])
        elif degree > 3 and order < reach:
            continue
        fresh = order == start.dictionary.order and degree <= 3
        if fresh and start is not incumbent and (not entries or start.fit is strongest):
            origins.append(start)
        if not origins or (leader and leader.fit.exact):
            continue
        task.report(f"degree {degree}, {order} lags")
        fits = [grow(fit, dictionary.terms, task.settings.max_terms, probe) for fit, _ in origins]
        entries.append(Found(best(fits), dictionary))
        gained = winner([incumbent, *entries]) is entries[-1] or order < reach
        misses = 0 if gained else misses + 1
    return winner([incumbent, *entries])


def _rungs(task: Task, starts: list[Found]) -> list[tuple[int, Found]]:
    """Each order, with the linear model of that order or else the highest below it."""
    return [
        (order, [start for start in starts if start.dictionary.order <= order][-1])
        for order in task.orders
    ]
