"""What a step is told of the times to come, as tables with a row for each sample."""

import warnings
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from controllers._problem.arguments import as_numbers, by_name
from controllers._problem.model import Array
from nsvb_sklearn import SignalName

MISSPELT = 0.8  # the likeness of two names, as difflib measures it


def read_preview(
    name: str, given: Any, signals: Sequence[str], horizon: int, meant: Any = True
) -> Array:
    """A table of shape (horizon, signals), with NaN where the row before it holds.

    A mapping or a data frame may name only some signals. A plain table has a column for each
    signal, or only for those that are ``meant``. A flat one is the column of the only such signal,
    and otherwise a single row.
    """
    table = np.full((horizon, len(signals)), np.nan)
    for place, rows in _columns(name, given, signals, np.broadcast_to(meant, len(signals))).items():
        if np.isnan(rows).any() and np.broadcast_to(meant, len(signals))[place]:
            raise ValueError(f"{name} must be finite, but has NaN for {signals[place]!r}.")
        table[: len(rows), place] = rows[:horizon]
    return table


def filled(table: Array, present: Array) -> Array:
    """As a step reads it: the last row of each signal is held, or else its ``present`` value."""
    given = ~np.isnan(table)
    last = np.maximum(given.sum(axis=0) - 1, 0)
    return np.where(given, table, np.where(given[0], table[last, range(len(last))], present))


def _warn_of_misspelling(name: str, others: Any, known: list[Any], signals: Sequence[str]) -> None:
    """A data frame may have columns for other uses, so only a near miss is worth a word."""
    lacking = set(signals) - {SignalName.resolve(key, signals) for key in known}
    for key in others:
        for signal in get_close_matches(str(key)[:200], lacking, n=1, cutoff=MISSPELT):
            warnings.warn(
                f"{name} has a column {key!r}, which is no signal and is not used. "
                f"Did you mean {signal!r}?",
                stacklevel=7,
            )


def _columns(name: str, given: Any, signals: Sequence[str], meant: Any) -> dict[int, Array]:
    if isinstance(given, pd.DataFrame):
        known = [key for key in given.columns if SignalName.resolve(key, signals) in signals]
        if known:
            _warn_of_misspelling(name, given.columns.drop(known), known, signals)
            given = {key: given[key].to_numpy() for key in known}
    if isinstance(given, Mapping):
        found = {
            signals.index(key): np.atleast_1d(as_numbers(name, rows))
            for key, rows in by_name(name, given, signals).items()
        }
        if deep := [signals[place] for place, rows in found.items() if rows.ndim > 1]:
            raise ValueError(f"{name} needs a flat sequence of values for {deep[0]!r}.")
        return found

    rows, few = as_numbers(name, given), np.flatnonzero(meant).tolist()
    if rows.ndim < 2:
        rows = rows.reshape(-1, 1) if len(few) == 1 else rows.reshape(1, -1)
    if rows.ndim != 2 or rows.shape[1] not in (len(signals), len(few)):
        raise ValueError(f"{name} needs a column for each of {list(signals)}, got {rows.shape}.")
    places = range(len(signals)) if rows.shape[1] == len(signals) else few
    return dict(zip(places, rows.T, strict=True))
