"""Excel's xlsx and xlsm, through openpyxl."""

import datetime
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from nsvb_cli._log.formats.sheets import read_sheets
from nsvb_cli._log.formats.source import Source
from nsvb_cli._log.options import ReadOptions
from nsvb_cli._log.table import Table


def recognises(source: Source) -> bool:
    return "[Content_Types].xml" in source.zipped


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> Table:
    import openpyxl
    from openpyxl.utils.datetime import to_excel

    # Its warnings are of styles, and not of data.
    with source.reading("an xlsx workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(source.open(), read_only=True, data_only=True)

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
