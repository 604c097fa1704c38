"""Rows of text cells, and the columns below a row of names."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.cells import CellKind, has_value, kind_of
from nsvb_cli._reader.limits import check_size
from nsvb_cli._reader.names import tidy
from nsvb_cli._reader.table import Column, Integers, LogTable, first_text, some_lines

SPACES = " "
_COMMENT = re.compile(r"(?:#|%+|//)(?: |$)")
_HELD_BACK = 8
_SUMMARY = re.compile(r"(grand )?totals?:?|(sum|average|mean|min|max)(imum)?:?", re.IGNORECASE)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet, which has no ``separator``, or text cut at one.

    ``quoted`` tells that it begins with names which are all in quotes, as R writes them.
    """

    place: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    quoted: bool = False


@dataclass(frozen=True)
class Body:
    """The data of a grid.

    Attributes
    ----------
    head : its first rows.
    header : the row of names as the file has it, and any rows of units. Empty if there is none.
    n_titles : how many rows stand above the header.
    """

    grid: Grid
    names: list[str]
    head: list[Row]
    header: list[list[str]]
    n_titles: int

    def table(self, **details: Any) -> LogTable:
        samples = [
            first_text([row[i].strip() for _, row in self.head if i < len(row)])
            for i in range(len(self.names))
        ]
        hint = "" if self.header else "It has no row of column names, so give their numbers."
        details = {
            "columns": self.columns,
            "separator": self.grid.separator,
            "hint": hint,
        } | details
        return LogTable(self.grid.place, self.names, samples, **details)

    def columns(self, positions: Sequence[int]) -> list[Column]:
        """Read the whole file, and keep these columns."""
        place, width = self.grid.place, len(self.names)
        cells: list[str] = []
        restarts: list[int] = []
        lines, widths = [], []
        for line, row in self._without_headers(restarts):
            lines.append(line)
            widths.append(len(row))
            if len(row) > width and self.grid.separator and "".join(row[width:]).strip():
                raise CommandError(
                    f"{place}, line {line}: {len(trimmed(row))} cells stand under {width} names. "
                    f"Look for a missing name or line break, or a stray {self.grid.separator!r}."
                )
            cells += [row[i].strip() if i < len(row) else "" for i in positions]
            if not len(lines) % 4096:
                check_size(place, n_cells=len(cells))
        if not lines:
            raise CommandError(f"{place} has column names but no rows below them.")
        if restarts:
            warn(f"{place}: the names come again on {some_lines(restarts)}, as after a restart.")

        numbers = np.array(lines)
        n = self.count_whole_rows(numbers, np.array(widths))
        table = np.array(cells, dtype=object).reshape(len(lines), len(positions))
        return [
            Column(place, self.names[i], table[:n, k], numbers[:n], tuple(restarts))
            for k, i in enumerate(positions)
        ]

    def _without_headers(self, restarts: list[int]) -> Iterator[Row]:
        """The rows of data. Each is held back a little, in case a header or the end follows it."""
        held: deque[Row] = deque()
        comments, n_units = [], 0
        first, *names = self.header[0] if self.header else [""]
        for line, row in self.grid.rows():
            if line < self.head[0][0] or not "".join(row).strip():
                continue
            if self.header and row[1:] == names and tidy(row[0]) == tidy(first):
                for _ in range(min(len(held), self.n_titles + 1)):  # titles, and a line cut short
                    if not self._is_data(held[-1][1]):
                        held.pop()
                restarts.append(line)
                n_units = len(self.header) - 1
            elif is_comment(row):
                comments.append(line)
            elif n_units and not has_value(row):
                n_units -= 1
            else:
                n_units = 0
                held.append((line, row))
                if len(held) > self.n_titles + _HELD_BACK:
                    yield held.popleft()
        while held and not find_summary(self.head[0][1]) and (label := find_summary(held[-1][1])):
            line = held.pop()[0]
            warn(f"{self.grid.place}: left out line {line}, which {label!r} marks as a summary.")
        yield from held
        if comments:
            warn(f"{self.grid.place}: left out the comment on {some_lines(comments)}.")

    def _is_data(self, row: list[str]) -> bool:
        model = self.head[0][1]
        words = (sum(kind_of(cell) is CellKind.WORD for cell in cells) for cells in (row, model))
        return len(row) >= len(trimmed(model)) and next(words) <= next(words)

    def count_whole_rows(self, lines: Integers, widths: Integers) -> int:
        """In text, a row that lacks cells may have the rest under the wrong names."""
        if self.grid.separator is None:
            return len(lines)
        place, width = self.grid.place, len(self.names)
        commonest = int(np.bincount(widths).argmax())
        usual = width if self.grid.separator == SPACES else min(width, commonest)
        if usual < width:
            warn(
                f"{place} has {width} names, but most rows have {usual} cells. They were read as "
                f"the columns {self.names[0]!r} to {self.names[usual - 1]!r}."
            )
        short = np.flatnonzero(widths < usual)
        if not len(short):
            return len(lines)
        fault = f"{place}, line {lines[short[0]]}: it has {widths[short[0]]} of {usual} cells"
        if short[0] == len(lines) - 1 > 0:  # the logger stopped in mid-line, or signed off
            warn(f"{fault}, and was left out.")
            return len(lines) - 1
        if self.grid.separator == SPACES:
            raise CommandError(f"{fault}. Write NaN for an empty cell; quote names with spaces.")
        raise CommandError(f"{fault}. Complete the line or delete it.")


def find_summary(row: list[str]) -> str | None:
    """The label of a closing row such as that of totals. It stands before the row's numbers."""
    return (
        label if _SUMMARY.fullmatch(label := next(filter(None, map(str.strip, row)), "")) else None
    )


def is_comment(row: list[str]) -> bool:
    if not row[0].startswith(("#", "%", "//")):
        return False
    return bool(_COMMENT.match(row[0])) or (len(row) == 1 and kind_of(row[0]) is CellKind.WORD)


def trimmed(row: list[str]) -> list[str]:
    """Without the empty cells that trailing separators leave."""
    return row[: max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)]
