"""The readings that a fit should leave out: those of a faulty sensor, and repeats of a slow one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Mask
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


class Suspects(NamedTuple):
    """The readings of a ``record`` that look ``wild`` or ``stuck``, before any model is known."""

    record: Record
    wild: Mask
    stuck: Mask

    @classmethod
    def of(cls, record: Record) -> "Suspects":
        readings, inputs = np.hsplit(record.signals, [record.n_outputs])
        runs, moves = record.runs(bridge=True), find_moves(inputs).sum(axis=1) > 0
        wild = np.column_stack([find_wild(column, moves, runs) for column in readings.T])
        stuck = np.column_stack([find_stuck(column, inputs) for column in readings.T])
        return cls(record, wild, stuck & (readings != find_saturation(record)[:, None]).all(axis=0))

    @property
    def mask(self) -> Mask:
        return self.wild | self.stuck

    def confirmed(self, model: Model) -> tuple[Mask, list[str]]:
        """Those that a model of the other readings does not predict, and what to tell of them."""
        if not self.mask.any():
            return self.mask, []
        readings = self.record.signals[:, : self.record.n_outputs]
        try:
            errors = np.abs(
                readings - predict_runs(model, self.record.without(self.mask), 1, bridge=True)
            )
        except DivergenceError:
            errors = np.full_like(readings, np.nan)
        usual = np.ma.median(np.ma.masked_invalid(np.where(self.mask, np.nan, errors)), axis=0)
        off = ~(errors <= _OFF * usual.filled(0) + 1e-6 * np.nanstd(readings, axis=0))
        faults, missed, messages = self.wild & off, off & ~np.isnan(errors), []
        for j, name in enumerate(model.signals.outputs):
            if rows := _listed(np.argwhere(faults[:, j]).tolist()):
                wild = f"Wild readings of {name!r} were left out of the fit, "
                messages.append(wild + rows + ".")
            spans = [span for span in spans_of(self.stuck[:, j]) if missed[span, j].any()]
            faults[[row for span in spans for row in span], j] = True
            if rows := _listed([range(span[0], span[-1] + 1) for span in spans]):
                stuck = f"The sensor of {name!r} seems stuck: it repeats one value while the plant "
                messages.append(stuck + "moves, " + rows + ". They were left out of the fit.")
        return faults, messages


def without_repeats(record: Record) -> tuple[Record, list[str]]:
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
