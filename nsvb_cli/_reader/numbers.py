"""Columns of text as numbers, with either decimal mark. A switch is 0 or 1."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.cells import MISSING, SWITCHES
from nsvb_cli._reader.options import advice
from nsvb_cli._reader.table import Array, Column

_OVERLOAD = 1e30
"""No reading is this large: instruments write 9.9e37 for one beyond their range."""

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_OTHER = {".": ",", ",": "."}
_THOUSANDS = " '\u00a0\u202f\u2019"
_EITHER_WAY = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT = r"%|°|(?:[°*]|% ?)?[^\W\d_][^\s\d]{0,9}(?:(?<=\^)\d| [CF])?"
_WITH_UNIT = re.compile(rf"[-+\u2212]?[\d.,]+(?:[eE][-+]?\d+)?\s?({_UNIT})")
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
    mark = decimal or find_decimal_mark([own for own in columns if own.is_text], separator)
    arrays = []
    for column in columns:
        values = _read_text(column, mark, bool(decimal)) if column.is_text else column.cells
        if (huge := (values >= _OVERLOAD) | (values <= -_OVERLOAD)).any():
            raise CommandError(
                f"{column.at(huge.argmax())}, which marks an overload. "
                + advice("Leave the cell empty, or name it with {missing}.")
            )
        arrays.append(values)
    return arrays


def find_unit(cell: str) -> str:
    """What stands behind a number, or nothing."""
    return found[1] if (found := _WITH_UNIT.fullmatch(cell)) else ""


def without_unit(column: Column) -> tuple[Column, str]:
    """A column in which every number has the same unit behind it, as in ``71.0%`` or ``3 sec``."""
    cells = column.cells if column.is_text else ()
    found = _WITH_UNIT.fullmatch(next((cell for cell in cells if cell.lower() not in MISSING), ""))
    if not found or not all(cell.endswith(found[1]) or cell.lower() in MISSING for cell in cells):
        return column, ""
    bare = [cell if cell.lower() in MISSING else cell[: -len(found[1])].rstrip() for cell in cells]
    return replace(column, cells=np.array(bare, dtype=object)), found[1]


def find_decimal_mark(columns: Sequence[Column], separator: str | None) -> str:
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


def _read_text(column: Column, mark: str, mark_is_given: bool) -> Array:
    """Each different cell is read once."""
    codes, texts = pd.factorize(column.cells)
    if re.fullmatch(rf"[-+0-9eE{mark}\n]*", "\n".join(texts)):  # the quick way
        with suppress(ValueError):
            return np.array([float(text.replace(",", ".") or "nan") for text in texts])[codes]
    states = SWITCHES | {"0": 0.0, "1": 1.0} | dict.fromkeys(MISSING, math.nan)
    if all(text.lower() in states for text in texts):
        return np.array([states[text.lower()] for text in texts])[codes]
    rows = np.unique(codes, return_index=True)[1].tolist()
    return np.array([_read_cell(column, row, mark, mark_is_given) for row in rows])[codes]


def _read_cell(column: Column, row: int, mark: str, mark_is_given: bool) -> float:
    cell = column.cells[row].translate(_FULL_WIDTH)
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
        f"{column.at(row)}, which is not a number. "
        + advice("Correct it, leave the cell empty, or name it with {missing}.")
    )


def _doubt(column: Column, row: int) -> CommandError:
    mark = "," if "," in column.cells[row] else "."
    return CommandError(
        f"{column.at(row)}, which can be read in two ways. "
        + advice("Give {decimal} if that is a decimal mark, ", decimal=mark)
        + advice("or {decimal} if it groups thousands.", decimal=_OTHER[mark])
    )
