"""Columns of text as numbers, with a point or a comma as the decimal mark."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._errors import CommandError
from nsvb_cli._log.table import MISSING, Column

Array = NDArray[np.float64]

_OVERLOAD = 1e30
"""No reading is this large: instruments write 9.9e37 for one beyond their range."""

_OTHER = {".": ",", ",": "."}
_THOUSANDS = " '\u00a0\u202f\u2019"
_EITHER_WAY = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+\u2212]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_THOUSANDS}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_AS_PYTHON = {
    mark: str.maketrans(mark + "\u2212", ".-", other + _THOUSANDS) for mark, other in _OTHER.items()
}


def read_numbers(
    columns: Sequence[Column], decimal: str | None, separator: str | None
) -> list[Array]:
    """Each column as numbers, with NaN for what is missing. All share one decimal mark."""
    mark = decimal or _find_decimal_mark(columns, separator)
    arrays = []
    for column in columns:
        values = _read_plain(column, mark)
        if values is None:
            rows = range(len(column.cells))
            values = np.array([_read_cell(column, row, mark, bool(decimal)) for row in rows])
        if (huge := np.abs(values) >= _OVERLOAD).any():
            raise CommandError(
                f"{column.at(huge.argmax())}, which marks an overload. Leave the cell empty, or "
                "name it with --missing."
            )
        arrays.append(values)
    return arrays


def _find_decimal_mark(columns: Sequence[Column], separator: str | None) -> str:
    """The first cell that is a number with only one of the marks decides."""
    if separator != ";" and not any("," in "".join(column.cells) for column in columns):
        return "."
    doubtful = None
    for column in columns:
        for row, cell in enumerate(column.cells):
            if "," in cell or "." in cell:
                marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(cell)]
                if len(marks) == 1:
                    return marks[0]
                # A point groups thousands only where semicolons separate the cells.
                if marks and not doubtful and ("," in cell or separator == ";"):
                    doubtful = _doubt(column, row)
    if doubtful:
        raise doubtful
    return "."


def _read_plain(column: Column, mark: str) -> Array | None:
    """The quick way, for a column with nothing but digits, signs, exponents and the mark."""
    text = "\n".join(column.cells)
    if re.fullmatch(rf"[-+0-9eE{mark}\n]*", text):
        cells = column.cells if mark == "." else [cell.replace(",", ".") for cell in column.cells]
        with suppress(ValueError):
            return np.array([float(cell) if cell else math.nan for cell in cells])
    return None


def _read_cell(column: Column, row: int, mark: str, mark_is_given: bool) -> float:
    cell = column.cells[row]
    if cell.lower() in MISSING:
        return math.nan
    if _NUMBER[mark].fullmatch(cell):
        if _OTHER[mark] in cell and not mark_is_given and _EITHER_WAY.fullmatch(cell):
            raise _doubt(column, row)
        return float(cell.translate(_AS_PYTHON[mark]))
    if _NUMBER[_OTHER[mark]].fullmatch(cell):
        raise CommandError(
            f"{column.at(row)}, but the decimal mark of this log is {mark!r}. Use one throughout."
        )
    raise CommandError(
        f"{column.at(row)}, which is not a number. Correct it, leave the cell empty, or name it "
        "with --missing."
    )


def _doubt(column: Column, row: int) -> CommandError:
    mark = "," if "," in column.cells[row] else "."
    return CommandError(
        f"{column.at(row)}, which can be read in two ways. Give --decimal {mark!r} if that is a "
        f"decimal mark, or --decimal {_OTHER[mark]!r} if it groups thousands."
    )
