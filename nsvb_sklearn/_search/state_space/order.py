"""A model with other states or dead times."""

from dataclasses import replace
from functools import partial

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.state_space.draft import Draft
from nsvb_sklearn._estimation.state_space.modal import sections_of
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._models.state_space.form import Entry
from nsvb_sklearn._search.state_space.problem import StateSpaceFit, StateSpaceProblem
from nsvb_sklearn._search.state_space.screening import opened, promises


def with_more_states(problem: StateSpaceProblem, fit: StateSpaceFit) -> list[StateSpaceFit]:
    counts = [count for count in (1, 2) if fit.predictor.form.order + count <= problem.most_order]
    return [new for count in counts for new in with_section(problem, fit, count)]


def with_section(problem: StateSpaceProblem, fit: StateSpaceFit, count: int) -> list[StateSpaceFit]:
    """The fit with the most promising section of one state or two, if it has any."""
    predictor, form = fit.predictor, fit.predictor.form
    if predictor.diverged:
        return []
    rates = np.geomspace(2.5, min(2 / problem.data.run_length, 1), 9 * count)
    if count == 1:
        blocks = [np.array([[pole]]) for pole in (-0.6, *np.exp(-rates))]
    else:
        turns = [np.array([[np.cos(r), np.sin(r)], [-np.sin(r), np.cos(r)]]) for r in rates]
        blocks = [np.exp(-0.25 * rate) * turn for rate, turn in zip(rates, turns, strict=True)]
    spreads = np.r_[predictor.curves[0].std(axis=0), np.sqrt(predictor.variance)]
    readers = [i for i in range(len(spreads)) if i >= form.n_curves or _reads_states(predictor, i)]
    additions = [partial(_section, block, i, spreads[i]) for block in blocks for i in readers]
    best = additions[int(promises(predictor, additions).argmax())]
    return [problem.settle(problem.refine(opened(predictor, best), 2).predictor)]


def _reads_states(predictor: StateSpacePredictor, curve: int) -> bool:
    return bool(predictor.matrix[predictor.form.order + curve, : predictor.form.order].any())


def _section(block: Array, reader: int, size: float, draft: Draft) -> tuple[Draft, list[Entry]]:
    """A section that a curve or an output reads, and that the inputs and curves may drive."""
    wider = draft.with_states(block)
    wider.matrix[wider.order + reader, draft.order] = size
    rows, columns = range(draft.order, wider.order), range(wider.order, wider.matrix.shape[1])
    return wider, [Entry(row, column) for row in rows for column in columns]


def with_fewer_states(problem: StateSpaceProblem, fit: StateSpaceFit) -> list[StateSpaceFit]:
    """The fit without the section that is missed least, if it has several."""
    draft, sections = Draft.of(fit.predictor), sections_of(fit.predictor)
    if len(sections) < 2:
        return []
    smaller = sorted(
        (draft.without_states(own).predictor() for own in sections), key=lambda t: t.cost
    )
    return [problem.settle(predictor) for predictor in smaller[:2]]


def with_other_delays(problem: StateSpaceProblem, fit: StateSpaceFit) -> list[StateSpaceFit]:
    """The fit with a dead time one sample shorter, or longer, where it has any."""
    predictor, data, found = fit.predictor, problem.data, []
    earliest, latest = data.earliest_lags.min(axis=0), data.latest_lags.min(axis=0)
    for i, delay in enumerate(predictor.form.delays):
        for other in (delay - 1, delay + 1) if 0 < delay < predictor.windows.lead else ():
            if not earliest[i] <= other + 1 <= latest[i]:
                continue
            delays = (*predictor.form.delays[:i], other, *predictor.form.delays[i + 1 :])
            found.append(
                problem.refine(replace(predictor, form=replace(predictor.form, delays=delays)), 2)
            )
    return [
        problem.refine(each.predictor) for each in sorted(found, key=lambda each: each.cost)[:2]
    ]
