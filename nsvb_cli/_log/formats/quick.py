"""The short cut for a long text file in which every line is a row like the first.

NumPy checks that, and pandas then parses the columns. Anything irregular is left to `Body.columns`,
which gives the same result for these files too, and can say what is wrong with the others.
"""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nsvb_cli._errors import CommandError
from nsvb_cli._log.cells import MISSING, Kind, kind_of
from nsvb_cli._log.formats.decoding import Text
from nsvb_cli._log.formats.grid import SPACES, Body, find_summary
from nsvb_cli._log.limits import HEAD_LINES, check_size
from nsvb_cli._log.numbers import find_decimal_mark
from nsvb_cli._log.options import ReadOptions
from nsvb_cli._log.table import Column, Integers

_STRIP = np.frompyfunc(str.strip, 1, 1)
_NO_VALUE = [form(word) for word in MISSING for form in (str.lower, str.upper, str.title)] + ["NaN"]
_SPARSE = 0.1
"""With more cells missing than this, the text is kept: an empty cell may then mean no change."""

_EXACT_DIGITS = 15
"""pandas' quick parser rounds correctly up to this many digits, if there is no exponent."""


def columns(
    text: Text, body: Body, positions: Sequence[int], options: ReadOptions
) -> list[Column] | None:
    first, model = body.head[0]
    separator, file = body.grid.separator or SPACES, io.BytesIO(text.content)
    for _ in range(first - 1):
        file.readline()
    data = file.read()
    if body.head[-1][0] < HEAD_LINES or b"\0" in data or _has_other_lines(data, body):
        return None
    if (widths := _count_cells(data, separator)) is None:
        return None
    rows = np.flatnonzero(widths)
    if not len(rows) or (widths[rows[:-1]] != len(model)).any() or widths[rows[-1]] > len(model):
        return None
    if not 0 <= (spare := len(model) - len(body.names)) <= 1:
        return None
    if spare and data.count(f"{separator}\n".encode()) < len(rows) - 1:
        return None  # a cell beyond the names
    check_size(text.place, n_cells=len(rows) * len(positions))
    if (cells := _parse(data, body, positions, options)) is None or len(cells[0]) != len(rows):
        return None

    lines = first + rows
    found = [
        Column(text.place, body.names[i], own, lines)
        for i, own in zip(positions, cells, strict=True)
    ]
    if np.all([column.empty for column in found], axis=0).any():
        return None  # perhaps a row of separators alone
    last = data[-10_000:].strip().rpartition(b"\n")[2].decode(errors="replace")
    if find_summary(last.replace('"', "").split(separator)):
        return None
    n = body.count_whole_rows(lines, widths[rows])
    return [column[:n] for column in found]


def _has_other_lines(data: bytes, body: Body) -> bool:
    """Comments, or the names again."""
    marks = [b"\n" + mark for mark in (b"#", b"%", b"//") if mark[:1] in data]
    name = max(body.header[0], key=len).strip().encode() if body.header else b""
    return any(mark in data for mark in marks) or bool(name and name[:1] in data and name in data)


def _count_cells(data: bytes, separator: str) -> Integers | None:
    """On each line, with 0 for one that has no separator. None if quotes hide a line break."""
    if separator == SPACES:
        marks = np.frombuffer(data, np.uint8)
        gap = marks <= ord(" ")
        counted = np.append(gap[1:] > gap[:-1], False)  # the ends of words
    else:
        others = bytes(set(range(256)) - set(f'{separator}"\n'.encode()))
        marks = np.frombuffer(data.translate(None, others), np.uint8)
        counted = marks == ord(separator)
    ends = np.flatnonzero(marks == ord("\n"))
    if b'"' in data:
        quoted = np.logical_xor.accumulate(marks == ord('"'))
        if quoted[ends].any():
            return None
        counted &= ~quoted
    counts = np.diff(np.searchsorted(np.flatnonzero(counted), ends), prepend=0)
    return counts if separator == SPACES else counts + (counts > 0)


def _parse(
    data: bytes, body: Body, positions: Sequence[int], options: ReadOptions
) -> list[Any] | None:
    """As numbers where the first rows are numbers and all others agree, and otherwise as text."""
    heads = {i: [row[i].strip() for _, row in body.head if i < len(row)] for i in positions}
    numeric = [i for i, own in heads.items() if {*map(kind_of, own)} <= {Kind.NUMBER, Kind.MISSING}]
    texts = [
        Column("", "", np.array(heads[i], dtype=object), np.arange(HEAD_LINES)) for i in numeric
    ]
    separator = r"\s+" if body.grid.separator == SPACES else body.grid.separator
    settings = {"sep": separator, "header": None, "usecols": list(heads), "keep_default_na": False}
    settings |= {"skipinitialspace": True, "encoding_errors": "replace"}
    try:
        mark = options.decimal or find_decimal_mark(texts, body.grid.separator)
        long = re.compile(rf"[eE]|(\d[.,]?){{{_EXACT_DIGITS + 1}}}")
        exact = any(long.search(cell) for i in numeric for cell in heads[i])
        frame = pd.read_csv(
            io.BytesIO(data),
            dtype={i: float if i in numeric else object for i in heads},
            na_values=dict.fromkeys(numeric, _NO_VALUE),
            decimal=mark,
            float_precision="round_trip" if exact else None,
            **settings,
        )
        most = 0 if options.hold else _SPARSE * len(frame)
        if any(np.isnan(frame[i].to_numpy()).sum() > most for i in numeric):
            raise ValueError
    except (ValueError, CommandError):
        try:
            frame, numeric = pd.read_csv(io.BytesIO(data), dtype=object, **settings), []
        except ValueError:
            return None
    return [frame[i].to_numpy() if i in numeric else _stripped(frame[i]) for i in positions]


def _stripped(cells: pd.Series) -> Any:
    return _STRIP(cells.to_numpy(object, na_value=""))
