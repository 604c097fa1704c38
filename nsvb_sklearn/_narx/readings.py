"""Readings that do not tell the output: saturated ones and wild ones."""

from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._diagnostics.validation import predict_runs
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._narx.objective import Trial, attempt

_LEAST_PILE = 5
_WILD = 10.0
"""A wild reading is off by this many times the usual error."""


def find_saturation(record: Record) -> Array:
    """The extremes at which readings pile up, of shape (2, p), and infinite where they do not."""
    p = record.n_outputs
    # A plant that rests until its inputs first change piles up readings for no limit's sake.
    moves = (np.diff(record.signals[:, p:], axis=0) != 0).any(axis=1)
    rested = int(np.argmax(moves)) + 1 if moves.any() else 0
    found = unbounded(p)
    for j, column in enumerate(record.signals[:, :p].T):
        later = column[rested + np.argmax(column[rested:] != column[0]) :]
        values, counts = np.unique(later[~np.isnan(later)], return_counts=True)
        if len(values) < 10:
            continue
        for side, end in enumerate([counts[:6], counts[:-7:-1]]):
            piled = end[0] >= max(_LEAST_PILE, 0.005 * len(later), 3 * end[1:].max())
            if piled and values[-side] == (np.nanmax(column) if side else np.nanmin(column)):
                found[side, j] = values[-side]
    return found


def confirm_saturation(trial: Trial) -> Trial:
    """Lift the limits that only mark where a coarse sensor saw the plant settle.

    At a true limit, the model means to go further or the reading ignores changing inputs.
    """
    ranges, windows, p = trial.ranges, trial.windows, trial.windows.n_outputs
    if np.isinf(ranges.sensor).all():
        return trial
    free = ranges._replace(limits=unbounded(p))
    outputs = attempt(windows, free, trial.terms, trial.weights, trial.tape).predicted[:, :p]
    beyond = np.array([ranges.sensor[0] - outputs.min(0), outputs.max(0) - ranges.sensor[1]])
    piled = windows.readings == ranges.sensor[:, None]
    moves = (np.diff(windows.tape[:, p:], axis=0) != 0).any(axis=1, keepdims=True)
    ignored = np.mean(piled[:, 1:] & moves, axis=1) > 0.5 * np.mean(piled, axis=1)
    real = (beyond > 2 * np.sqrt(trial.variance) + 0.05) | (ignored & (trial.variance > 1e-12))
    limits, sensor = (np.where(real, own, unbounded(p)) for own in (ranges.limits, ranges.sensor))
    return replace(trial, ranges=ranges._replace(limits=limits, sensor=sensor))


def drop_wild(model: Model, record: Record) -> Record | None:
    """The record without lone readings far from both their neighbours and the model, if any."""
    readings = record.signals[:, : record.n_outputs]
    try:
        errors = np.ma.masked_invalid(np.abs(readings - predict_runs(model, record, 1)))
    except DivergenceError:
        return None
    spread = np.nanmedian(np.abs(readings - np.nanmedian(readings, axis=0)), axis=0)
    # The median of absolute normal errors is two thirds of their standard deviation.
    least = np.maximum(_WILD * 1.5 * np.ma.median(errors, axis=0).filled(np.inf), 2 * spread)
    steps = np.pad(np.diff(readings, axis=0), [(1, 1), (0, 0)])
    lone = (steps[:-1] * steps[1:] < 0) & (np.minimum(abs(steps[:-1]), abs(steps[1:])) > least)
    wild = lone & (errors.filled(0) > least + 1e-6 * np.nanstd(readings, axis=0))
    wild &= wild.mean(axis=0) < 0.02
    signals = np.where(np.pad(wild, [(0, 0), (0, record.n_inputs)]), np.nan, record.signals)
    return replace(record, signals=signals) if wild.any() else None
