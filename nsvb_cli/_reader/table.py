"""The one kind of table that every format yields."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.cells import MISSING
from nsvb_cli._reader.names import as_position, matches

Array = NDArray[np.float64]
Integers = NDArray[np.signedinteger]
Mask = NDArray[np.bool_]

_LISTED = 40


@dataclass(frozen=True, eq=False)
class Column:
    """One column, with the line of the file that each cell is on.

    ``cells`` are floats with NaN for an empty one, or stripped strings. ``restarts`` are the lines
    on which the logger began anew. ``lost`` marks the empty cells that stand for a lost reading,
    and so cannot mean that the value stayed as it was. ``clock`` has the time of each cell.
    """

    place: str
    name: str
    cells: NDArray[Any]
    lines: Integers
    restarts: tuple[int, ...] = ()
    lost: Mask | None = None
    clock: "Column | None" = None

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == object

    @property
    def empty(self) -> Mask:
        return self.cells == "" if self.is_text else np.isnan(self.cells)

    def __getitem__(self, rows: Any) -> Self:
        lost = None if self.lost is None else self.lost[rows]
        clock = self.clock and self.clock[rows]
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], lost=lost, clock=clock)

    def blanked(self, rows: Mask) -> Self:
        return replace(self, cells=np.where(rows, "" if self.is_text else np.nan, self.cells))

    def losing(self, rows: Mask) -> Self:
        return replace(self.blanked(rows), lost=rows if self.lost is None else rows | self.lost)

    @property
    def written(self) -> Mask:
        """The rows that say something of the signal, if only that it was lost."""
        return ~self.empty if self.lost is None else ~self.empty | self.lost

    def text(self, row: int | np.integer) -> str:
        cell = as_text(self.cells[row])
        return cell if len(cell) < 60 else cell[:57] + "..."

    def at(self, row: int | np.integer) -> str:
        """The start of a message about one cell."""
        place = f"{self.place}, " if self.place else ""
        return f"{place}line {self.lines[row]}: {self.name!r} is {self.text(row)!r}"


@dataclass(frozen=True)
class LogTable:
    """Named columns, which are read when they are asked for.

    Attributes
    ----------
    place : the file, and the sheet or member of it, for messages.
    samples : for each column, the first cell that is not missing.
    columns : reads those at some positions. Only ``channels`` and arrays differ in their lines.
    separator, decimal : the marks of a text file, where they are known.
    step : the seconds between rows, if the file states them.
    hint : what to add to the message about a name that is not there.
    on_change : whether the file is known to have a value only where it changed.
    channels : the columns that come with their `Column.clock`.
    interleaved : whether its rows are of several kinds, each with some of the signals.
    aliases : for each column another name, with or without that of its group.
    units : for each column its unit, where the names may lack it.
    """

    place: str
    names: list[str]
    samples: list[str]
    columns: Callable[[Sequence[int]], list[Column]]
    separator: str | None = None
    decimal: str | None = None
    step: float | None = None
    hint: str = ""
    on_change: bool = False
    channels: Collection[int] = ()
    interleaved: bool = False
    aliases: Sequence[str] = ()
    units: Sequence[str] = ()

    def search(self, wanted: str) -> list[int]:
        """The columns that fit a name or, failing that, a number from 1."""
        found = matches(wanted, self.names) or matches(wanted, self.aliases)
        position = as_position(wanted)
        return found if found or position is None or position >= len(self.names) else [position]

    def find(self, wanted: str) -> int:
        found = self.search(wanted)
        if len(found) == 1:
            return found[0]
        if found:
            fitting = " and ".join(f"{self.names[i]!r} (column {i + 1})" for i in found)
            raise CommandError(
                f"{self.place}: {wanted!r} could be {fitting}. Give the name exactly, or the "
                "column's number."
            )
        names = [repr(name) for name in self.names if name]
        listed = ", ".join(names[:_LISTED]) + ", ..." * (len(names) > _LISTED)
        message = f"{self.place} has no column {wanted!r}. Its columns are {listed}."
        raise CommandError(message + " " + self.hint if self.hint else message)


def as_text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else "" if np.isnan(cell) else f"{cell:.15g}"


def first_text(cells: NDArray[Any] | Sequence[str]) -> str:
    """For `LogTable.samples`."""
    texts = map(as_text, cells[:1000])
    return next((text for text in texts if text.lower() not in MISSING), "")


def some_lines(lines: Sequence[int] | Integers) -> str:
    """As in "line 3", "lines 3, 8" or "lines 3, 8, 9 and 40 more"."""
    more = f" and {len(lines) - 3:,} more" if len(lines) > 3 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:3]))}{more}"
