"""Fitting without the readings of a faulty sensor."""

from collections.abc import Callable, Sequence

import numpy as np

from nsvb_sklearn._data.exceptions import DivergenceError, Message
from nsvb_sklearn._data.moves import find_moves
from nsvb_sklearn._data.readings import find_saturation, find_stuck, find_wild, spans_of
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._data.slow import find_held
from nsvb_sklearn._diagnostics.validation import predict_runs
from nsvb_sklearn._models.model import Model, Signals

_OFF = 7.5
"""A faulty reading misses the model by this many median errors: five standard deviations."""

_LISTED = 10


def fit_without_faults(
    record: Record, fit: Callable[[Record], Model]
) -> tuple[Model, Record, list[str]]:
    """The model, the record without its faulty readings, and what to tell of those.

    Suspect readings are left out first, as they would bend the model towards them. Those that the
    model predicts all the same are put back.
    """
    readings, inputs = np.hsplit(record.signals, [record.n_outputs])
    runs, moves = record.runs(bridge=True), find_moves(inputs).sum(axis=1) > 0
    wild = np.column_stack([find_wild(column, moves, runs) for column in readings.T])
    stuck = np.column_stack([find_stuck(column, inputs) for column in readings.T])
    stuck &= (readings != find_saturation(record)[:, None]).all(axis=0)
    suspect = wild | stuck
    model = fit(tamed := record.without(suspect))
    if not suspect.any():
        return model, record, []
    try:
        errors = np.abs(readings - predict_runs(model, tamed, 1, bridge=True))
    except DivergenceError:
        errors = np.full_like(readings, np.nan)
    usual = np.ma.median(np.ma.masked_invalid(np.where(suspect, np.nan, errors)), axis=0)
    off = ~(errors <= _OFF * usual.filled(0) + 1e-6 * np.nanstd(readings, axis=0))
    wild &= off
    messages = []
    for j, name in enumerate(model.signals.outputs):
        spans = [
            span for span in spans_of(stuck[:, j]) if np.any((off & ~np.isnan(errors))[span, j])
        ]
        stuck[:, j] = np.isin(np.arange(len(stuck)), [row for span in spans for row in span])
        if rows := _listed(np.argwhere(wild[:, j]).tolist()):
            messages.append(f"Wild readings of {name!r} were left out of the fit, " + rows + ".")
        if rows := _listed([range(span[0], span[-1] + 1) for span in spans]):
            messages.append(
                f"The sensor of {name!r} seems stuck: it repeats one value while the plant moves, "
                + rows
                + ". They were left out of the fit."
            )
    if not np.array_equal(wild | stuck, suspect):
        model = fit(tamed := record.without(wild | stuck))
    return model, tamed, messages


def without_held(record: Record) -> tuple[Record, list[str]]:
    """The record with each slow reading only once, and what to tell of that."""
    readings, inputs = np.hsplit(record.signals, [record.n_outputs])
    held = np.column_stack([find_held(column, inputs) for column in readings.T])
    record, names = record.without(held), Signals.of(record).outputs
    return record, [
        f"{names[j]!r} changes only every {record.reading_intervals[j]:g} rows, as a laboratory's "
        "value does. Each reading was fitted in its first row alone."
        for j in np.flatnonzero(held.any(axis=0))
    ]


def _listed(stretches: Sequence[Sequence[int]]) -> str:
    more = ", ..." * (len(stretches) > _LISTED)
    return Message.rows("in rows", stretches[:_LISTED]) + more if stretches else ""
