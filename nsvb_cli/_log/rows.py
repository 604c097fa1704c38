"""A file as numbered rows of text cells.

Text goes through `csv`, because ``pandas.read_csv`` tells neither the line that a row came from
nor how many cells it had, and every message about a log needs one or the other.
"""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from nsvb_cli._errors import CommandError
from nsvb_cli._log.options import ReadOptions

MAX_BYTES = 500_000_000
MAX_LINES = 5_000_000
HEAD_LINES = 200
"""The column names must be within this many lines of the top."""

_LONGEST = 1_000_000
SPACES = " "
GUESSED_ENCODING = "cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WORD = r"""\S+(?: [(\[][^()\[\]]*[)\]]| [AP]M\b)?"""  # with its unit, or its half of the day
_WORDS = re.compile(rf'"([^"]*)"|({_WORD})')
_WORDS_AND_STAMPS = re.compile(rf'"([^"]*)"|((?:\d{{1,4}}[-/.]\w+[-/.]\d+ (?=\d+:))?{_WORD})')

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet, which has no ``separator``, or text cut at one."""

    place: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    encoding_guessed: bool = False


def open_grids(path: Path, options: ReadOptions) -> list[Grid]:
    """Every way to see the file, the likeliest first."""
    content = _read(path)
    if content.startswith(b"PK\x03\x04"):
        return _sheets(path, content, options)
    encoding = _find_encoding(path, content, options.encoding)
    guessed = encoding == GUESSED_ENCODING and options.encoding is None

    def lines() -> Iterator[str]:
        # A damaged byte becomes U+FFFD, which no number column accepts.
        return io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace", newline="")

    splitters = {mark: partial(_split_at, path, lines, mark) for mark in "\t;,|"}
    grids = [Grid(str(path), rows, mark, guessed) for mark, rows in splitters.items()]
    for words, wide in product((_WORDS, _WORDS_AND_STAMPS), (False, True)):
        rows = partial(_split_at_spaces, lines, words, wide)
        grids.append(Grid(str(path), rows, SPACES, guessed))
    return grids


def _read(path: Path) -> bytes:
    try:
        _check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror}.") from None
    _check_size(path, len(content))
    if not content.strip():
        raise CommandError(f"{path} is empty.")
    return content


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise CommandError(
            f"{path} holds more than the limit of {MAX_BYTES // 10**6} MB. Export fewer columns, "
            "or split it into several files."
        )


def _find_encoding(path: Path, content: bytes, given: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or given or _guess_encoding(content)
    try:
        start = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace").read(_LONGEST)
        breaks = [end.encode(encoding).removeprefix("".encode(encoding)) for end in "\n\r"]
    except (LookupError, UnicodeError):
        raise CommandError(f"Cannot read {path} with --encoding {given!r}.") from None
    if len(re.findall("[\0-\x08]", start[:1000])) > 2:
        raise CommandError(f"{path} is neither text nor xlsx. Unpack it, or save it as CSV.")
    if len(start) == _LONGEST and "\n" not in start:
        raise CommandError(f"{path} is not a table: its first line passes {_LONGEST:,} characters.")
    if max(map(content.count, breaks)) > MAX_LINES:
        raise CommandError(
            f"{path} has more than the limit of {MAX_LINES:,} lines. Split it into several files."
        )
    return encoding


def _guess_encoding(content: bytes) -> str:
    for name, high_bytes in {"utf-16-le": content[1:400:2], "utf-16-be": content[:400:2]}.items():
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return name
    if content.isascii():
        return "utf-8"
    # Text in a code page is seldom valid UTF-8 by chance, while UTF-8 may have a stray byte.
    text = content.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - damaged
    return "utf-8" if sound >= damaged else GUESSED_ENCODING


def _split_at(path: Path, lines: Callable[[], Iterator[str]], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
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
            f"{path}, line {line}: a cell does not end. Look for a quote that is never closed."
        ) from None


def _split_at_spaces(
    lines: Callable[[], Iterator[str]], words: re.Pattern[str], wide: bool
) -> Iterator[Row]:
    """With ``wide``, names may hold single spaces, and two or more stand between them."""
    for line, text in enumerate(lines(), 1):
        if wide and line <= HEAD_LINES:
            names = re.split(r"\s{2,}|\t", text.strip())
            if len(names) > 1 and not any(re.match(r"[-+.]?\d", name) for name in names):
                yield line, names
                continue
        yield line, [quoted or word for quoted, word in words.findall(text)]


def _sheets(path: Path, content: bytes, options: ReadOptions) -> list[Grid]:
    import openpyxl

    with _workbook_errors(path), warnings.catch_warnings(action="ignore"):  # of styles, not data
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_size(path, sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the rows
        with _workbook_errors(path):
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield line, [_as_text(value, options.decimal or ".") for value in values]

    sheets = [sheet for sheet in book.worksheets if options.sheet in {None, sheet.title}]
    if not sheets:
        raise CommandError(f"{path} has no sheet {options.sheet!r}. It has {book.sheetnames}.")
    return [Grid(f"{path}, sheet {sheet.title!r}", partial(rows, sheet)) for sheet in sheets]


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except CommandError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise CommandError(
            f"{path} is damaged or is not an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None


def _as_text(value: object, decimal: str) -> str:
    match value:
        case None:
            return ""
        case float():
            return repr(value).replace(".", decimal)
        case datetime.timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
        case _:
            return str(value)
