"""Lines of ``name=value`` or ``name:value``, as firmware prints them.

A line may begin with a time stamp and a label, as in ``12:00:01.250 -> imu: x=1, y=2``.
"""

import re
from collections.abc import Sequence

from nsvb_cli._reader.cells import STAMP, CellKind, kind_of
from nsvb_cli._reader.clock import names_time
from nsvb_cli._reader.formats.decoding import decode
from nsvb_cli._reader.formats.records import Record, are_records, tabulate
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.names import numbered, shortest, split_unit, tidy
from nsvb_cli._reader.numbers import find_unit
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

STAMP_KEY = "time stamp"
_LONGEST = 10_000
_LABELLED = "\n"

_WORD = r"[^\W\d][\w./%°-]{0,60}+"
_UNIT = r"(?: ?[(\[][^()\[\]=:]{1,20}[)\]])?"
_NAME = re.compile(
    # A name has several words only where a mark, a tab or two spaces stand before it.
    rf"(?:(?:^|[,;|\t] ?|  )({_WORD}(?: [\w./%°-]{{1,60}}+){{0,4}}{_UNIT})"
    rf"|(?<=\s)({_WORD}{_UNIT})) {{0,20}}+([=:])\s*+"
)
_FURTHER_CELL = re.compile(r"[,;|\s][-+]?\d")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_STAMPED = re.compile(
    r"\[ *(?P<boxed>\d[^\]]{0,40})\]:?|[EWIDV] \((?P<ms>\d+)\)"
    r"|(?P<bare>(?:[\d./-]{8,10}[ T])?\d+:\d\d[\d:.,+Z-]*?\d?Z?)(?: -?>| [-|]|[:,;])?(?=\s)"
)
_LEVEL = re.compile(r"(?i)[\[<]?(?:debug|dbg|info?|warn(?:ing)?|wrn)(?:[\]>]:?|:|(?= +[^\s=:]))\s*")
_LABEL = re.compile(r"\[([^\[\]]{1,40})\]:?\s*|([^=:]{1,40}) ->\s*")
_COUNT = re.compile(r"(\d+(?:\.\d+)?)[,;:]?\s+")


def recognises(source: Source) -> bool:
    return are_records(source, _parse_strictly)


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    return tabulate(decode(source, options.encoding), _parse, _name)


def split_stamp(line: str) -> tuple[str, str]:
    """The time that a terminal or a logging library put before a line, and the rest."""
    found = _STAMPED.match(line)
    stamp = found and (found["boxed"] or found["bare"] or f"{found['ms']} ms").strip()
    if found and stamp and (found["ms"] or kind_of(stamp) in {CellKind.NUMBER, CellKind.STAMP}):
        return stamp, line[found.end() :].lstrip()
    return "", line


def _name(keys: list[str]) -> tuple[list[str], list[str]]:
    """A name that comes under several labels becomes ``label.name``.

    One with no label answers to its last word too, as the words before may be a label after all.
    """
    short = [tidy(key.rpartition(_LABELLED)[2]) for key in keys]
    names, aliases = shortest(short, [tidy(key.replace(_LABELLED, ".")) for key in keys])
    pairs = zip(names, aliases, strict=True)
    return names, [b if a != b else split_unit(a).quantity.rpartition(" ")[2] for a, b in pairs]


def _parse_strictly(line: str) -> list[Record]:
    """A table's row may begin like a pair, with a tag such as ``ns=2;s=Flow`` or with a date."""
    records, start = _parse(line), STAMP.match(line)
    dated = start and start["date"] and line[:1].isalpha()
    cells = (cell for record in records for cell in record.values())
    return [] if dated or any(map(_holds_cells, cells)) else records


def _holds_cells(value: str) -> bool:
    single = STAMP.fullmatch(value) or value.startswith(("(", "["))
    return not single and bool(_FURTHER_CELL.search(re.sub(r"^([-+]?\d+),", r"\1.", value)))


def _parse(line: str) -> list[Record]:
    if len(line) > _LONGEST or ("=" not in line and ":" not in line):
        return []
    record, label, line = _split_prefix(_COLOUR.sub("", line).strip().removeprefix(">"))
    before, *parts = _NAME.split(line)
    if before:
        return []
    n_prefixed = len(record)
    for long, short, mark, value in zip(*(parts[k::4] for k in range(4)), strict=True):
        name, value = long or short, value.rstrip(",;| \t").strip('"')
        if mark == ":" and not value:
            label = name
            continue
        if name.endswith(" t"):  # as in DATA t=5
            name = "t"
        key = f"{label}{_LABELLED}{name}" if label and not names_time(name) else name
        if key in record:
            return []  # two lines have run into one
        record[key] = value
    return [record] if any(map(_is_value, list(record.values())[n_prefixed:])) else []


def _split_prefix(line: str) -> tuple[Record, str, str]:
    """A stamp or a bare number as the start of a record, the line's label, and the rest."""
    stamp, line = split_stamp(line)
    record, label = {STAMP_KEY: stamp} if stamp else {}, ""
    if found := _COUNT.match(line):
        record[numbered(1)[0]], line = found[1], line[found.end() :]
    if found := _LEVEL.match(line):
        line = line[found.end() :]
    if found := _LABEL.match(line):
        label, line = found[1] or found[2], line[found.end() :]
    return record, label, line


def _is_value(cell: str) -> bool:
    number = cell[:1].isdigit() or bool(find_unit(cell))
    return number or (bool(cell) and kind_of(cell) is not CellKind.WORD)
