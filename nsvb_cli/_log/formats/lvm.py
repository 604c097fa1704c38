"""LabVIEW's measurement files: text, with a header for the file and one for each segment."""

from collections.abc import Iterator, Sequence

from nsvb_cli._log.formats.decoding import Text, decode
from nsvb_cli._log.formats.grid import Grid, Row
from nsvb_cli._log.formats.header import find_body
from nsvb_cli._log.formats.source import Source
from nsvb_cli._log.formats.text import split_at
from nsvb_cli._log.options import ReadOptions
from nsvb_cli._log.table import Table

_MARK = b"LabVIEW Measurement"
_TIME = "time (s)"


def recognises(source: Source) -> bool:
    return source.content.removeprefix(b"\xef\xbb\xbf").startswith(_MARK)


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> Table:
    text = decode(source, options.encoding)
    separator = "," if text.content[len(_MARK) :].startswith(b",") else "\t"
    comma = b"\nDecimal_Separator\t," in text.content[:2000]

    def rows() -> Iterator[Row]:
        with source.reading("a LabVIEW measurement file"):
            yield from _rows(text, separator, "," if comma else ".")

    grid = Grid(source.place, rows)  # with no separator, as a row may lack its comment
    return find_body([grid], wanted, options).table(decimal="," if comma else ".")


def _rows(text: Text, separator: str, decimal: str) -> Iterator[Row]:
    """The names and the data. Where the first column is empty, it gets X0 + k Delta_X."""
    header: dict[str, str] = {}
    names: list[str] = []
    in_header, in_special, k, time = True, False, 0, 0.0
    for line, row in split_at(text, separator):
        key = row[0] if row else ""
        if key.endswith("_Special***"):
            in_special = key.startswith("***Start")
        elif in_special or not "".join(row).strip():
            continue
        elif key == "X_Value":
            # Further time columns, one for each channel, repeat the first.
            names = [_TIME, *("" if name == "X_Value" else name for name in row[1:])]
            in_header, k = False, 0
            if not time or float(header.get("X0", 0)) <= time:  # it does not go on from the last
                yield line, names
        elif in_header or key[:1].isalpha():
            in_header = True
            header[key] = next(filter(None, row[1:]), "").replace(",", ".")
        elif key:
            yield line, row
        else:
            time = float(header.get("X0", 0)) + k * float(header["Delta_X"])
            k += 1
            yield line, [repr(time).replace(".", decimal), *row[1:]]
