"""A record cut into windows, each simulated from a start of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from nsvb_sklearn._arrays import Array, Index

N_FOLDS = 8


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows laid end to end, each after the ``lead`` rows that its first lags read.

    Attributes
    ----------
    tape : ndarray of shape (rows, s)
        Scaled signals, with missing readings interpolated.
    readings : ndarray of shape (rows, p)
        What to predict. NaN in the leading rows and where a reading is missing.
    spans : ndarray of shape (windows, 2)
        The first row that each window predicts, and the row after its last.
    lead : int
    feedback : bool
        Whether predictions are fed back. Otherwise the fit is one step ahead.
    share : float
        The part of the record's rows that the windows hold.
    """

    tape: Array
    readings: Array
    spans: Index
    lead: int
    feedback: bool
    share: float = 1.0

    @property
    def n_outputs(self) -> int:
        return self.readings.shape[1]

    @cached_property
    def counts(self) -> Array:
        """How many readings each output has, and at least one."""
        return np.maximum(np.sum(~np.isnan(self.readings), axis=0), 1.0)

    def batches(self, most_rows: int) -> Iterator[tuple[slice, int]]:
        """Tape rows that hold windows of one length, with how many windows they hold."""
        row = 0
        for length, group in groupby((self.spans[:, 1] - self.spans[:, 0] + self.lead).tolist()):
            left = len(list(group))
            while left:
                count = min(left, max(1, most_rows // length))
                yield slice(row, row + count * length), count
                row += count * length
                left -= count

    def fold_grams(self, rows: slice, columns: Array, n_folds: int) -> tuple[Index, Array]:
        """The Gram matrices of a batch's columns (windows, rows, p, c), split among the folds.

        A lone window is cut into parts where it crosses from one fold to the next. Returns each
        part's fold, of shape (windows, parts), and the matrices, of shape (windows, parts, c, c).
        """
        count, length, _, width = columns.shape
        edges = np.linspace(0, len(self.tape), n_folds + 1).astype(int) - rows.start
        cuts = [0, *(edge for edge in edges if count == 1 and 0 < edge < length), length]
        parts = [columns[:, a:b].reshape(count, -1, width) for a, b in pairwise(cuts)]
        middles = length * np.arange(count)[:, None] + np.convolve(cuts, [1, 1], "valid") // 2
        fold = np.searchsorted(edges, middles, side="right") - 1
        return fold, np.stack([part.mT @ part for part in parts], axis=1)


def cut(
    signals: Array,
    n_outputs: int,
    runs: Index,
    *,
    lead: int,
    length: int,
    feedback: bool = True,
    most_rows: int | None = None,
) -> Windows:
    """Cut each run into windows of about ``length`` rows, keeping an even sample of too many."""
    spans = []
    for start, stop in runs.tolist():
        if (rows := stop - start - lead) > 0:
            count = max(1, round(rows / length))
            sizes = rows // count + (np.arange(count) < rows % count)
            spans += list(pairwise(start + lead + np.concatenate([[0], np.cumsum(sizes)])))
    total = sum(last - first for first, last in spans)
    if most_rows is not None and total > most_rows:
        count = max(1, round(len(spans) * most_rows / total))
        spans = [spans[i] for i in np.linspace(0, len(spans) - 1, count).round().astype(int)]

    tape = np.concatenate([signals[first - lead : last] for first, last in spans])
    tape = np.ascontiguousarray(tape)
    sizes = np.array([last - first for first, last in spans], dtype=np.int64)
    stops = np.cumsum(sizes + lead)
    readings = tape[:, :n_outputs].copy()
    readings[((stops - sizes)[:, None] - np.arange(1, lead + 1)).ravel()] = np.nan
    for column in tape.T[:n_outputs]:
        known = np.flatnonzero(~np.isnan(column))
        if len(known) < len(column):
            column[:] = np.interp(np.arange(len(column)), known, column[known]) if len(known) else 0
    placed = np.column_stack([stops - sizes, stops])
    return Windows(tape, readings, placed, lead, feedback, sizes.sum() / total)
