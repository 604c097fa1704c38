"""One segment of a LabVIEW measurement file, and the times of its channels.

Its rows are written in *packets*, and its header states how many samples each channel has in one.
A channel's time is in its own column of X values, or follows from the first column, or from ``X0``
and ``Delta_X`` alone.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats.decoding import Text
from nsvb_cli._reader.limits import HEAD_LINES, MAX_COLUMNS
from nsvb_cli._reader.names import tidy
from nsvb_cli._reader.table import Array, Integers, first_text

X_VALUE = "X_Value"
_LARGEST = 1e15
_FIRST_YEAR = 1970
"""A channel with no date has one in 1904, from when LabVIEW counts."""

Key = tuple[str, int]
"""A name, and how often it has come before in its row."""


class SegmentChannel(NamedTuple):
    """What a segment has of one channel."""

    cells: NDArray[np.object_]
    lines: Integers
    time: Array


@dataclass(eq=False)
class Segment:
    """``tags`` are the rows of its header, and ``line`` is that of its ``names``."""

    place: str
    separator: str
    tags: dict[str, list[str]]
    line: int
    names: list[str]
    lines: list[int] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)

    @cached_property
    def positions(self) -> dict[Key, int]:
        seen: Counter[str] = Counter()
        positions = {}
        for i, name in enumerate(self.names):
            positions[name, seen[name]] = i
            seen[name] += 1
        return positions

    def tag(self, name: str, position: int) -> str:
        """What the header states of the channel in a column."""
        row = self.tags.get(name, [])
        return row[position].strip() if 0 < position < len(row) else ""

    def first_cell(self, key: Key) -> str:
        return first_text(self._cells(self.positions[key], HEAD_LINES))

    def delay(self, key: Key, first: "Segment") -> float:
        """The seconds from the ``first`` segment's start to a channel's that ``X0`` leaves out."""
        position = max(self.positions[key], 1)
        if self._number("Samples", position, 0) == 1:  # a row is one pass of the program's loop
            position = 1
        date, origin = self._date(position), first._date(1)
        if not (date and origin) or self._number("X0", position, 0) != first._number("X0", 1, 0):
            return 0.0
        return (date - origin).total_seconds()

    def read(self, key: Key) -> SegmentChannel:
        position = self.positions[key]
        cells, time = np.array(self._cells(position), dtype=object), self._time(position)
        timed = np.isfinite(time)
        if (stray := ~timed & (cells != "")).any() and position:
            raise CommandError(
                f"{self.place}, line {self.lines[stray.argmax()]}: {key[0]!r} has a value for "
                "which the file gives no time. Write it with an X column for each channel."
            )
        return SegmentChannel(cells[timed], np.array(self.lines)[timed], time[timed])

    def _cells(self, position: int, limit: int | None = None) -> list[str]:
        rows = (row.split(self.separator, position + 1) for row in self.rows[:limit])
        return [row[position].strip() if position < len(row) else "" for row in rows]

    def _time(self, position: int) -> Array:
        column = next(i for i in range(position, -1, -1) if self.names[i] == X_VALUE)
        pairs = zip(self._cells(column), self.lines, strict=True)
        x = np.array([self._parse(cell, X_VALUE, line) if cell else np.nan for cell, line in pairs])
        if self.names.count(X_VALUE) > 1 and not np.isnan(x).all():
            return x
        return self._time_in_packets(max(position, 1), x)

    def _time_in_packets(self, position: int, x: Array) -> Array:
        """``x`` is empty, or holds for the first channel."""
        counts = [int(self._number("Samples", i, 0)) for i in range(1, max(len(self.names), 2))]
        size, longest = max(counts), 1 + int(np.argmax(counts))
        position = position if counts[position - 1] or not size else longest
        full, rows = counts[position - 1] == size, np.arange(len(x))
        within = rows % size if size > 0 else rows
        start = self._number("X0", position, 0)
        if np.isnan(x).all():
            step = self._number("Delta_X", position)
            pace = step if full else self._number("Delta_X", longest)
            time = start + pace * rows + (step - pace) * within
        else:
            step, x = self._number("Delta_X", position, 0), x + start - self._number("X0", 1, 0)
            alike = step == self._number("Delta_X", 1, 0) and counts[0] == size
            time = x if alike else x[rows - within] + step * within
        return time if full else np.where(within < counts[position - 1], time, np.nan)

    def _date(self, position: int) -> datetime | None:
        day, time = self.tag("Date", position) or "2000/01/01", self.tag("Time", position)
        whole, _, fraction = time.replace(",", ".").partition(".")
        with suppress(ValueError):
            date = datetime.strptime(f"{day} {whole}.{fraction[:6] or 0}", "%Y/%m/%d %H:%M:%S.%f")
            return date if date.year >= _FIRST_YEAR else None
        return None

    def _number(self, name: str, position: int, default: float | None = None) -> float:
        """A channel for which the header states nothing is like the first."""
        text = self.tag(name, position) or self.tag(name, 1)
        if not text and default is not None:
            return default
        return self._parse(text, f"the {name} above it", self.line)

    def _parse(self, text: str, what: str, line: int) -> float:
        with suppress(ValueError):
            if abs(number := float(text.replace(",", "."))) < _LARGEST:
                return number
        raise CommandError(f"{self.place}, line {line}: {what} is {text[:60]!r}, and no number.")


def read_segments(text: Text, separator: str) -> list[Segment]:
    """Those that have rows. A header that leaves out a tag keeps that of the one before."""
    segments: list[Segment] = []
    tags: dict[str, list[str]] = {}
    in_header, in_special = True, False
    for line, row in enumerate(text.lines(), 1):
        key = row.partition(separator)[0].strip()
        if key.endswith("_Special***"):
            in_special = key.startswith("***Start")
        elif in_special or not row.replace(separator, "").strip():
            continue
        elif key == X_VALUE:
            names = [tidy(name) for name in row.rstrip().rstrip(separator).split(separator)]
            segments.append(Segment(text.place, separator, dict(tags), line, names[:MAX_COLUMNS]))
            in_header = False
        elif in_header or key[:1].isalpha() or key.startswith("***"):
            in_header, tags[key] = True, row.split(separator)
        else:
            segments[-1].lines.append(line)
            segments[-1].rows.append(row)
    return [segment for segment in segments if segment.rows]
