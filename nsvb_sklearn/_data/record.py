"""Users' signals, checked and arranged as runs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array

from nsvb_sklearn._arrays import Array

_FREQUENT_GAPS = 200
"""With fewer rows than this between them, gaps in the outputs are dropouts of a sensor."""


@dataclass(frozen=True, eq=False)
class Record:
    """Outputs and inputs side by side, with NaN for what is missing.

    ``joins`` is true at each row that begins a new run. Names are None unless the user gave
    them. ``flat`` tells that ``y`` had one dimension.
    """

    signals: Array
    n_outputs: int
    joins: NDArray[np.bool_]
    output_names: list[str] | None
    input_names: list[str] | None
    flat: bool

    def __getitem__(self, rows: slice) -> "Record":
        return replace(self, signals=self.signals[rows], joins=self.joins[rows])

    @property
    def n_inputs(self) -> int:
        return self.signals.shape[1] - self.n_outputs

    def runs(self, *, bridge: bool = False) -> NDArray[np.int64]:
        """The first row of each unbroken stretch, and the row after its last.

        A row with NaN ends a run. With ``bridge``, frequent gaps in the outputs alone do not:
        they would shred the record, and a free run needs only the inputs to pass them.
        """
        missing = np.isnan(self.signals)
        runs = self._stretches(~np.any(missing, axis=1))
        if bridge:
            longer = self._stretches(~missing[:, self.n_outputs :].any(axis=1))
            gaps = len(runs) - len(longer)
            if not len(runs) or gaps > max(3, len(missing) / _FREQUENT_GAPS):
                return longer
        return runs

    def _stretches(self, good: Any) -> NDArray[np.int64]:
        continues = np.append(False, good[1:] & good[:-1]) & ~self.joins
        first = np.flatnonzero(good & ~continues)
        last = np.flatnonzero(good & ~np.append(continues[1:], False))
        return np.column_stack([first, last + 1])

    @staticmethod
    def require_rows(runs: NDArray[np.int64], depth: int) -> None:
        longest = int(np.diff(runs).max(initial=0))
        if longest <= depth:
            raise ValueError(
                f"Lags up to {depth} need a run of at least {depth + 1} rows, but the longest "
                f"stretch with no gap has {longest}."
            )


def read_signals(name: str, values: Any) -> Array:
    """One argument as an array of shape (n, signals)."""
    try:
        if np.ndim(values) == 2 and 0 in np.shape(values):
            return np.empty(np.shape(values))
        array = check_array(
            values,
            dtype=np.float64,
            ensure_2d=False,
            ensure_all_finite=False,
            ensure_min_samples=0,
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of numbers, one row a sample: {error}") from None
    if array.ndim == 0:
        raise ValueError(f"{name} must have one row a sample; got {values!r}.")
    array = array[:, None] if array.ndim == 1 else array
    if np.isinf(array).any():
        row = np.argwhere(np.isinf(array))[0, 0]
        raise ValueError(f"{name} is infinite in row {row}. Mark a missing value with NaN.")
    return array


def column_names(values: Any) -> list[str] | None:
    names = [values.name] if isinstance(values, pd.Series) else getattr(values, "columns", [None])
    return list(names) if all(isinstance(name, str) for name in names) else None


def read_record(u: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Record:
    if y is None:
        raise ValueError("y is None, but a record needs measured outputs.")
    inputs, outputs = read_signals("u", u), read_signals("y", y)
    if len(inputs) != len(outputs):
        raise ValueError(f"u has {len(inputs)} rows, but y has {len(outputs)}.")
    if not outputs.size:
        raise ValueError(f"y is empty: its shape is {outputs.shape}.")
    names = (column_names(y) or []) + (column_names(u) or [])
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"The name {twice[0]!r} stands for two signals. Give each its own.")
    joins = np.zeros(len(outputs), dtype=bool)
    if groups is not None:
        if np.shape(groups) != joins.shape:
            raise ValueError(
                f"groups must have one label for each of the {len(joins)} rows; "
                f"its shape is {np.shape(groups)}."
            )
        joins[1:] = np.diff(pd.factorize(np.asarray(groups))[0]) != 0
    signals = np.hstack([outputs, inputs])
    return Record(
        signals, outputs.shape[1], joins, column_names(y), column_names(u), np.ndim(y) == 1
    )
