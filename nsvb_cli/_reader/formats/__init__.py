"""From a file of any format to a `LogTable`.

A format is a module with ``recognises(source)`` and ``read(source, wanted, options)``, and an entry
in `FORMATS`. `packed` opens archives first, and `foreign` names what is known and not read.

- Rows of cells give a `grid` to `header`, which finds the names. `quick` is the short cut for a
  long, regular text file.
- Lines that name their values give `records`, named matrices `arrays`, and groups `channels`.
  `mdf_blocks` measures what an MDF file unpacks to.
"""

from collections.abc import Sequence
from pathlib import Path

from nsvb_cli._errors import CommandError, collect_warnings, warn
from nsvb_cli._reader.formats import (
    foreign,
    json_lines,
    lvm,
    matlab,
    matlab_hdf5,
    mdf,
    ods,
    pairs,
    parquet,
    tdms,
    text,
    xls,
    xlsb,
    xlsx,
)
from nsvb_cli._reader.formats.packed import unpack
from nsvb_cli._reader.formats.source import Source, read_file
from nsvb_cli._reader.options import ReadOptions, advice
from nsvb_cli._reader.table import LogTable
from nsvb_sklearn import Message

FORMATS = (
    *(xlsb, xlsx, ods, xls, parquet, mdf, tdms, matlab_hdf5, matlab),
    *(lvm, json_lines, pairs, foreign, text),
)


def open_table(path: Path, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    """The table that has the ``wanted`` columns, or else the likeliest."""
    sources = unpack(read_file(path), options.sheet)
    if len(sources) == 1:
        return _read(sources[0], wanted, options)

    fitting = []
    for source in sources:
        said: list[str] = []
        try:
            with collect_warnings(said, wording=Message):
                table = _read(source, wanted, options)
        except CommandError:
            continue
        if all(map(table.search, wanted)):
            fitting.append((source, table, said))
    if len(fitting) != 1:
        members = ", ".join(repr(source.member) for source in [f[0] for f in fitting] or sources)
        which = "Several" if fitting else "None"
        raise CommandError(
            f"{which} of the files in {path} have the columns: {members}. "
            + advice("Name one with {sheet}.")
        )
    _, table, said = fitting[0]
    for message in said:
        warn(message)
    return table


def _read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    if not source.start or (source.start.isspace() and source.content.isspace()):
        raise CommandError(f"{source.place} is empty.")
    return next(form for form in FORMATS if form.recognises(source)).read(source, wanted, options)
