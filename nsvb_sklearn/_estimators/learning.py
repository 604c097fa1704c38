"""From a record to a model, with progress on the way and warnings at the end."""

import warnings
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from nsvb_sklearn._data.exceptions import DataWarning
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._data.settings import Settings
from nsvb_sklearn._diagnostics.adequacy import findings
from nsvb_sklearn._diagnostics.faults import fit_without_faults
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._search.conclusion import Found
from nsvb_sklearn._search.progress import show_progress
from nsvb_sklearn._search.task import Task


def learn(
    record: Record, settings: Settings, identify: Callable[[Task], Found], progress: bool | None
) -> Model:
    # The matrices are small, so threads only cost.
    with show_progress(progress) as report, threadpool_limits(limits=1, user_api="blas"):

        def fit(rows: Record) -> Model:
            return identify(Task.of(rows, settings, report)).model

        faults: list[str] = []
        if settings.method == "one_step":
            model = fit(record)
        else:
            model, record, faults = fit_without_faults(record, fit)
    for message in (*faults, *findings(model, record, settings.feedthrough)):
        warnings.warn(message, DataWarning, stacklevel=3)
    return model
