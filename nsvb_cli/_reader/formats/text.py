"""Text split by commas, semicolons, tabs, bars or spaces.

It goes through `csv`, because ``pandas.read_csv`` tells neither the line that a row came from nor
how many cells it had, and every message about a log needs one or the other.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise, product

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.formats import quick
from nsvb_cli._reader.formats.decoding import GUESSED_ENCODING, Text, decode
from nsvb_cli._reader.formats.grid import SPACES, Body, Grid, Row
from nsvb_cli._reader.formats.header import find_body
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.options import ReadOptions, advice
from nsvb_cli._reader.table import Column, LogTable

_QUOTED_NAMES = re.compile(rb'(?:"[^"\n]*"[ \t;])*"[^"\n]*"\n')
_WORD = r"""\S+(?: [(\[][^()\[\]]*[)\]]| [AP]M\b)?"""  # with its unit, or its half of the day
_WORDS = re.compile(rf'"([^"]*)"|({_WORD})')
_WORDS_AND_STAMPS = re.compile(rf'"([^"]*)"|((?:\d{{1,4}}[-/.]\w+[-/.]\d+ (?=\d+:))?{_WORD})')


def recognises(source: Source) -> bool:
    """Whatever is of no other format is tried as text."""
    return True


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    text = decode(source, options.encoding)
    if len(re.findall(b"[\0-\x08]", text.content[:1000])) > 2:
        raise CommandError(
            f"{text.place} is neither text nor a known format. Make a CSV with its own program."
        )
    grid = partial(Grid, text.place, quoted=bool(_QUOTED_NAMES.match(text.content)))
    grids = [grid(partial(split_at, text, mark), mark) for mark in "\t;,|"]
    for words, wide in product((_WORDS, _WORDS_AND_STAMPS), (False, True)):
        grids.append(grid(partial(_split_at_spaces, text, words, wide), SPACES))
    body = find_body(grids, wanted, options)

    def columns(positions: Sequence[int]) -> list[Column]:
        if body.grid.separator == "," and options.decimal != ".":
            _refuse_decimal_commas(body, positions)
        foreign = [body.names[i] for i in positions if not body.names[i].isascii()]
        if foreign and text.guessed:
            warn(
                f"{text.place} is not UTF-8 and was read as {GUESSED_ENCODING}. If the name "
                f"{foreign[0]!r} looks wrong, " + advice("give {encoding}.")
            )
        return quick.columns(text, body, positions, options) or body.columns(positions)

    if text.guessed and body.header:
        hint = advice("If these look wrong, name the file's code page with {encoding}.")
        return body.table(columns=columns, hint=hint)
    return body.table(columns=columns)


def split_at(text: Text, separator: str) -> Iterator[Row]:
    reader = csv.reader(text.lines(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quoted cell may hold a line break, but not what looks like a whole row.
            spans_lines = reader.line_num > line
            if spans_lines and any(cell.count(separator) >= len(cells) - 1 > 0 for cell in cells):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise CommandError(
            f"{text.place}, line {line}: a cell does not end. Look for a quote that is not closed."
        ) from None


def _split_at_spaces(text: Text, words: re.Pattern[str], wide: bool) -> Iterator[Row]:
    """With ``wide``, names may hold single spaces, and two or more stand between them."""
    for line, content in enumerate(text.lines(), 1):
        if wide and not content.lstrip()[:1].isdigit():
            names = re.split(r"\s{2,}|\t", content.strip())
            if len(names) > 1 and not any(re.match(r"[-+.]?\d", name) for name in names):
                yield line, names
                continue
        yield line, [quoted or word for quoted, word in words.findall(content)]


def _refuse_decimal_commas(body: Body, positions: Sequence[int]) -> None:
    """``-20,027`` may pass for two whole numbers, but a whole number has no leading zero.

    Counters, clocks and smooth signals that are padded with zeros are let through.
    """
    if any("." in cell for _, row in body.head for cell in row):
        return
    rows = [(line, [cell.strip() for cell in row]) for line, row in body.head]
    for i in range(1, min(max(positions) + 2, len(body.names))):
        pairs = [(line, row[i - 1], row[i]) for line, row in rows if i < len(row) and row[i]]
        number = re.compile(r"[-+]?(0|[1-9]\d*),\d{1,15}", re.ASCII)
        if not all(number.fullmatch(f"{whole},{part}") for _, whole, part in pairs):
            continue
        padded = [pair for pair in pairs if pair[2][0] == "0" and len(pair[2]) > 1]
        parts = [int(part) for *_, part in pairs]
        counts = len(parts) > 5 and all(a < b for a, b in pairwise(parts))
        smooth = i in positions and len(parts) > 5 and np.std(np.diff(parts)) <= np.std(parts)
        if padded and not (counts or smooth):
            line, whole, part = padded[0]
            raise CommandError(
                f"{body.grid.place}, line {line}: '{whole},{part}' may be one number with a "
                f"decimal comma, and not {body.names[i - 1]!r} and {body.names[i]!r}. If it is, "
                "export the log with decimal points or semicolons. "
                + advice("If not, give {decimal:.}")
            )
