"""The search for a record's structure: each output on its own, and all of them together."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._search.delays import first_ranges, propose_delays
from nsvb_sklearn._search.guard import TOLERANCE, Choice
from nsvb_sklearn._search.polynomial.pool import search
from nsvb_sklearn._search.polynomial.problem import PolynomialProblem
from nsvb_sklearn._search.task import Task
from nsvb_sklearn._search.workers import side_by_side


def find_structure(task: Task, sensor: Array) -> list[Choice]:
    """One choice for each output, or one for all. The readings saturate at ``sensor``."""
    p, ranges = task.record.n_outputs, first_ranges(task, sensor)
    proposed = propose_delays(task, ranges)
    # All candidates are judged on the same rows.
    windows = task.windows(task.lead(proposed))

    def variants(outputs: Sequence[int]) -> list[PolynomialProblem]:
        """With the dead times and without, and with the plant or only the sensor saturating."""
        alone = len(outputs) < p
        own = ranges.of_output(outputs[0]) if alone else ranges
        limited = [own._replace(limits=own.sensor)] * bool(np.isfinite(own.sensor).any())
        rows = windows.of_output(outputs[0]) if alone else windows
        dictionaries = dict.fromkeys(
            task.dictionary(outputs, d) for d in (task.no_delays, proposed)
        )
        return [
            PolynomialProblem(task, rows, each, dictionary, horizon=task.settings.horizon)
            for each, dictionary in product([*limited, own], dictionaries)
        ]

    if p == 1:
        return [search(variants([0]))]
    searches = [variants(range(p)), *(variants([j]) for j in range(p))]  # the longest first
    together, *alone = side_by_side(search, searches, task.settings.n_jobs)
    change = together.risk / np.concatenate([choice.risk for choice in alone])
    likelier = together.evidence > sum(choice.evidence for choice in alone)
    # No output may pay for the gain of another.
    return [together] if likelier and change.max() < TOLERANCE else alone
