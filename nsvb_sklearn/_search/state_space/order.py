"""Linear models of rising order, and a model with other states or dead times."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import with_best_starts
from nsvb_sklearn._estimation.state_space.draft import Draft
from nsvb_sklearn._estimation.state_space.modal import canonical, sections_of
from nsvb_sklearn._estimation.state_space.predictor import StateSpaceTrial
from nsvb_sklearn._estimation.state_space.subspace import Subspace, as_white, stabilised
from nsvb_sklearn._models.state_space.form import Entry
from nsvb_sklearn._search.objective import Candidate, as_candidates
from nsvb_sklearn._search.state_space.problem import StateSpaceFit, StateSpaceProblem, assess
from nsvb_sklearn._search.state_space.screening import opened, promises
from nsvb_sklearn._search.stepwise import prune
from nsvb_sklearn._search.task import ROWS_PER_TERM

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 28, 32)
_PASTS = 10, 30
_PATIENCE = 2
_UNEXPLAINED = 0.1


def most_order(problem: StateSpaceProblem) -> int:
    """The order that was given, or else the highest that the record can support."""
    windows = problem.windows
    affordable = windows.counts.sum() // (ROWS_PER_TERM * windows.tape.shape[1])
    return problem.task.settings.order or int(np.clip(affordable, 1, ORDERS[-1]))


def ladder(problem: StateSpaceProblem, delays: tuple[int, ...]) -> Iterator[list[Candidate]]:
    """The fits of each order under both noise models, until more states stop helping."""
    windows, settings, most = problem.windows, problem.task.settings, most_order(problem)
    p, affordable = windows.n_outputs, len(windows.rows) // (ROWS_PER_TERM * windows.tape.shape[1])
    least = ceil((settings.order or 1) / p)
    known = windows, problem.sensor, delays, settings.feedthrough
    pasts = sorted({max(least, min(past, affordable)) for past in _PASTS})
    subspaces = [Subspace(*known, past) for past in pasts]
    fits: list[StateSpaceFit] = []
    best, misses = -np.inf, 0
    for order in sorted({min(n, most) for n in (*ORDERS, most)}):
        problem.task.report(f"linear models of order {order}")
        fresh = [each.trial(order) for each in subspaces if each.past * p >= order]
        if not fresh:
            return
        fits = _fit_order(problem, order, fresh, fits)
        own = [problem if fit.trial.coloured else _bounded(problem) for fit in fits]
        lean = [prune(each.tempered(fit), fit) for each, fit in zip(own, fits, strict=True)]
        found = as_candidates(problem, lean)
        yield found
        evidence = max((each.evidence for each in found), default=-np.inf)
        enough = problem.worthwhile
        best, misses = max(best, evidence), 0 if evidence > best + enough else misses + 1
        # A resonant plant can gain nothing for several orders and then much.
        hopeful = np.any(fits[0].trial.variance > _UNEXPLAINED) and order < 4 * p
        if not settings.order and (fits[0].exact or (misses >= _PATIENCE and not hopeful)):
            return


def _bounded(problem: StateSpaceProblem) -> StateSpaceProblem:
    """For a model with no noise model, whose free run would be lost if it were unstable."""
    return replace(problem, most_radius=problem.slowest)


def _fit_order(
    problem: StateSpaceProblem,
    order: int,
    fresh: list[StateSpaceTrial],
    simpler: list[StateSpaceFit],
) -> list[StateSpaceFit]:
    """The fits with white and with coloured noise, from fresh starts and from ``simpler`` ones."""

    def best(problem: StateSpaceProblem, starts: list[StateSpaceTrial]) -> StateSpaceFit:
        start = min((problem.settle(each, 2) for each in starts), key=lambda fit: fit.cost)
        fits = [problem.settle(start.trial)]
        for fit in simpler:
            if (
                fit.trial.coloured == start.trial.coloured
                and (added := order - fit.trial.form.order) <= 2
            ):
                fits += _with_section(problem, fit, added)
        return problem.settle(min(fits, key=lambda fit: fit.cost).trial)

    coloured = best(problem, [with_best_starts(canonical(each)) for each in fresh])
    if not problem.fits_noise:
        return [coloured]
    stable = [as_white(canonical(stabilised(each))) for each in [*fresh, coloured.trial]]
    white = best(_bounded(problem), stable)
    if white.exact:
        return [white]
    rivals = [each.fit for each in assess(problem, white) if each.trial.coloured]
    return [white, min([coloured, *rivals], key=lambda fit: fit.cost)]


def with_more_states(problem: StateSpaceProblem, fit: StateSpaceFit) -> list[StateSpaceFit]:
    counts = [count for count in (1, 2) if fit.trial.form.order + count <= most_order(problem)]
    return [new for count in counts for new in _with_section(problem, fit, count)]


def _with_section(
    problem: StateSpaceProblem, fit: StateSpaceFit, count: int
) -> list[StateSpaceFit]:
    """The fit with the most promising section of one state or two, if it has any."""
    trial, form = fit.trial, fit.trial.form
    if trial.diverged:
        return []
    rates = np.geomspace(2.5, min(2 / problem.task.run_length, 1), 9 * count)
    if count == 1:
        blocks = [np.array([[pole]]) for pole in (-0.6, *np.exp(-rates))]
    else:
        turns = [np.array([[np.cos(r), np.sin(r)], [-np.sin(r), np.cos(r)]]) for r in rates]
        blocks = [np.exp(-0.25 * rate) * turn for rate, turn in zip(rates, turns, strict=True)]
    spreads = np.r_[trial.curves[0].std(axis=0), np.sqrt(trial.variance)]
    readers = [i for i in range(len(spreads)) if i >= form.n_curves or _reads_states(trial, i)]
    additions = [partial(_section, block, i, spreads[i]) for block in blocks for i in readers]
    best = additions[int(promises(trial, additions).argmax())]
    return [problem.settle(problem.refine(opened(trial, best), 2).trial)]


def _reads_states(trial: StateSpaceTrial, curve: int) -> bool:
    return bool(trial.matrix[trial.form.order + curve, : trial.form.order].any())


def _section(block: Array, reader: int, size: float, draft: Draft) -> tuple[Draft, list[Entry]]:
    """A section that a curve or an output reads, and that the inputs and curves may drive."""
    wider = draft.with_states(block)
    wider.matrix[wider.order + reader, draft.order] = size
    rows, columns = range(draft.order, wider.order), range(wider.order, wider.matrix.shape[1])
    return wider, [Entry(row, column) for row in rows for column in columns]


def with_fewer_states(problem: StateSpaceProblem, fit: StateSpaceFit) -> list[StateSpaceFit]:
    """The fit without the section that is missed least, if it has several."""
    draft, sections = Draft.of(fit.trial), sections_of(fit.trial)
    if len(sections) < 2:
        return []
    smaller = sorted((draft.without_states(own).trial() for own in sections), key=lambda t: t.cost)
    return [problem.settle(trial) for trial in smaller[:2]]


def with_other_delays(problem: StateSpaceProblem, fit: StateSpaceFit) -> list[StateSpaceFit]:
    """The fit with a dead time one sample shorter, or longer, where it has any."""
    trial, found = fit.trial, []
    for i, delay in enumerate(trial.form.delays):
        for other in (delay - 1, delay + 1) if 0 < delay < trial.windows.lead else ():
            delays = (*trial.form.delays[:i], other, *trial.form.delays[i + 1 :])
            found.append(problem.refine(replace(trial, form=replace(trial.form, delays=delays)), 2))
    return [problem.refine(each.trial) for each in sorted(found, key=lambda each: each.cost)[:2]]
