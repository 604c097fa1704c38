"""What the workbook formats share: sheets of typed cells, as grids of text."""

import datetime
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats.grid import Grid, Row
from nsvb_cli._reader.formats.header import find_body
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import check_size
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

CELL_BYTES = 32
"""What a cell takes in python-calamine, empty or not."""

Sheet = Callable[[], Iterable[Sequence[Any]]]


def locked(source: Source) -> CommandError:
    return CommandError(f"{source.place} is locked with a password. Save it without one.")


def read_sheets(
    source: Source, sheets: Mapping[str, Sheet], wanted: Sequence[str], options: ReadOptions
) -> LogTable:
    def rows(sheet: Sheet) -> Iterator[Row]:
        n_cells = 0
        with source.reading("a workbook"):
            for line, row in enumerate(sheet(), 1):
                n_cells += len(row)
                if not line % 64:
                    check_size(source.place, n_lines=line, n_cells=n_cells)
                yield line, ["" if x is None else _as_text(x, options.decimal) for x in row]

    chosen = source.part(options.sheet)
    titles = [title for title in sheets if chosen in {None, title}]
    if not sheets:
        raise CommandError(f"{source.place} has no sheet of cells.")
    if not titles:
        raise CommandError(f"{source.place} has no sheet {chosen!r}. It has {list(sheets)}.")
    grids = [Grid(f"{source.place}, sheet {t!r}", partial(rows, sheets[t])) for t in titles]
    return find_body(grids, wanted, options).table()


def _as_text(value: object, decimal: str | None) -> str:
    match value:
        case float():
            return repr(value).removesuffix(".0").replace(".", decimal or ".")
        case datetime.timedelta():
            minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        case _:
            return str(value)
