"""The search for a record's structure: each output on its own, and all of them together."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from nsvb_sklearn._arrays import Array, unbounded, widen
from nsvb_sklearn._estimation.predictor import Ranges
from nsvb_sklearn._search.delays import propose_delays
from nsvb_sklearn._search.extrapolation import factor_ranges
from nsvb_sklearn._search.guard import TOLERANCE, Choice
from nsvb_sklearn._search.objective import Problem
from nsvb_sklearn._search.pool import search
from nsvb_sklearn._search.task import Task

_ROOM = 0.1
"""While a model is fitted, its factors may pass the range of the readings by this share of it."""


def find_structure(task: Task, sensor: Array) -> list[Choice]:
    """One choice for each output, or one for all. The readings saturate at ``sensor``."""
    p, whole = task.record.n_outputs, task.windows(1, None)
    ranges = Ranges(widen(factor_ranges(whole.tape, whole.spans), _ROOM), unbounded(p), sensor)
    proposed = propose_delays(task, ranges)
    # All candidates are judged on the same rows.
    windows = task.windows(task.lead(proposed))

    def variants(outputs: Sequence[int]) -> list[Problem]:
        """With the dead times and without, and with the plant or only the sensor saturating."""
        alone = len(outputs) < p
        own = ranges.of_output(outputs[0]) if alone else ranges
        limited = [own._replace(limits=own.sensor)] * bool(np.isfinite(own.sensor).any())
        rows = windows.of_output(outputs[0]) if alone else windows
        dictionaries = dict.fromkeys(
            task.dictionary(outputs, d) for d in (task.no_delays, proposed)
        )
        return [
            Problem(task, rows, each, dictionary, horizon=task.settings.horizon)
            for each, dictionary in product([*limited, own], dictionaries)
        ]

    alone = [search(variants([j])) for j in range(p)]
    if p == 1:
        return alone
    together = search(variants(range(p)))
    change = together.risk / np.concatenate([choice.risk for choice in alone])
    likelier = together.evidence > sum(choice.evidence for choice in alone)
    # No output may pay for the gain of another.
    return [together] if likelier and change.max() < TOLERANCE else alone
