"""The short cut for a long text file in which every line is a row like the first.

It is cut into blocks of lines, which threads check with NumPy and parse with pandas. Anything
irregular is left to `Body.columns`, which gives the same result for these files too, and can say
what is wrong with the others.
"""

import io
import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.cells import MISSING, CellKind, kind_of
from nsvb_cli._reader.formats.decoding import Text
from nsvb_cli._reader.formats.grid import SPACES, Body, find_summary
from nsvb_cli._reader.limits import HEAD_LINES, check_size
from nsvb_cli._reader.numbers import find_decimal_mark
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import Column, Integers

_BLOCK, _MOST_THREADS = 2**22, 4
_STRIP = np.frompyfunc(str.strip, 1, 1)
_NO_VALUE = [form(word) for word in MISSING for form in (str.lower, str.upper, str.title)] + ["NaN"]
_SPARSE = 0.1
"""With more cells missing than this, the text is kept: an empty cell may then mean no change."""

_LONG = re.compile(r"[eE]|(\d[.,]?){16}")
"""Before version 3.1, pandas' quick parser may round such a number wrongly."""


class _IrregularError(Exception):
    pass


def columns(
    text: Text, body: Body, positions: Sequence[int], options: ReadOptions
) -> list[Column] | None:
    first, model = body.head[0]
    last = text.content[-10_000:].strip().rpartition(b"\n")[2].decode(errors="replace")
    if body.head[-1][0] < HEAD_LINES or not 0 <= len(model) - len(body.names) <= 1:
        return None
    if find_summary(last.replace('"', "").split(body.grid.separator)):
        return None
    check_size(text.place, n_cells=text.n_lines * len(positions))
    try:
        widths, cells = _read(text, body, positions, options)
    except _IrregularError:
        return None
    rows = np.flatnonzero(widths)
    if len(cells[0]) != len(rows) or (widths[rows[:-1]] != len(model)).any():
        return None

    lines = first + rows
    pairs = zip(positions, cells, strict=True)
    found = [Column(text.place, body.names[i], own, lines) for i, own in pairs]
    if found[0].empty.any() and np.all([column.empty for column in found], axis=0).any():
        return None  # perhaps a row of separators alone
    n = body.count_whole_rows(lines, widths[rows])
    return [column[:n] for column in found]


def _read(
    text: Text, body: Body, positions: Sequence[int], options: ReadOptions
) -> tuple[Integers, list[Any]]:
    """As numbers where the first rows are numbers and all others agree, and otherwise as text."""
    heads = {i: [row[i].strip() for _, row in body.head if i < len(row)] for i in positions}
    numeric = [
        i for i, own in heads.items() if {*map(kind_of, own)} <= {CellKind.NUMBER, CellKind.MISSING}
    ]

    def read_all(numeric: list[int], **settings: Any) -> tuple[Integers, list[Any]]:
        def read(block: slice) -> tuple[Integers, list[Any]]:
            data = text.content[block]
            return _check(data, body), _parse(data, body, positions, numeric, settings)

        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
            widths, parts = zip(*pool.map(read, _blocks(text, body.head[0][0])), strict=True)
        return np.concatenate(widths), [np.concatenate(own) for own in zip(*parts, strict=True)]

    with suppress(ValueError, CommandError):
        samples = [
            Column("", "", np.array(heads[i], object), np.arange(HEAD_LINES)) for i in numeric
        ]
        mark = options.decimal or find_decimal_mark(samples, body.grid.separator)
        exact = any(_LONG.search(cell) for i in numeric for cell in heads[i])
        widths, cells = read_all(
            numeric, decimal=mark, float_precision="round_trip" if exact else None
        )
        missing = (np.isnan(own).mean() for own in cells if own.dtype != object)
        if max(missing, default=0) <= (0 if options.hold else _SPARSE):
            return widths, cells
    try:
        return read_all([])
    except ValueError:
        raise _IrregularError from None


def _blocks(text: Text, first_line: int) -> Iterator[slice]:
    start = 0
    for _ in range(first_line - 1):
        start = text.content.index(b"\n", start) + 1
    while start < len(text.content):
        stop = text.content.find(b"\n", start + _BLOCK) + 1 or len(text.content)
        yield slice(start, stop)
        start = stop


def _check(data: bytes, body: Body) -> Integers:
    """The number of cells on each line, with 0 for a line that has no separator."""
    separator, width = body.grid.separator or SPACES, len(body.head[0][1])
    name = max(body.header[0], key=len).strip().encode() if body.header else b""
    comments = (mark for mark in (b"#", b"%", b"//") if mark[:1] in data)
    if any(data.startswith(mark) or b"\n" + mark in data for mark in comments):
        raise _IrregularError
    if b"\0" in data or (name and name[:1] in data and name in data):  # the names come again
        raise _IrregularError

    letters = np.frombuffer(data, np.uint8)
    ends = letters == ord("\n")
    if separator == SPACES:
        gap = letters <= ord(" ")
        cuts = np.append(gap[1:] > gap[:-1], False)  # the ends of words
    else:
        cuts = letters == ord(separator)
    if b'"' in data:
        quoted = np.logical_xor.accumulate(letters == ord('"'))
        if (quoted & ends).any():
            raise _IrregularError
        cuts &= ~quoted
    counts = np.diff(np.flatnonzero(ends[np.flatnonzero(cuts | ends)]), prepend=-1) - 1
    counts = counts if separator == SPACES else counts + (counts > 0)
    # A cell beyond the names must be the empty one that a trailing separator leaves.
    beyond = np.sum(counts > len(body.names))
    if counts.max() > width or (beyond and data.count(f"{separator}\n".encode()) < beyond):
        raise _IrregularError
    return counts


def _parse(
    data: bytes, body: Body, positions: Sequence[int], numeric: list[int], settings: dict[str, Any]
) -> list[Any]:
    separator = body.grid.separator
    frame = pd.read_csv(
        io.BytesIO(data),
        sep=r"\s+" if separator == SPACES else separator,
        header=None,
        usecols=sorted(set(positions)),
        dtype={i: float if i in numeric else object for i in positions},
        na_values=dict.fromkeys(numeric, _NO_VALUE),
        keep_default_na=False,
        skipinitialspace=b" " in data and f"{separator} ".encode() in data,  # it is slow
        encoding_errors="replace",
        low_memory=False,
        **settings,
    )
    return [
        frame[i].to_numpy() if i in numeric else _STRIP(frame[i].to_numpy(na_value=""))
        for i in positions
    ]
