"""Models of rising order and degree, each a start for the next."""

from dataclasses import replace
from typing import NamedTuple

from nsvb_sklearn._narx import linear
from nsvb_sklearn._narx.bounds import Probe
from nsvb_sklearn._narx.dictionary import Dictionary
from nsvb_sklearn._narx.kernels import Index
from nsvb_sklearn._narx.refine import Fit
from nsvb_sklearn._narx.selection import Judge, best, clearly_better, grow, prune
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
    """A linear model of each order.

    A resonant plant can gain nothing for several orders and then much, so small models are all
    tried. Large ones are tried only while the last was a gain.
    """
    filters = linear.low_pass_filters(windows, task.ranges)
    smooth = task.smooth if windows.feedback else ()
    found: list[Found] = []
    for order in task.orders:
        dictionary = replace(task.dictionary(order, 1, delays), smooth=smooth)
        leader = winner(found).fit if found else None
        stalled = leader is not None and leader is not found[-1].fit
        large = dictionary.size > _MANY_LINEAR_TERMS
        if leader and leader.exact:
            break
        if stalled and large and not (order == task.orders[-1] and task.settings.fixes_lags):
            continue
        task.report(f"degree 1, {order} lags")
        fresh = filters if order <= 2 else filters[:1]
        fit = linear.fit_linear(dictionary.terms, fresh, leader and leader.trial)
        if leader is None or fit.trial.cost < leader.trial.cost - 5 * fit.redundancy**0.5:
            fit = prune(fit, Judge.of([fit]).lenient)
        found.append(Found(fit, dictionary))
    return found


def climb(task: Task, starts: list[Found], probe: Probe | None) -> Found:
    """Raise the degree of a ladder of linear models for as long as that helps."""
    given = task.settings.degree
    rungs = dict(enumerate(starts))
    leader = winner(starts)
    for degree in _MOST_CANDIDATES if given is None else range(min(2, given), given + 1):
        if leader.fit.exact:
            break
        rungs = _raise_degree(task, starts, rungs, degree, probe)
        earlier, leader = leader, winner([leader, *rungs.values()])
        # A symmetric plant gains nothing from degree 2, so degree 3 is always tried.
        if given is None and degree >= 3 and leader is earlier:
            break
    return leader


def _raise_degree(
    task: Task, starts: list[Found], below: dict[int, Found], degree: int, probe: Probe | None
) -> dict[int, Found]:
    """Go up the orders at one degree, from the models of the degree below and of the order before.

    This stops when more lags no longer help, but always tries the best order of the degree below.
    """
    top = winner(list(below.values())) if below else None
    rungs: dict[int, Found] = {}
    misses, patience = 0, 2 if degree <= 2 or len(starts[0].dictionary.lags) == 1 else 1
    for rung, start in enumerate(starts):
        dictionary = replace(start.dictionary, degree=degree)
        if task.settings.degree is None and dictionary.size > _MOST_CANDIDATES[degree]:
            break
        lower, leader = below.get(rung), winner(list(rungs.values())) if rungs else None
        weary = misses >= patience and not (rung == len(starts) - 1 and task.settings.fixes_lags)
        if leader and (leader.fit.exact or (weary and lower is not top)):
            continue
        origins = [leader] if leader and not weary else []
        promising = lower is winner([found for r, found in below.items() if r <= rung] or [start])
        if lower and (promising or not origins or (degree == 2 and rung == 1)):
            origins.append(lower)
        if degree > 2 and origins:
            origins = [winner(origins)]
        if not origins:
            continue
        task.report(f"degree {degree}, {max(map(len, dictionary.lags[0]))} lags")
        fits = [grow(fit, dictionary.terms, task.settings.max_terms, probe) for fit, _ in origins]
        rungs[rung] = Found(best(fits), dictionary)
        misses = 0 if leader is None or clearly_better(rungs[rung].fit, leader.fit) else misses + 1
    return rungs
