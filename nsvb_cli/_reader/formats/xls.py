"""Excel's older xls, through xlrd."""

import datetime
import io
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from nsvb_cli._reader.formats.sheets import locked, read_sheets
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

_YEAR = 366


def recognises(source: Source) -> bool:
    return source.start.startswith(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    if "EncryptedPackage".encode("utf-16-le") in source.content:
        raise locked(source)
    xlrd = source.library("xlrd")
    with source.reading("an xls workbook"):
        settings = {"logfile": io.StringIO(), "ragged_rows": True, "on_demand": True}
        try:
            book = xlrd.open_workbook(file_contents=source.content, **settings)
        except xlrd.XLRDError as error:
            raise (locked(source) if "encrypted" in str(error) else error) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value < _YEAR:
            return datetime.timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    def rows(title: str) -> Iterator[list[Any]]:
        sheet = book.sheet_by_name(title)
        book.unload_sheet(title)  # so that only one is in memory at a time
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    sheets = {title: partial(rows, title) for title in book.sheet_names()}
    return read_sheets(source, sheets, wanted, options)
