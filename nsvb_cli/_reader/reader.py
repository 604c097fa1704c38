"""Files in, one `Log` out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from nsvb_cli._errors import CommandError, warn, worded
from nsvb_cli._reader.formats import open_table
from nsvb_cli._reader.names import as_position, matches, split_unit
from nsvb_cli._reader.options import ReadOptions, advice
from nsvb_cli._reader.overlap import find_shared, without
from nsvb_cli._reader.own_clocks import with_own_clocks
from nsvb_cli._reader.sampling import SampledRows, same_sample_time
from nsvb_cli._reader.signals import guess_time, read_signals
from nsvb_cli._reader.table import LogTable
from nsvb_cli._reader.tags import widen
from nsvb_sklearn import Message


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

    def locate(self, row: int) -> str:
        """The line that a row came from, and its file if there are several."""
        file, line = self.origin[["file", "line"]].iloc[min(row, len(self) - 1)]
        return f"{line} of {file}" if len(self.origin["file"].cat.categories) > 1 else str(line)

    def worded(self, message: str) -> str:
        """As the command says a message that counts the rows of this log from 0."""
        return worded(message, self.locate)

    def spans(self) -> list[Span]:
        return [
            Span(str(file), int(lines.iloc[0]), int(lines.iloc[-1]), len(lines))
            for file, lines in self.origin.groupby("file", sort=False, observed=True)["line"]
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
    parts: list[tuple[Path, SampledRows]] = []
    for path in paths:
        table = find_table(path, names, options)
        has_outputs = any(table.search(split_unit(name).quantity) for name in outputs)
        with_outputs = need_outputs or has_outputs or not inputs
        positions = _find_signals(table, names if with_outputs else names[:n_inputs])
        for k, i in enumerate(positions):  # later files must agree with the first unit stated
            if not parts or (split_unit(table.names[i]).unit and not split_unit(names[k]).unit):
                names[k] = table.names[i] or f"column {i + 1}"
        for part in _read_table(table, positions, n_inputs, options, need_outputs):
            _check_sample_times(parts[0] if parts else (path, part), (path, part))
            if len((part := _unshared(path, part, parts)).lines):
                parts.append((path, part))
    return _joined(parts, names, n_inputs)


def find_table(path: Path, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    """A file's table, with a column for each signal."""
    return widen(open_table(path, wanted, options), wanted, options)


def _find_signals(table: LogTable, wanted: Sequence[str]) -> list[int]:
    """Numbers are positions, unless all of them are names."""
    numbers = {name: i for name in wanted if (i := as_position(name)) is not None}
    are_names = all(matches(name, table.names) for name in numbers)
    counted = {} if are_names or max(numbers.values()) >= len(table.names) else numbers
    positions = [counted[name] if name in counted else table.find(name) for name in wanted]
    for i in positions:
        if positions.count(i) > 1:
            raise CommandError(f"{table.place}: the column {table.names[i]!r} is given twice.")
    return positions


def _read_table(
    table: LogTable, positions: list[int], n_inputs: int, options: ReadOptions, need_outputs: bool
) -> list[SampledRows]:
    table = with_own_clocks(table, positions, options)
    if not (guess := guess_time(table, positions, options)):
        return read_signals(table, positions, n_inputs, options, need_outputs)
    try:
        return read_signals(table, positions, n_inputs, guess, need_outputs)
    except CommandError as error:
        if "sample_time" not in Message(error.message).settings:
            raise
        more = advice(" Give {time} with it.", time=guess.time)
        raise CommandError(error.message + more) from None


def _unshared(
    path: Path, part: SampledRows, earlier: list[tuple[Path, SampledRows]]
) -> SampledRows:
    """Without the rows that were read before, which would count twice or pass for new ones."""
    shared = np.zeros(len(part.lines), dtype=bool)
    for other_path, other in earlier:
        if (new := find_shared(other, part) & ~shared).any():
            first, last = part.lines[new][[0, -1]]
            warn(f"{path}: left out lines {first} to {last}, which {other_path} has too.")
            shared |= new
    return without(part, shared) if shared.any() else part


def _check_sample_times(first: tuple[Path, SampledRows], other: tuple[Path, SampledRows]) -> None:
    a, b = first[1].sample_time, other[1].sample_time
    if a != b and not (a and b and same_sample_time(a, b)):
        longer = float(max(a or 0, b or 0))
        said = [f"a row every {step:g} s" if step else "no time column" for step in (a, b)]
        raise CommandError(
            f"{first[0]} has {said[0]}, but {other[0]} has {said[1]}. "
            + advice("Bring them to one sample time with {sample_time}.", sample_time=longer)
        )


def _joined(parts: list[tuple[Path, SampledRows]], names: list[str], n_inputs: int) -> Log:
    files = list(dict.fromkeys(str(path) for path, _ in parts))
    origins, next_run = [], 0
    for path, part in parts:
        codes = np.broadcast_to(files.index(str(path)), len(part.lines))
        file = pd.Categorical.from_codes(codes, files)
        runs = part.runs + next_run if next_run else part.runs
        origin = {"file": file, "line": part.lines, "time": part.time, "run": runs}
        origins.append(pd.DataFrame(origin, copy=False))
        next_run += int(part.runs[-1]) + 1
    signals = pd.concat(
        [pd.DataFrame(part.values, copy=False) for _, part in parts], ignore_index=True
    )
    signals = signals.reindex(columns=range(len(names))).set_axis(names, axis=1)
    u, y = signals.iloc[:, :n_inputs], signals.iloc[:, n_inputs:]
    return Log(u, y, pd.concat(origins, ignore_index=True), parts[0][1].sample_time)
