"""How far ahead to predict while fitting."""

from dataclasses import replace

import numpy as np

from nsvb_sklearn._narx.judge import best
from nsvb_sklearn._narx.linear import fit_linear, low_pass_filters
from nsvb_sklearn._narx.objective import Trial
from nsvb_sklearn._narx.refine import restart
from nsvb_sklearn._narx.task import Task

_SHORT, _MEDIUM = 24, 96
_ROWS = 5_000
_GROWTH = 100.0
"""An unstable plant is fitted over windows in which a deviation grows by this factor."""


def choose_horizon(task: Task) -> int | None:
    """None for the free run, or a window for a plant that is unstable or that drifts.

    Such a plant is logged under feedback, and in a free run a stable but wrong model fits best.
    Short windows flatter any smooth record, though, so it takes strong evidence to choose them.
    """
    dictionaries = [replace(task.dictionary(n, 1), smooth=task.smooth) for n in task.orders[:2]]
    lead = max(1, dictionaries[-1].depth)
    if task.run_length < 2 * _SHORT + lead:
        return None

    def fit(horizon: int | None, earlier: Trial | None = None) -> Trial:
        windows = task.windows(lead, horizon, _ROWS)
        filters = low_pass_filters(windows, task.ranges)
        if earlier is None:
            fullest = fit_linear(dictionaries[-1].terms, filters)
            # Under feedback, a spare unstable pole can read the noise off the inputs that follow.
            rivals = dictionaries[:-1] if fullest.trial.growth else []
            return best([*(fit_linear(rival.terms, filters) for rival in rivals), fullest]).trial
        start = restart(windows, task.ranges, earlier.terms, earlier.weights)
        return fit_linear(earlier.terms, filters, None if start.diverged else start).trial

    task.report("horizon")
    short = fit(_SHORT)
    if short.settles(task.run_length // 4):
        return None
    rate = max(np.log(short.radius), np.log(_GROWTH) / _MEDIUM)
    horizon = max(_SHORT // 2, round(np.log(_GROWTH) / rate))
    medium, free = fit(horizon, short), fit(None)
    growth = medium.radius**horizon
    unstable = growth > 2 and np.any(medium.variance < 0.25 * free.variance)
    poor = (free.variance > 0.15) & (medium.variance < 0.25 * free.variance)
    drifts = 0.7 < growth <= 2 and np.any(poor)
    return horizon if unstable or drifts else None
