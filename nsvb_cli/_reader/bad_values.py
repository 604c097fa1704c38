"""Cells that hold no reading: a code such as -999, or one that a quality column marks as bad."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nsvb_cli._errors import warn
from nsvb_cli._reader.names import letters, split_unit
from nsvb_cli._reader.options import NONE, advice
from nsvb_cli._reader.table import Array, Column, LogTable, Mask, as_text, some_lines

_COMMON = (-99999, -32768, -9999, -999.9, -999.25, -999, 9999, 32767, 65535, 99999)

_NAME = re.compile(r"(.*?)(?:opc|data)?(?:quality|qualität|validity|status(?:code)?)\d*")
_GOOD = re.compile(r"good.*|ok|gut|valid")
_BAD = re.compile(r"(bad|uncertain|questionable|doubtful|invalid|schlecht).*")
_GOOD_IN_OPC_DA, _UNCERTAIN_IN_OPC_UA = 192, 2**30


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


def names_quality(name: str) -> bool:
    return bool(_NAME.fullmatch(letters(name)))


def find_quality(table: LogTable, signals: Sequence[int], given: str | None) -> list[list[int]]:
    """For each signal, the position of the column that may hold its quality, or none.

    That is the one named after it, the only one, or of several the next to its right.
    """
    if given is not None:
        return [[] if given == NONE else [table.find(given)] for _ in signals]
    found = {i: _NAME.fullmatch(letters(name)) for i, name in enumerate(table.names)}
    owners = {i: match[1] for i, match in found.items() if match and i not in signals}
    plain = [i for i, owner in owners.items() if not owner]
    if len(plain) > 1:  # as in "Status" beside "Quality"
        plain = [i for i in plain if "qual" in letters(table.names[i])] or plain

    def of(signal: int) -> list[int]:
        name = letters(split_unit(table.names[signal]).quantity).removesuffix("value")
        named = [i for i, owner in owners.items() if owner and owner == name]
        return named[:1] or (plain if len(plain) == 1 else [i for i in plain if i == signal + 1])

    return [of(signal) for signal in signals]


def find_bad(signal: Column, quality: Column) -> Mask:
    """The rows in which a signal's quality is not good."""
    if (bad := _is_bad(quality)).any():
        warn(
            f"{signal.place}: {signal.name!r} was taken as missing on "
            f"{some_lines(signal.lines[bad])}, where {quality.name!r} is "
            f"{quality.text(bad.argmax())!r} or the like. "
            + advice("To keep it, give {quality:none}.")
        )
    return bad


def _is_bad(column: Column) -> Mask:
    """No row is, unless the cells are the words or the codes of a known convention."""
    codes, found = pd.factorize(column.cells, use_na_sentinel=False)
    texts = [as_text(cell).lower() for cell in found]
    strict = "status" not in letters(column.name)  # a status may be the plant's own, such as RUN
    if any(_GOOD.fullmatch(text) or _BAD.fullmatch(text) for text in texts):
        bad = (text and not _GOOD.fullmatch(text) if strict else _BAD.match(text) for text in texts)
        return np.array([*map(bool, bad)])[codes]
    flags = {"true": "1", "false": "0"}
    numbers = pd.to_numeric(pd.Series([flags.get(text, text) for text in texts]), errors="coerce")
    values, known = numbers.to_numpy(float)[codes], set(numbers.dropna())
    if _GOOD_IN_OPC_DA in known and len(known) < 20 and max(known) < 2**16:
        return values % 256 < _GOOD_IN_OPC_DA
    if 0 in known and all(code == 0 or abs(code) >= _UNCERTAIN_IN_OPC_UA for code in known):
        return np.abs(values) > 0
    if known == {0, 1} and strict:  # which is good is seldom said
        return values == (np.nanmean(values) < 0.5)
    return np.zeros(len(codes), bool)
