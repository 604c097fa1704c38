"""OpenDocument spreadsheets, through python-calamine."""

import datetime
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from xml.parsers import expat

from nsvb_cli._reader.formats.sheets import CELL_BYTES, locked, read_sheets
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import check_size
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

_MANIFEST = "META-INF/manifest.xml"


def recognises(source: Source) -> bool:
    return {"mimetype", "content.xml"} <= set(source.zipped)


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    calamine = source.library("python_calamine")
    with source.reading("an ods spreadsheet"):
        if _is_encrypted(source):
            raise locked(source)
        _Extent(source.place).check(source)
        book = calamine.load_workbook(source.buffer())

    def rows(title: str) -> Iterator[list[Any]]:
        for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False):
            yield [_restored(cell) for cell in row]

    sheets = {title: partial(rows, title) for title in book.sheet_names}
    return read_sheets(source, sheets, wanted, options)


def _is_encrypted(source: Source) -> bool:
    with zipfile.ZipFile(source.buffer()) as archive:
        return _MANIFEST in source.zipped and b":encryption-data" in archive.read(_MANIFEST)


def _restored(cell: Any) -> Any:
    """A time past 24:00 comes as the text in which the file holds it."""
    if type(cell) is str and (found := re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", cell)):
        hours, minutes, seconds = map(float, found.groups())
        return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return cell


@dataclass
class _Extent:
    """A few bytes can repeat a cell a billion times, and the library would unpack them all."""

    place: str
    n_bytes: int = 0  # of text, and of the sheets before this one
    row: int = 0
    column: int = 0
    rows_repeated: int = 1
    copies: int = 1
    width: int = 0
    height: int = 0

    def check(self, source: Source) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._enter, self._add_text
        with zipfile.ZipFile(source.buffer()) as archive, archive.open("content.xml") as file:
            parser.ParseFile(file)

    def _enter(self, name: str, attributes: dict[str, str]) -> None:
        def count(key: str) -> int:
            return max(int(attributes.get(key, 1)), 1)

        if name == "table:table":
            self.n_bytes += CELL_BYTES * self.width * self.height
            self.row = self.width = self.height = 0
        elif name == "table:table-row":
            self.rows_repeated = count("table:number-rows-repeated")
            self.row, self.column = self.row + self.rows_repeated, 0
        elif name.endswith("table-cell"):
            repeated = count("table:number-columns-repeated")
            self.column, self.copies = self.column + repeated, repeated * self.rows_repeated
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                self.width, self.height = max(self.width, self.column), self.row
                self._grow(len(attributes.get("office:string-value", "")))
                self._grow(len(attributes.get("table:formula", "")))
        elif name == "text:s":
            self._grow(count("text:c"))

    def _add_text(self, text: str) -> None:
        self._grow(len(text))

    def _grow(self, length: int) -> None:
        self.n_bytes += length * self.copies
        n_bytes = self.n_bytes + CELL_BYTES * self.width * self.height
        check_size(self.place, n_bytes=n_bytes, n_lines=self.height)
