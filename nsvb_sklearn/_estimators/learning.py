"""From a record to a model of each family, with progress on the way and warnings at the end."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nsvb_sklearn._data.exceptions import DataWarning
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._data.settings import Settings
from nsvb_sklearn._diagnostics.adequacy import findings
from nsvb_sklearn._diagnostics.faults import fit_without_faults
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._search.progress import show_progress
from nsvb_sklearn._search.task import Task
from nsvb_sklearn._selection.assembly import assemble
from nsvb_sklearn._selection.candidates import Paths
from nsvb_sklearn._selection.comparison import Candidate, choose
from nsvb_sklearn._selection.folds import Folds
from nsvb_sklearn._selection.polynomial import polynomial_parts, regression_model
from nsvb_sklearn._selection.selection import process_paths, select_polynomial, select_state_space
from nsvb_sklearn._selection.state_space import state_space_parts


class Found(NamedTuple):
    """A family's model, and the candidate that it was made of."""

    model: Model
    candidate: Candidate


Finder = Callable[[Folds, Sequence[Paths]], Found]


def find_polynomial(folds: Folds, process: Sequence[Paths]) -> Found:
    selection = select_polynomial(folds, process)
    return Found(assemble(selection, polynomial_parts), selection.chosen)


def find_state_space(folds: Folds, process: Sequence[Paths]) -> Found:
    selection = select_state_space(folds, process)
    return Found(assemble(selection, state_space_parts), selection.chosen)


def learn(
    record: Record, settings: Settings, families: Sequence[Finder], progress: bool | None
) -> tuple[Model, list[Found]]:
    """The best model, and what each family found. The paper's method compares nothing."""
    found: list[Found] = []

    def fit(rows: Record) -> Model:
        folds = Folds.of(Task.of(rows, settings, report))
        process = process_paths(folds)
        found[:] = [find(folds, process) for find in families]
        best = choose([each.candidate for each in found])
        return next(each.model for each in found if each.candidate is best)

    # The matrices are small, so threads only cost. A trial that overflows just loses.
    with (
        show_progress(progress) as report,
        threadpool_limits(limits=1, user_api="blas"),
        np.errstate(over="ignore", invalid="ignore"),
    ):
        faults: list[str] = []
        if settings.method == "one_step":
            task, given = Task.of(record, settings, report), settings.fixes_lags and settings.degree
            model = regression_model(task, None if given else select_polynomial(Folds.of(task), []))
        else:
            model, record, faults = fit_without_faults(record, fit)
    for message in (*faults, *findings(model, record, settings.feedthrough)):
        warnings.warn(message, DataWarning, stacklevel=3)
    return model, found
