"""Whether the inputs of a record answer its outputs, by Granger's test or as a relay does."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from nsvb_sklearn._arrays import Array, Index, Mask
from nsvb_sklearn._data.record import Record

_OWN_LAGS, _OUTPUT_LAGS = 20, 3
_MOST_ROWS = 20_000
_ROWS_PER_WEIGHT = 10
_TOLD = 0.25
"""Under feedback, the outputs explain at least this share of what is new in an input."""

_STEP = 4.0
"""A surprise of this many times the upper quartile is a step."""

SWITCHES, _EXTREME = 8, 0.8
"""A relay switches at least so often, and mostly where an output is beyond this quantile."""


class Innovations(NamedTuple):
    """What a linear prediction leaves of each input in some ``rows``, of shape (rows, inputs).

    It is from the inputs' ``own`` past, from the ``past`` of all signals, and from that and the
    ``present`` outputs. Each is scaled up for the weights that it took. ``calm`` marks the rows
    on which the predictions were fitted: those with no step, such as one of a reference.
    """

    rows: Index
    calm: Mask
    own: Array
    past: Array
    present: Array

    def feedback(self, direct: Mask | bool) -> Mask:
        """Which inputs answer the outputs. For ``direct`` ones, the present ones prove nothing."""
        told = np.where(direct, self.past, self.present)
        before, after = (np.mean(e**2, axis=0, where=self.calm) + 1e-10 for e in (self.own, told))
        return after < (1 - _TOLD) * before


def innovations(record: Record) -> Innovations | None:
    """None if the record has too few rows to tell, or no inputs."""
    p, q, runs = record.n_outputs, record.n_inputs, record.runs()
    spare = np.diff(runs).sum() // _ROWS_PER_WEIGHT - (_OUTPUT_LAGS + 1) * p
    if not q or (lags := min(_OWN_LAGS, spare // q)) < _OUTPUT_LAGS:
        return None
    rows = np.concatenate([np.arange(start + lags, stop) for start, stop in runs])[:_MOST_ROWS]
    if len(rows) < _ROWS_PER_WEIGHT * (lags * q + (_OUTPUT_LAGS + 1) * p) / 2:
        return None
    lagged = record.signals[rows[:, None] - np.arange(lags + 1)]
    lagged = (lagged - lagged.mean(axis=0)) / (lagged.std(axis=0) + 1e-300)
    parts = lagged[:, 1:, p:], lagged[:, 1 : _OUTPUT_LAGS + 1, :p], lagged[:, 0, :p]
    designs = [
        np.column_stack([np.ones(len(rows)), *(part.reshape(len(rows), -1) for part in parts[:n])])
        for n in (1, 2, 3)
    ]
    calm, left = np.ones((len(rows), q), dtype=bool), np.zeros((3, len(rows), q))
    for i, target in enumerate(lagged[:, 0, p:].T):
        for _ in range(2):
            size = np.abs(_errors(designs[0], target, calm[:, i]))
            calm[:, i] = size <= _STEP * np.quantile(size, 0.75)
        left[:, :, i] = [_errors(design, target, calm[:, i]) for design in designs]
    return Innovations(rows, calm, *left)


def _errors(design: Array, target: Array, fitted: Mask) -> Array:
    gram = design[fitted].T @ design[fitted]
    weights = np.linalg.solve(gram + 1e-8 * np.eye(len(gram)), target[fitted] @ design[fitted])
    return (target - design @ weights) / np.sqrt(1 - len(gram) / fitted.sum())


def is_open_loop(record: Record, direct: Mask) -> bool:
    """Whether there are inputs, and the outputs tell little of them."""
    if any(_is_relay(record, i) for i in range(record.n_inputs)):
        return False
    if (found := innovations(record)) is None:
        return record.n_inputs > 0
    return not found.feedback(direct).any()


def _is_relay(record: Record, i: int) -> bool:
    """Whether an on/off input switches at the extremes of an output, which no linear test sees."""
    signals = record.signals[~np.isnan(record.signals).any(axis=1)]
    before, now = signals[:-1, record.n_outputs + i], signals[1:, record.n_outputs + i]
    if len(levels := np.unique(before)) != 2 or np.sum(before != now) < SWITCHES:
        return False
    sides = []
    for level in levels:
        outputs, ends = (
            signals[1:, : record.n_outputs][before == level],
            now[before == level] != level,
        )
        sides.append(
            np.quantile(rankdata(outputs, axis=0)[ends] / len(outputs), [0.25, 0.75], axis=0)
        )
    high, low = (np.array(sides)[:, 0] > _EXTREME), (np.array(sides)[:, 1] < 1 - _EXTREME)
    return bool(np.any(high & low[::-1]))
