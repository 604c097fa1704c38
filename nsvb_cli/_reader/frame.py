"""The reader for Python: a log as one DataFrame."""

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nsvb_cli._errors import CommandError, collect_warnings
from nsvb_cli._reader.bad_values import find_quality, names_quality
from nsvb_cli._reader.contents import find_numeric
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.reader import Log, find_table, read_logs
from nsvb_cli._reader.signals import guess_time
from nsvb_sklearn import DataWarning, Message

File = str | os.PathLike[str]
Names = str | int | Sequence[str | int]

_LEVELS = ["run", "time"]


def read_log(
    path: File | Sequence[File],
    inputs: Names = (),
    outputs: Names = (),
    *,
    time: str | int | None = None,
    sample_time: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    timezone: str | None = None,
    hold: bool | None = None,
    quality: str | None = None,
) -> pd.DataFrame:
    """Read a plant's log in any form that ``nsvb fit`` reads, as evenly sampled numbers.

    Parameters
    ----------
    path : path, or list of paths
        Each file is a run of its own.
    inputs, outputs : names or numbers from 1, default=()
        The columns to read. With neither, all that hold numbers or switches are read, and
        resampling treats them as outputs.
    time : str, default=None
        The time column, perhaps with its unit, as in ``"t (ms)"``. Or ``"none"``.
    sample_time : float, default=None
        Seconds to resample to or, without a time column, between the rows.
    decimal : {".", ","}, default=None
        The decimal mark, where the file leaves it open.
    encoding : str, default=None
        The code page of a text file.
    sheet : str, default=None
        The sheet of a workbook, the group of an MDF or TDMS file, or the file within a zip.
    missing : codes, default=()
        What the logger writes in place of a reading, such as -999.
    timezone : str, default=None
        The place whose local time the log keeps, as in ``"Europe/Berlin"``. Or ``"none"``.
    hold : bool, default=None
        Whether an empty cell means that the value did not change.
    quality : str, default=None
        The column that says whether a value is good. Or ``"none"``.

    Returns
    -------
    DataFrame of shape (rows, signals)
        The inputs and then the outputs under the file's own names, with NaN for what is missing.
        Its index has the levels ``run`` and ``time``, by which ``fit`` knows the gaps. The time is
        in seconds from the file's first row, or counts rows if the file has none.
        ``attrs["sample_time"]`` is in seconds, or None.

    Raises
    ------
    ValueError
        With the line and the cause, and the keyword that settles an ambiguous file. Whatever is
        assumed or left out gives a `DataWarning`.
    """
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(each) for each in path]
    if not paths:
        raise ValueError("read_log needs at least one file.")
    given, said = None if time is None else str(time), list[str]()
    try:
        with collect_warnings(said, wording=Message):
            codes = _texts(missing)
            options = ReadOptions(
                given, sample_time, decimal, encoding, sheet, codes, timezone, hold, quality
            )
            chosen = _texts(inputs), _texts(outputs)
            chosen = chosen if any(chosen) else ([], _all_signals(paths[0], options))
            log = read_logs(paths, *chosen, options)
    except CommandError as error:
        raise ValueError(Message(error.message)) from None
    for message in said:
        warnings.warn(message, DataWarning, stacklevel=2)

    frame = pd.concat([log.u, log.y], axis=1).set_axis(_index(log))
    frame.attrs["sample_time"] = log.sample_time
    return frame


def _index(log: Log) -> pd.MultiIndex:
    runs = log.origin["run"].to_numpy()
    places = max(9, 3 - math.floor(math.log10(log.sample_time or 1)))
    times = pd.Index(log.origin["time"].round(places)) if log.sample_time else log.origin.index
    if not (times[1:] > times[:-1]).all():
        return pd.MultiIndex.from_arrays([runs, times], names=_LEVELS)
    # This spares the search for times that repeat, which takes as long as the parsing.
    levels, codes = [range(runs[-1] + 1), times], [runs, np.arange(len(times), dtype=np.int32)]
    return pd.MultiIndex(levels, codes, names=_LEVELS, verify_integrity=False)


def _texts(given: Any) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(each) for each in (given if several else [given])]


def _all_signals(path: Path, options: ReadOptions) -> list[str]:
    table = find_table(path, [], options)
    numeric = find_numeric(table, guess_time(table, [], options) or options)
    signals = [i for i in numeric if not names_quality(table.names[i])]
    flags = {i for own in find_quality(table, signals, options.quality) for i in own}
    flags = {i for i in flags if table.samples[i] in {"0", "1", "192"}}
    if not (names := [table.names[i] for i in numeric if i not in flags]):
        raise CommandError(f"{table.place} has no column of numbers besides the time.")
    return names
