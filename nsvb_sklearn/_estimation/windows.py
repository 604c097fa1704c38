"""A record cut into windows, each predicted from a start of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nsvb_sklearn._arrays import Array, Index, Mask
from nsvb_sklearn._cached import cached_property

LONGEST_WINDOW = 10_000
_MOST_WINDOWS = 100
"""In a sample of a record. Each has a start to fit."""

_EARLY_SHARE, _EARLY_ROWS = 0.3, 12
"""The first rows of a run may not swallow more than this share of an input's movement."""


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows laid end to end, each after the ``lead`` rows that its first lags read.

    Attributes
    ----------
    buffer : ndarray of shape (rows, s)
        Scaled signals, with missing readings interpolated.
    readings : ndarray of shape (rows, p)
        NaN where a reading is missing.
    scored : ndarray of shape (rows, p)
        The readings whose errors count. The others can still correct a prediction.
    spans : ndarray of shape (windows, 2)
        The first row that each window predicts, and the row after its last.
    lead : int
    """

    buffer: Array
    readings: Array
    scored: Mask
    spans: Index
    lead: int

    @property
    def n_outputs(self) -> int:
        return self.readings.shape[1]

    @cached_property
    def counts(self) -> Array:
        """How many readings of each output are scored, and at least one."""
        return np.maximum(self.scored.sum(axis=0), 1.0)

    @cached_property
    def rows(self) -> Index:
        """The rows that are predicted."""
        return np.concatenate([np.arange(*span) for span in self.spans])

    @cached_property
    def leading(self) -> Index:
        """The row that lies each lag before each window, of shape (windows, lead)."""
        return self.spans[:, :1] - np.arange(1, self.lead + 1)

    @cached_property
    def leading_outputs(self) -> Index:
        """The places of those rows' outputs in the flattened buffer."""
        return self.leading[..., None] * self.buffer.shape[1] + np.arange(self.n_outputs)

    def runs(self) -> list[Array]:
        """The rows of each window, the leading ones included, with NaN for missing readings."""
        rows = np.hstack([self.readings, self.buffer[:, self.n_outputs :]])
        return [rows[first - self.lead : last] for first, last in self.spans]

    def without(self, inputs: Mask) -> "Windows":
        """With some inputs held still, so that no weight of theirs is fitted."""
        if not inputs.any():
            return self
        return replace(self, buffer=self.buffer * ~np.pad(inputs, (self.n_outputs, 0)))

    def of_output(self, j: int) -> "Windows":
        """The same rows, with one output and the inputs."""
        buffer = np.ascontiguousarray(
            self.buffer[:, np.r_[j, self.n_outputs : self.buffer.shape[1]]]
        )
        return replace(
            self, buffer=buffer, readings=self.readings[:, [j]], scored=self.scored[:, [j]]
        )


def cut(signals: Array, p: int, runs: Index, lead: int, most_rows: int | None = None) -> Windows:
    """Cut the runs of a record with ``p`` outputs into windows, or into an even sample of them."""
    length = min(LONGEST_WINDOW, most_rows or LONGEST_WINDOW)
    if most_rows and np.diff(runs).sum() > most_rows:
        length = min(length, most_rows // 4)
    moves = np.nan_to_num(np.abs(np.diff(signals[:, p:], axis=0)))
    movement = moves.sum(axis=0)
    spans = []
    for start, stop in runs.tolist():
        early = moves[start : min(start + max(lead, _EARLY_ROWS), stop - 1)]
        # The lags of a run's first rows are unknown, so those are not predicted. But a step test
        # often begins at once. The plant is then taken to have rested before the run.
        rested = np.any((early.sum(axis=0) > _EARLY_SHARE * movement) & ((early > 0).sum(0) == 1))
        first = start - min(length, stop - start) // 4 if rested else start + lead
        if first < stop:
            edges = np.linspace(first, stop, max(1, round((stop - first) / length)) + 1)
            spans += [(start, *span) for span in pairwise(edges.round().astype(int))]
    if most_rows:
        share = most_rows / sum(last - first for _, first, last in spans)
        count = min(len(spans), max(1, round(len(spans) * share)), _MOST_WINDOWS)
        spans = [spans[i] for i in np.linspace(0, len(spans) - 1, count).round().astype(int)]
    return lay(signals, p, spans, lead)


def lay(signals: Array, p: int, spans: Sequence[tuple[int, int, int]], lead: int) -> Windows:
    """Each span has the first row of its run, its own first row, and the row after its last."""
    parts = []
    for start, first, last in spans:
        parts.append(part := signals[np.maximum(np.arange(first - lead, last), start)])
        part[lead : lead + max(start - first, 0), :p] = np.nan
    buffer, stops = np.ascontiguousarray(np.vstack(parts)), np.cumsum([*map(len, parts)])
    placed = np.column_stack([np.r_[0, stops[:-1]] + lead, stops])
    readings = buffer[:, :p].copy()
    for column in buffer.T[:p]:
        known = np.flatnonzero(~np.isnan(column))
        if len(known) < len(column):
            column[:] = np.interp(np.arange(len(column)), known, column[known]) if len(known) else 0
    windows = Windows(buffer, readings, ~np.isnan(readings), placed, lead)
    windows.scored[windows.leading] = False
    return windows
