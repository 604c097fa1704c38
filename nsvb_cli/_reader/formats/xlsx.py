"""Excel's xlsx and xlsm, through openpyxl."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from nsvb_cli._reader.formats.sheets import read_sheets
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

_TYPES, _STYLES = "[Content_Types].xml", "xl/styles.xml"
_STRICT, _USUAL = b'"http://purl.oclc.org/ooxml/', b'"http://schemas.openxmlformats.org/'
_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
}


def recognises(source: Source) -> bool:
    """Other programs' documents have such a list of types too."""
    if _TYPES not in source.zipped:
        return False
    with source.reading("an xlsx workbook"), zipfile.ZipFile(source.buffer()) as archive:
        return bool(re.search(rb"spreadsheetml|ms-excel", archive.read(_TYPES)))


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    import openpyxl
    from openpyxl.utils.datetime import to_excel

    # Its warnings are of styles, and not of data.
    with source.reading("an xlsx workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(_as_usual(source), read_only=True, data_only=True)

    def restored(cell: Any) -> Any:
        """A time past 24:00 comes as a date in the workbook's first year."""
        if type(cell) is datetime.datetime and cell.year <= book.epoch.year + 1:
            return datetime.timedelta(days=to_excel(cell, book.epoch))
        return cell

    def rows(sheet: Any) -> Iterator[list[Any]]:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the rows
        for row in sheet.iter_rows(values_only=True):
            yield [cell and restored(cell) for cell in row]

    sheets = {sheet.title: partial(rows, sheet) for sheet in book.worksheets}
    return read_sheets(source, sheets, wanted, options)


def _as_usual(source: Source) -> io.BytesIO:
    """The library knows only Excel's usual namespaces and paths.

    A Strict workbook has namespaces of its own, some programs write paths with backslashes, and
    without the styles a date would pass for a number.
    """
    paths = {name: name.replace("\\", "/") for name in source.zipped}
    if _STYLES not in paths.values():
        paths |= {name: _STYLES for name in paths if name.lower().endswith("styles.xml")}
    with zipfile.ZipFile(source.buffer()) as archive:
        is_strict = any(_STRICT in archive.read(name) for name in paths if name.endswith(".rels"))
        if not is_strict and list(paths) == list(paths.values()):
            return source.buffer()
        with zipfile.ZipFile(converted := io.BytesIO(), "w") as copy:
            for path, name in {path: name for name, path in paths.items()}.items():
                content = archive.read(name)
                for strict, usual in _NAMESPACES.items():
                    content = content.replace(_STRICT + strict, _USUAL + usual)
                copy.writestr(path, content)
    return converted
