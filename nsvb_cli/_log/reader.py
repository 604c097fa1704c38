"""Files in, one `Log` out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._log import clock
from nsvb_cli._log.codes import blank_codes, warn_of_codes
from nsvb_cli._log.names import matches, split_unit
from nsvb_cli._log.numbers import Array, read_numbers
from nsvb_cli._log.options import ReadOptions
from nsvb_cli._log.rows import GUESSED_ENCODING
from nsvb_cli._log.sampling import Samples, same_sample_time, sample_evenly
from nsvb_cli._log.table import Column, Table, find_table, some_lines


@dataclass(frozen=True)
class Span:
    """Some rows of a log, by the lines of the file that they came from."""

    file: str
    first_line: int
    last_line: int
    rows: int

    def __str__(self) -> str:
        return f"{self.file}, lines {self.first_line} to {self.last_line} ({self.rows:,} rows)"


@dataclass(frozen=True, eq=False)
class Log:
    """Evenly sampled rows from one or more files.

    Attributes
    ----------
    u, y : DataFrame
        The inputs and outputs under the files' own names, with NaN for what is missing.
    origin : DataFrame
        Each row's ``file``, its ``line``, its ``time`` in seconds from that file's first row (NaN
        if unknown), and a ``run`` label that changes with the file and at each gap in time.
    sample_time : float or None
        Seconds.
    """

    u: pd.DataFrame
    y: pd.DataFrame
    origin: pd.DataFrame
    sample_time: float | None

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, rows: slice) -> Self:
        tables = self.u.iloc[rows], self.y.iloc[rows], self.origin.iloc[rows]
        return type(self)(*tables, self.sample_time)

    @property
    def record(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
        """The arguments of ``NARX.fit`` and ``NARX.validate``."""
        return self.u, self.y, self.origin["run"]

    def spans(self) -> list[Span]:
        return [
            Span(str(file), int(lines.iloc[0]), int(lines.iloc[-1]), len(lines))
            for file, lines in self.origin.groupby("file", sort=False)["line"]
        ]


def read_logs(
    paths: Sequence[Path],
    inputs: Sequence[str],
    outputs: Sequence[str],
    options: ReadOptions,
    *,
    need_outputs: bool = True,
) -> Log:
    """Read the named columns of each file. Without ``need_outputs``, a file may have none of them.

    Raises `CommandError` for what cannot be read, and warns of whatever is assumed or left out.
    """
    names, n_inputs = [*inputs, *outputs], len(inputs)
    parts: list[Samples] = []
    origins, next_run = [], 0
    for path in paths:
        table = find_table(path, names, options)
        has_outputs = any(matches(split_unit(name)[0], table.names) for name in outputs)
        with_outputs = need_outputs or has_outputs or not inputs
        positions = _find_signals(table, names if with_outputs else names[:n_inputs])
        for k, i in enumerate(positions):  # later files must agree with the first unit stated
            if not parts or (split_unit(table.names[i])[1] and not split_unit(names[k])[1]):
                names[k] = table.names[i]
        part = _read_table(table, positions, n_inputs, options, need_outputs)
        _check_sample_times(paths[0], parts[0] if parts else part, path, part)
        parts.append(part)
        origin = {"file": str(path), "line": part.lines, "time": part.time, "run": part.runs}
        origins.append(pd.DataFrame(origin | {"run": next_run + part.runs}))
        next_run += part.runs[-1] + 1

    signals = pd.concat([pd.DataFrame(part.values) for part in parts], ignore_index=True)
    signals = signals.reindex(columns=range(len(names))).set_axis(names, axis=1)
    u, y = signals.iloc[:, :n_inputs], signals.iloc[:, n_inputs:]
    return Log(u, y, pd.concat(origins, ignore_index=True), parts[0].sample_time)


def _find_signals(table: Table, wanted: Sequence[str]) -> list[int]:
    positions = [table.find(name) for name in wanted]
    for i in positions:
        if positions.count(i) > 1:
            raise CommandError(f"{table.grid.place}: the column {table.names[i]!r} is given twice.")
    foreign = [table.names[i] for i in positions if not table.names[i].isascii()]
    if foreign and table.grid.encoding_guessed:
        warn(
            f"{table.grid.place} is not UTF-8 and was read as {GUESSED_ENCODING}. If the name "
            f"{foreign[0]!r} looks wrong, give --encoding."
        )
    return positions


def _read_table(
    table: Table, positions: list[int], n_inputs: int, options: ReadOptions, need_outputs: bool
) -> Samples:
    columns = table.columns(positions + clock.find_time(table, options.time, positions))
    signals = [blank_codes(column, options.missing) for column in columns[: len(positions)]]
    clocks = columns[len(positions) :]
    timer = clock.join_stamps(*clocks) if len(clocks) == 2 else next(iter(clocks), None)
    counted = [timer] if timer and not clock.holds_stamps(timer) else []
    arrays = read_numbers(signals + counted, options.decimal, table.grid.separator)
    for i, (column, array) in enumerate(zip(signals, arrays, strict=False)):
        _report_missing(column, array, required=i < n_inputs or need_outputs)
        warn_of_codes(column, array)
    values = np.column_stack(arrays[: len(signals)])

    if timer is None:
        return _untimed(signals[0], values, options.sample_time)
    if counted:
        time = clock.to_seconds(timer, arrays[-1], options.time)
    else:
        time = clock.read_stamps(timer, options.time)
    return sample_evenly(values, n_inputs, time, timer, options.sample_time)


def _report_missing(column: Column, values: Array, required: bool) -> None:
    missing = np.isnan(values)
    if missing.all() and required:
        raise CommandError(f"{column.place}: the column {column.name!r} has no values.")
    if missing.any():
        warn(
            f"{column.place}: {column.name!r} has no value on {some_lines(column.lines[missing])}. "
            "Nothing was made up in their place."
        )


def _untimed(column: Column, values: Array, sample_time: float | None) -> Samples:
    lines = column.lines
    if len(skipped := lines[:-1][np.diff(lines) > 1] + 1):
        warn(
            f"{column.place}: no row stands on {some_lines(skipped)}. If a sample is missing "
            "there, write NaN in its cells."
        )
    time = np.arange(len(lines), dtype=np.float64) * (sample_time or np.nan)
    return Samples(values, lines, time, np.zeros_like(lines), sample_time)


def _check_sample_times(first_path: Path, first: Samples, path: Path, other: Samples) -> None:
    a, b = first.sample_time, other.sample_time
    if a != b and not (a and b and same_sample_time(a, b)):
        said = [f"a row every {step:g} s" if step else "no time column" for step in (a, b)]
        raise CommandError(
            f"{first_path} has {said[0]}, but {path} has {said[1]}. Bring them to one sample time "
            f"with --sample-time {max(a or 0, b or 0):g}."
        )
