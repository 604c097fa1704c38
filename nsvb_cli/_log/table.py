"""The table within a file: its row of names, and its columns as text."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._log.names import matches, tidy, with_unit
from nsvb_cli._log.options import ReadOptions
from nsvb_cli._log.rows import HEAD_LINES, SPACES, Grid, Row, open_grids

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null"})
_MOST_UNIT_ROWS = 3
_VALUE = re.compile(r"[-+\u2212]?[.,]?\d[-+\d.,:/\seETZ]*(?:[AP]M)?")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|average:?|mean:?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """The text of one column, with the line of the file that each cell is on."""

    place: str
    name: str
    cells: list[str]
    lines: NDArray[np.int64]

    def at(self, row: int | np.integer) -> str:
        """The start of a message about one cell."""
        cell = self.cells[row] if len(self.cells[row]) < 60 else self.cells[row][:57] + "..."
        return f"{self.place}, line {self.lines[row]}: {self.name!r} is {cell!r}"


@dataclass(frozen=True)
class Table:
    """Column names, and the data from ``first_line`` on, whose first cells are in ``samples``."""

    grid: Grid
    names: list[str]
    samples: list[str]
    first_line: int

    def find(self, wanted: str) -> int:
        found = matches(wanted, self.names)
        if len(found) == 1:
            return found[0]
        if found:
            fitting = " and ".join(f"{self.names[i]!r} (column {i + 1})" for i in found)
            raise CommandError(
                f"{self.grid.place}: {wanted!r} could be {fitting}. Give the name exactly, or "
                "rename one of them."
            )
        listed = ", ".join(repr(name) for name in self.names if name)
        message = f"{self.grid.place} has no column {wanted!r}. Its columns are {listed}."
        if self.grid.encoding_guessed:
            message += " If these look wrong, name the file's code page with --encoding."
        raise CommandError(message)

    def columns(self, positions: Sequence[int]) -> list[Column]:
        """Read the whole file, and keep these columns."""
        place, width = self.grid.place, len(self.names)
        cells: list[str] = []
        lines, widths, last = [], [], self.samples
        for line, row in self._data_rows():
            lines.append(line)
            widths.append(len(row))
            if len(row) < width:
                row += [""] * (width - len(row))
            elif len(row) > width and self.grid.separator and "".join(row[width:]).strip():
                raise CommandError(
                    f"{place}, line {line}: {len(_trimmed(row))} cells stand under {width} names. "
                    f"Look for a missing name or line break, or a stray {self.grid.separator!r}."
                )
            cells += [row[i] for i in positions]
            last = row
        if label := next(filter(_SUMMARY.fullmatch, map(str.strip, last)), None):
            raise CommandError(f"{place}, line {lines[-1]}: {label!r} marks a summary. Delete it.")

        n = self._count_whole_rows(lines, np.array(widths))
        numbers, step = np.array(lines[:n]), len(positions)
        return [
            Column(place, self.names[i], list(map(str.strip, cells[k : n * step : step])), numbers)
            for k, i in enumerate(positions)
        ]

    def _data_rows(self) -> Iterator[Row]:
        comments = []
        for line, row in self.grid.rows():
            if line < self.first_line or not "".join(row).strip():
                continue
            if _is_comment(row):
                comments.append(line)
            else:
                yield line, row
        if comments:
            warn(f"{self.grid.place}: left out the comment on {some_lines(comments)}.")

    def _count_whole_rows(self, lines: list[int], widths: NDArray[np.int64]) -> int:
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


def some_lines(lines: Sequence[int] | NDArray[np.int64]) -> str:
    """As in "line 3", "lines 3, 8" or "lines 3, 8, 9 and 40 more"."""
    more = f" and {len(lines) - 3:,} more" if len(lines) > 3 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:3]))}{more}"


class _Header(NamedTuple):
    """A row that may be that of the names. Of two, the one with the greater ``rank`` is."""

    rank: tuple[int, bool, int]
    grid: Grid
    names: list[str]
    below: list[Row]


def find_table(path: Path, wanted: Sequence[str], options: ReadOptions) -> Table:
    """The table whose names best match those ``wanted``, on any sheet and with any separator."""
    headers = [header for grid in open_grids(path, options) for header in _headers(grid, wanted)]
    best = max(headers, key=lambda header: header.rank, default=None)
    if best is None or not (best.rank[0] or best.rank[2]):
        raise CommandError(
            f"{path} has no row of column names above its numbers in the first {HEAD_LINES} lines."
        )
    grid, names = best.grid, best.names
    rivals = {header.grid.place for header in headers if header.rank[0] == best.rank[0] > 0}
    if len(rivals) > 1:
        raise CommandError(f"The columns are in {' and '.join(sorted(rivals))}. Give --sheet.")
    if not best.below:
        list(islice(grid.rows(), HEAD_LINES))  # raises if it was a broken row that hid them
        raise CommandError(f"{grid.place} has column names but no rows below them.")

    missing = MISSING | {code.strip().lower() for code in options.missing}
    first = next((k for k, (_, row) in enumerate(best.below) if _has_value(row, missing)), 0)
    first = first if first <= _MOST_UNIT_ROWS else 0
    for k, (line, row) in enumerate(best.below[:first]):
        shown = ", ".join(filter(None, map(tidy, row)))
        warn(f"{grid.place}, line {line}: taken for {'more header' if k else 'units'}: {shown}.")
    units = best.below[0][1] if first else []
    if grid.separator != SPACES or len(units) == len(names):
        names = [with_unit(*pair) for pair in zip_longest(names, units[: len(names)], fillvalue="")]
    body = [row for _, row in best.below[first:]]
    samples = [
        next((cell for row in body if i < len(row) and (cell := row[i].strip())), "")
        for i in range(len(names))
    ]
    return Table(grid, names, samples, best.below[first][0])


def _headers(grid: Grid, wanted: Sequence[str]) -> Iterator[_Header]:
    head: list[Row] = []
    with suppress(CommandError):  # if this grid is the right one, the full read says it again
        for line, row in islice(grid.rows(), HEAD_LINES):
            if "".join(row).strip():
                head.append((line, row))
    data = [(line, row) for line, row in head if not _is_comment(row)]
    for k, (line, row) in enumerate(head):
        names = _trimmed([tidy(cell) for cell in _uncommented(row, grid)])
        words = sum(bool(name) and not _VALUE.fullmatch(name) for name in names)
        if len(names) < min(2, len(wanted)) or (k and not words):
            continue
        below = [item for item in data if item[0] > line]
        values = next((cells for _, cells in below[: _MOST_UNIT_ROWS + 1] if _has_value(cells)), [])
        aligned = len(values) == len(row) > 1 or len(_trimmed(values)) == len(names) > 1
        found = sum(bool(matches(name, names)) for name in wanted)
        yield _Header((found, aligned, words if aligned else 0), grid, names, below)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("# ") or row[0] == "#"


def _uncommented(row: list[str], grid: Grid) -> list[str]:
    """NumPy, among others, writes the names as a comment."""
    if not _is_comment(row):
        return row
    first = row[0].removeprefix("#")
    return [first, *row[1:]] if first or grid.separator != SPACES else row[1:]


def _has_value(row: list[str], missing: frozenset[str] = MISSING) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    return any(map(_VALUE.fullmatch, cells)) or all(cell.lower() in missing for cell in cells)


def _trimmed(row: list[str]) -> list[str]:
    """Without the empty cells that trailing separators leave."""
    return row[: max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)]
