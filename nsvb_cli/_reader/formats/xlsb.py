"""Excel's binary xlsb, through python-calamine."""

import struct
import zipfile
from collections.abc import Sequence
from functools import partial
from typing import Any

from nsvb_cli._reader.formats.sheets import CELL_BYTES, read_sheets
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import check_size
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

_ROW, _CELLS = 0, range(2, 12)


def recognises(source: Source) -> bool:
    return "xl/workbook.bin" in source.zipped


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    calamine = source.library("python_calamine")
    with source.reading("an xlsb workbook"), zipfile.ZipFile(source.buffer()) as archive:
        for name in source.zipped:
            if name.startswith("xl/worksheets/") and name.count("/") == 2 and name.endswith(".bin"):
                height, width = _extent(archive.read(name))
                check_size(source.place, n_bytes=CELL_BYTES * height * width)
        book = calamine.load_workbook(source.buffer())

    def rows(title: str) -> list[list[Any]]:
        return book.get_sheet_by_name(title).to_python(skip_empty_area=False)

    titles = [
        own.name for own in book.sheets_metadata if own.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    return read_sheets(source, {title: partial(rows, title) for title in titles}, wanted, options)


def _extent(sheet: bytes) -> tuple[int, int]:
    """The library makes room for every cell up to the last, however few the sheet holds."""
    start = row = height = width = 0
    while start < len(sheet):
        kind, start = _read_count(sheet, start)
        size, start = _read_count(sheet, start)
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", sheet, start)
        elif kind in _CELLS:
            (column,) = struct.unpack_from("<I", sheet, start)
            height, width = max(height, row + 1), max(width, column + 1)
        start += size
    return height, width


def _read_count(sheet: bytes, start: int) -> tuple[int, int]:
    """It has seven bits in each of up to four bytes, and the eighth says that more follow."""
    count = 0
    for k in range(4):
        count |= (sheet[start + k] & 0x7F) << 7 * k
        if sheet[start + k] < 0x80:
            break
    return count, start + k + 1
