"""The log of a run: a row for each sample, in a CSV file that ``nsvb fit`` reads."""

import csv
import io
import math
import os
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from controllers import Health
from nsvb_cli._errors import CommandError
from nsvb_cli._runtime.config import PlantConfig
from nsvb_cli._runtime.modes import Mode
from nsvb_cli._runtime.sample import Array

_SINCE_FIRST = 2  # columns that the first format lacks. Such a log is continued without them.
_TAIL = 1 << 16  # bytes within which the last row lies


@dataclass(frozen=True, eq=False)
class LogRow:
    """What there is to tell of one sample. Values that are not known are NaN."""

    tick: int
    date: float  # seconds since 1970
    observation: Array
    found: Array  # the actuators' values as they were read
    left: Array  # and after any write
    proposal: Array
    reference: Array
    mode: Mode
    health: Health | None  # None if the agent took no step
    notes: tuple[str, ...]
    delay: float  # seconds from the sample's time to the end of its step


class RunLog:
    """A row is written one sample late, when the actuators' values show what acted in it.

    Nothing is buffered, so a kill loses only that row. With ``at_once`` it loses none: the row is
    first written with the values that were left, and then written again.
    """

    def __init__(self, path: Path, plant: PlantConfig, at_once: bool = False) -> None:
        self._path, self._sample_time = path, plant.sample_time
        self._pending: LogRow | None = None
        self._at_once, self._draft = at_once, 0  # the bytes of the pending row in the file
        self._columns = _columns(plant)
        self.trouble = ""
        with ExitStack() as stack:
            try:
                stack.enter_context(_lock(path))
            except Timeout:
                raise CommandError(f"--log {path} is in use by another run.") from None
            self._file = stack.enter_context(path.open("a+b", buffering=0))
            self._last_date = self._resume()
            self._held = stack.pop_all()

    def wait(self) -> float:
        """Seconds until a sample may follow the file's last, as rows must not come closer."""
        return min(max(self._last_date + self._sample_time - time.time(), 0), self._sample_time)

    def add(self, row: LogRow) -> None:
        if before := self._pending:
            known = np.isfinite(row.found) & (row.tick == before.tick + 1)
            self._append(before, np.where(known, row.found, before.left))
        self._pending = row
        if self._at_once:
            self._append(row, row.left, is_draft=True)

    def close(self) -> None:
        if self._pending:
            self._append(self._pending, self._pending.left)
        self._held.close()

    def _resume(self) -> float:
        """Make the file ready for the next row, and return the date of its last."""
        size, header, first = self._size(), _line(self._columns), self._columns[:-_SINCE_FIRST]
        if not size:
            self._file.write(header)
            return -math.inf
        if self._begins_with(_line(first)):
            self._columns, header = first, _line(first)
        elif not self._begins_with(header):
            raise CommandError(
                f"--log {self._path} is no log of a run with these signals. Name another file."
            )
        *lines, unfinished = self._read(max(size - _TAIL, 0), _TAIL).split(b"\n")
        if len(_cells(unfinished)) == len(_cells(header)) and not unfinished.count(b'"') % 2:
            self._file.write(b"\n")
        elif lines:  # a loss of power has cut the row
            self._file.truncate(size - len(unfinished))
        try:
            return datetime.fromisoformat(_cells(lines[-1])[0]).timestamp()
        except (ValueError, IndexError):
            return -math.inf

    def _begins_with(self, header: bytes) -> bool:
        return self._read(0, len(header)) == header

    def _read(self, start: int, count: int) -> bytes:
        self._file.seek(start)  # writing goes to the end all the same
        return self._file.read(count)

    def _append(self, row: LogRow, acting: Iterable[float], is_draft: bool = False) -> None:
        """A full disk costs rows, and never the control of the plant."""
        numbers = (*row.observation, *acting, *row.proposal, *row.reference)
        line = _line(
            [
                datetime.fromtimestamp(row.date, UTC).isoformat(timespec="microseconds"),
                *("" if math.isnan(number) else f"{number:.12g}" for number in numbers),
                row.mode,
                f"{1e3 * row.delay:.1f}",
                " ".join(" / ".join(row.notes).split()),
                *((row.health.code.name, row.health.signal or "") if row.health else ("", "")),
            ][: len(self._columns)]
        )
        try:
            if self._draft:
                self._file.truncate(self._size() - self._draft)
                self._draft = 0
            if (written := self._file.write(line)) < len(line):
                self._file.truncate(self._size() - written)
                raise OSError(0, "No room for a whole row")
            self.trouble, self._draft = "", len(line) * is_draft
        except OSError as error:
            self.trouble = f"rows of {self._path} are being lost: {error.strerror}"

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size


def _lock(log: Path) -> FileLock:
    """A file beside the log, since on Windows a lock on the log itself would keep readers out."""
    real = Path(os.path.realpath(log))
    return FileLock(real.with_name(f".{real.name}.lock"), timeout=0)


def _columns(plant: PlantConfig) -> list[str]:
    signals = [signal.name for signal in plant.signals]
    own = [
        "time",
        *(f"proposed {signal.name}" for signal in plant.manipulated),
        *(f"reference {signal.name}" for signal in plant.outputs),
        *("mode", "delay (ms)", "note", "health", "health signal"),
    ]
    first, *rest = (f"run {name}" if name in signals else name for name in own)
    return [first, *signals, *rest]


def _line(cells: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode(errors="backslashreplace")


def _cells(line: bytes) -> list[str]:
    return next(csv.reader([line.decode(errors="replace").rstrip("\r\n")]), [])
