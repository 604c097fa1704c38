"""Which of many additions to a model promise most, as its linearisation tells."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.algebra import solve
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.state_space.draft import Draft
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._models.state_space.form import Entry
from nsvb_sklearn._search.stepwise import novelties

Addition = Callable[[Draft], tuple[Draft, list[Entry]]]
"""Adds something that has no effect yet, and names the entries that would give it one."""

_READINGS = 5_000


def opened(predictor: StateSpacePredictor, addition: Addition) -> StateSpacePredictor:
    draft, entries = addition(Draft.of(predictor))
    draft.free[*zip(*entries, strict=True)] = True
    return draft.predictor()


def shortened(predictor: StateSpacePredictor) -> StateSpacePredictor:
    """The predictor on the first rows of each window, if it has many."""
    windows = predictor.windows
    if (share := _READINGS / windows.counts.sum()) > 0.8:
        return predictor
    first, last = windows.spans.T
    spans = np.column_stack([first, first + np.ceil(share * (last - first)).astype(int)])
    scored = np.zeros_like(windows.scored)
    for span in spans:
        scored[slice(*span)] = windows.scored[slice(*span)]
    return replace(predictor, windows=replace(windows, spans=spans, scored=scored))


def promises(predictor: StateSpacePredictor, additions: Sequence[Addition]) -> Array:
    """The rise in likelihood that each would bring, less a nat for each of its weights."""
    draft, found = Draft.of(shortened(predictor)), []
    for addition in additions:
        wider, entries = addition(draft)
        left, sizes = novelties(Fit(wider.predictor()), entries)
        gram = left[:-1, :-1] + np.diag(1e-9 * sizes + 1e-4)
        found.append(left[-1, :-1] @ solve(gram, left[:-1, -1]) / 2 - len(entries))
    return np.nan_to_num(found, nan=-np.inf)
