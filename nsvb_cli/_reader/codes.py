"""Codes that a logger writes in place of a reading, such as -999 or ``Bad``."""

from collections.abc import Sequence

import numpy as np

from nsvb_cli._errors import warn
from nsvb_cli._reader.options import advice
from nsvb_cli._reader.table import Array, Column, some_lines

_COMMON = (-99999, -32768, -9999, -999.9, -999.25, -999, 9999, 32767, 65535, 99999)


def blank_codes(column: Column, codes: Sequence[str]) -> Column:
    """The column with empty cells for these codes. So -999 also finds ``-999,00``."""
    if not codes:
        return column
    meanings = {_meaning(code.strip()) for code in codes}
    if not column.is_text:
        return column.losing(np.isin(column.cells, [m for m in meanings if isinstance(m, float)]))
    coded = {cell for cell in set(column.cells) if _meaning(cell) in meanings}
    return column.losing(np.array([cell in coded for cell in column.cells]))


def _meaning(cell: str) -> float | str:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return cell.lower()


def warn_of_codes(column: Column, values: Array) -> None:
    """Point out a common code that lies further from the other values than they spread."""
    if np.fmin.reduce(values) > -999 and np.fmax.reduce(values) < 9999:
        return
    common = np.isin(values, _COMMON)
    rest = values[~common & np.isfinite(values)]
    if not len(rest):
        return
    spread = np.ptp(rest)
    apart = common & ((values < rest.min() - spread) | (values > rest.max() + spread))
    for code in np.unique(values[apart]):
        warn(
            f"{column.place}: {column.name!r} is {code:g} on "
            f"{some_lines(column.lines[values == code])}, far from its other values. "
            + advice("If that marks a missing value, give {missing}.", missing=float(code))
        )
