"""Finding the table within a file: its separator or sheet, its row of names, and its units."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise, zip_longest
from typing import NamedTuple

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.cells import MISSING, CellKind, has_value, kind_of
from nsvb_cli._reader.clock import names_time, unit_of
from nsvb_cli._reader.formats.grid import SPACES, Body, Grid, Row, is_comment, trimmed
from nsvb_cli._reader.limits import HEAD_LINES, MAX_COLUMNS
from nsvb_cli._reader.names import as_position, matches, numbered, tidy, with_unit
from nsvb_cli._reader.options import ReadOptions, advice
from nsvb_cli._reader.tags import is_long

_MOST_UNIT_ROWS = 3
_JUDGED_ROWS = 20
_UNSPLIT = 0.4
"""A line such as ``0,1,2`` may pass for one number, so one column counts for only this much."""


class _Header(NamedTuple):
    """A row that may be that of the names. Of two, the one with the greater ``rank`` is."""

    found: int
    aligned: bool
    words: int
    grid: Grid
    head: list[Row]
    row: int
    names: list[str]

    @property
    def rank(self) -> tuple[int, bool, bool, int]:
        return self.found, self.aligned, not self.row_names, self.words * self.aligned

    @property
    def row_names(self) -> bool:
        return len(self.names) > len(self.head[self.row][1])


def find_body(grids: Sequence[Grid], wanted: Sequence[str], options: ReadOptions) -> Body:
    """The table whose names best match those ``wanted``, on any sheet and with any separator."""
    heads, headers = {}, list[_Header]()
    for grid in grids:
        heads[grid] = _head(grid)
        headers += _headers(grid, heads[grid], wanted)
        perfect = any(header.rank[:3] == (len(wanted), True, True) for header in headers)
        if perfect and wanted and grid.separator:
            break  # no other separator can do better
    best = max(headers, key=lambda header: header.rank, default=None)
    if best and best.found:
        _require_one_place({header.grid.place for header in headers if header.found == best.found})
        return _below(best, options)

    # No name helps, so the grid is the one in which the most cells are values.
    shares = {grid: _share_of_values(head) for grid, head in heads.items()}
    grid = max(shares, key=shares.__getitem__)
    if not shares[grid]:
        list(islice(grid.rows(), HEAD_LINES))  # raises if it was a broken row that hid them
        raise CommandError(f"{grid.place} has no table of numbers in its first {HEAD_LINES} lines.")
    if all(as_position(name) is not None for name in wanted):
        _require_one_place({each.place for each, share in shares.items() if share > _UNSPLIT})
    own = [header for header in headers if header.grid is grid and header.aligned]
    if own:
        return _below(max(own, key=lambda header: header.rank), options)
    return _nameless(grid, heads[grid])


def _require_one_place(places: set[str]) -> None:
    if len(places) > 1:
        raise CommandError(
            f"The columns are in {' and '.join(sorted(places))}. " + advice("Give {sheet}.")
        )


def _head(grid: Grid) -> list[Row]:
    head: list[Row] = []
    with suppress(CommandError):  # if this grid is the right one, the full read says it again
        for line, row in islice(grid.rows(), HEAD_LINES):
            if len(row) > MAX_COLUMNS:
                break
            if "".join(row).strip():
                head.append((line, row))
    return head


def _share_of_values(head: list[Row]) -> float:
    """Among the cells of the last rows."""
    rows = [row for _, row in head if not is_comment(row)][-_JUDGED_ROWS:]
    kinds = Counter(kind_of(cell) for row in rows if has_value(row) for cell in row)
    values = kinds.total() - kinds[CellKind.MISSING] - kinds[CellKind.WORD]
    several = any(len(row) > 1 for row in rows[-2:])
    return values / max(values + kinds[CellKind.WORD], 1) * (1 if several else _UNSPLIT)


def _headers(grid: Grid, head: list[Row], wanted: Sequence[str]) -> Iterator[_Header]:
    for k, (_, row) in enumerate(head):
        if k and not re.search(r"[^\W\deE]", "".join(row)):
            continue  # below the first row, names have letters
        names = trimmed([tidy(cell) for cell in _uncommented(row, grid, wanted)])
        if len(names) < min(2, len(wanted)):
            continue
        below = list(islice((r for _, r in head[k + 1 :] if not is_comment(r)), _JUDGED_ROWS))
        if k and not below and has_value(row):
            continue  # the last row of data
        values = next(filter(has_value, below[: _MOST_UNIT_ROWS + 1]), [])
        aligned = len(values) == len(row) > 1 or len(trimmed(values)) == len(names) > 0
        if not aligned and _has_row_names(below, len(names), grid):
            names, aligned = ["", *names], True
        pairs = [(kind_of(a), kind_of(b)) for a, b in zip_longest(names, values, fillvalue="")]
        words = sum(a in {CellKind.WORD, CellKind.SWITCH} and a is not b for a, b in pairs)
        alike = sum(a is b and a not in {CellKind.WORD, CellKind.MISSING} for a, b in pairs)
        if aligned and _numbers_are_channels(names, below[0]):
            words, alike = len(names), 0
        found = len(wanted) if is_long(names) else _count_found(wanted, names, aligned)
        if words >= max(alike, 1) or (found and _numbers_are_names(names, wanted, words, k)):
            yield _Header(found, aligned, words, grid, head, k, names)


def _count_found(wanted: Sequence[str], names: list[str], aligned: bool) -> int:
    """A column's number turns up by chance, in a title or in ``Heater 2`` cut at its space."""
    numbers = {name: i for name in wanted if (i := as_position(name)) is not None}
    found = [name for name in wanted if matches(name, names)]
    beyond = any(i >= len(names) for i in numbers.values())
    are_names = (aligned or beyond) and set(numbers) <= set(found)
    return sum(are_names or name not in numbers for name in found)


def _numbers_are_channels(names: list[str], below: list[str]) -> bool:
    """As an oscilloscope's ``x-axis,1,2`` over the units ``second,Volt,Volt``."""
    if has_value(below) or not unit_of(tidy(below[0])) or kind_of(names[0]) is not CellKind.WORD:
        return False
    numbers = [name for name in names[1:] if kind_of(name) is not CellKind.WORD]
    return len(set(numbers)) == len(numbers) > 0 and all(re.fullmatch(r"\d\d?", n) for n in numbers)


def _numbers_are_names(names: list[str], wanted: Sequence[str], words: int, row: int) -> bool:
    """For a row that looks like data, as ``0,1,2`` from pandas and ``time,101,102`` do."""
    if not all(matches(name, names) for name in wanted) or (row and not words):
        return False
    positions = [as_position(name) for name in wanted]
    if None in positions or max(filter(None, positions), default=0) >= len(names):
        return True
    counted = [name for name in names if name.isdecimal()]
    return len(counted) >= len(names) - 1 and any(
        counted == [str(i + first) for i in range(len(counted))] for first in (0, 1)
    )


def _has_row_names(rows: list[list[str]], width: int, grid: Grid) -> bool:
    """As R writes them: a label or a count before each row, with no name above it."""
    if not (rows and grid.separator) or any(len(row) != width + 1 for row in rows):
        return False
    labels = [row[0].strip() for row in rows]
    if len(set(labels)) < len(rows) or not any(row[-1].strip() for row in rows):
        return False
    if grid.quoted and grid.separator != ",":
        return True  # in any order, as after sorting, and of any form
    if not all(label.isdecimal() and len(label) < 10 for label in labels):
        return all(kind_of(label) in {CellKind.WORD, CellKind.STAMP} for label in labels)
    decimal_commas = grid.separator == "," and not any("." in cell for row in rows for cell in row)
    return not decimal_commas and all(int(a) < int(b) for a, b in pairwise(["0", *labels]))


def _uncommented(row: list[str], grid: Grid, wanted: Sequence[str]) -> list[str]:
    """NumPy, MATLAB and ROS write the names as a comment. But a name may begin with % too."""
    first = re.sub(r"^(#|%+|//)", "", row[0])
    if first == row[0] or any(matches(name, [tidy(row[0])]) for name in wanted):
        return row
    if is_comment(row) or names_time(first) or any(matches(name, [first]) for name in wanted):
        return [first, *row[1:]] if first or grid.separator != SPACES else row[1:]
    return row


def _below(header: _Header, options: ReadOptions) -> Body:
    grid, names, (line, cells) = header.grid, header.names, header.head[header.row]
    below = [item for item in header.head[header.row + 1 :] if not is_comment(item[1])]
    if not below:
        list(islice(grid.rows(), HEAD_LINES))  # raises if it was a broken row that hid them
        raise CommandError(f"{grid.place} has column names but no rows below them.")
    if not header.words:
        warn(f"{grid.place}, line {line}: these numbers were taken for the columns' names.")
    if header.row_names:
        warn(f"{grid.place}: each row has a cell more than the names, taken for R's row names.")

    missing = MISSING | {code.strip().lower() for code in options.missing}
    first = next((k for k, (_, row) in enumerate(below) if has_value(row, missing)), 0)
    first = first if first <= _MOST_UNIT_ROWS else 0
    for k, (line, row) in enumerate(below[:first]):
        shown = ", ".join(filter(None, map(tidy, row)))
        warn(f"{grid.place}, line {line}: taken for {'more header' if k else 'units'}: {shown}.")
    units = below[0][1] if first else []
    if grid.separator != SPACES or len(units) == len(names):
        names = [with_unit(*pair) for pair in zip_longest(names, units[: len(names)], fillvalue="")]
    rows = [cells, *(row for _, row in below[:first])]
    return Body(grid, names, below[first:], rows, n_titles=header.row)


def _nameless(grid: Grid, head: list[Row]) -> Body:
    """The data begin at the first row that is like most: titles and a cut line are not."""
    rows = [item for item in head if not is_comment(item[1])]
    shapes = [
        (len(row) if grid.separator else 0, sum(kind_of(cell) is CellKind.WORD for cell in row))
        for _, row in rows
    ]
    data = [shape for shape, (_, row) in zip(shapes, rows, strict=True) if has_value(row)]
    first = shapes.index(Counter(reversed(data)).most_common(1)[0][0])
    if first:
        warn(f"{grid.place}: the data were taken to begin on line {rows[first][0]}.")
    width = max(len(trimmed(row[: shapes[first][0] or None])) for _, row in rows[first:])
    return Body(grid, numbered(width), rows[first:], [], n_titles=0)
