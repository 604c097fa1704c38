"""Models of rising order and degree, each a start for the next."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Index
from nsvb_sklearn._narx import linear
from nsvb_sklearn._narx.bounds import Probe
from nsvb_sklearn._narx.dictionary import Dictionary
from nsvb_sklearn._narx.judge import Judge, best, clearly_better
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


def _since_winner(entries: list[Found]) -> list[Found]:
    """The entries that came after the winner, and so brought nothing."""
    return entries[entries.index(winner(entries)) + 1 :]


def climb_linear(task: Task, windows: Windows, delays: Index) -> list[Found]:
    """A linear model of each order, until more lags stop helping."""
    filters = linear.low_pass_filters(windows, task.ranges)
    smooth = task.smooth if windows.feedback else ()
    found: list[Found] = []
    for order in task.orders:
        dictionary = replace(task.dictionary(order, 1, delays), smooth=smooth)
        leader = winner(found).fit if found else None
        if leader and leader.exact:
            break
        many = dictionary.size > _MANY_LINEAR_TERMS
        if leader and len(_since_winner(found)) >= (1 if many else 2):
            # A resonant plant can gain nothing for several orders and then much.
            hopeful = not many and np.any(leader.trial.variance > 0.1)
            if order != task.orders[-1] or not (hopeful or task.settings.fixes_lags):
                continue
        task.report(f"degree 1, {order} lags")
        fresh = filters if order <= 2 else filters[:1]
        fit = linear.fit_linear(dictionary.terms, fresh, leader.trial if leader else None)
        if leader is None or fit.trial.cost < leader.trial.cost - 5 * fit.redundancy**0.5:
            fit = prune(fit, Judge.of([fit]).lenient)
        found.append(Found(fit, dictionary))
    return found


def climb(task: Task, starts: list[Found], probe: Probe | None) -> list[Found]:
    """The best of some linear models, then the best model so far at each higher degree."""
    given = task.settings.degree
    leaders = [winner(starts)]
    for degree in _MOST_CANDIDATES if given is None else range(min(2, given), given + 1):
        # A symmetric plant gains nothing from even degrees, so one miss is no reason to stop.
        if leaders[-1].fit.exact or (given is None and leaders.count(leaders[-1]) > 2):
            break
        leaders.append(_raise_degree(task, starts, leaders[-1], degree, probe))
    return leaders


def _raise_degree(
    task: Task, starts: list[Found], incumbent: Found, degree: int, probe: Probe | None
) -> Found:
    """The best of the incumbent and of models grown at one degree, going up the orders.

    Growth is greedy, so much depends on where it begins. Each order may begin from the incumbent,
    from the best of the orders before, and from its own linear model.
    """
    reach = incumbent.dictionary.order
    linear_fits = [start.fit for start in starts]
    strongest = min(linear_fits, key=Judge.of(linear_fits).lenient.loss)
    patience = 1 if task.n_outputs > 1 else 2
    entries: list[Found] = []
    for order, start, dictionary in _rungs(task, starts, incumbent, degree):
        leader = winner(entries) if entries else None
        if leader and leader.fit.exact:
            break
        origins = [incumbent] if order == reach else []
        if leader and (order != reach or degree == 2):
            misses = [
                e for e in _since_winner([incumbent, *entries]) if e.dictionary.order >= reach
            ]
            required = order == task.orders[-1] and task.settings.fixes_lags
            origins += [leader] if len(misses) < patience or required else []
        own = order == start.dictionary.order and start is not incumbent
        if own and degree <= 3 and (not entries or start.fit is strongest):
            origins.append(start)
        if origins:
            task.report(f"degree {degree}, {order} lags")
            fits = [grow(e.fit, dictionary.terms, task.settings.max_terms, probe) for e in origins]
            entries.append(Found(best(fits), dictionary))
    return winner([incumbent, *entries])


def _rungs(
    task: Task, starts: list[Found], incumbent: Found, degree: int
) -> Iterator[tuple[int, Found, Dictionary]]:
    """Each order that the record can afford, its nearest linear model, and its dictionary."""
    readings = incumbent.fit.trial.windows.counts.sum()
    most = min(_MOST_CANDIDATES.get(degree, 0), max(40, readings if degree == 2 else readings / 2))
    for order in task.orders:
        start = [each for each in starts if each.dictionary.order <= order][-1]
        dictionary = task.dictionary(order, degree, incumbent.dictionary.delays)
        if task.settings.degree is None and dictionary.size > most:
            return
        yield order, start, replace(dictionary, smooth=start.dictionary.smooth)
