"""What a log holds: each channel with its unit, its rate, its range and its gaps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.cells import CellKind, kind_of
from nsvb_cli._reader.clock import find_time, time_columns
from nsvb_cli._reader.columns import TimeMismatchError, read_columns, read_values
from nsvb_cli._reader.limits import SizeError
from nsvb_cli._reader.names import split_unit
from nsvb_cli._reader.numbers import find_unit
from nsvb_cli._reader.options import NONE, ReadOptions
from nsvb_cli._reader.own_clocks import find_clocks, with_own_clocks
from nsvb_cli._reader.reader import find_table
from nsvb_cli._reader.signals import guess_time
from nsvb_cli._reader.table import Array, Column, LogTable

_GAP = 1.5
_AT_ONCE = 32


@dataclass(frozen=True)
class ChannelSummary:
    """One channel. What is not known is None.

    Attributes
    ----------
    number : its position, from 1.
    values, missing : how many of its cells hold a reading, and how many hold none.
    sample_time : the median of the seconds between two rows.
    gaps : how often two rows are more than one and a half of those apart.
    note : what it is if it is no signal, or why it cannot be read.
    """

    number: int
    name: str
    unit: str
    values: int | None = None
    sample_time: float | None = None
    min: float | None = None
    max: float | None = None
    missing: int | None = None
    gaps: int | None = None
    note: str = ""


def list_contents(path: Path, options: ReadOptions) -> list[ChannelSummary]:
    """Every channel as the file has it, before any are aligned or resampled."""
    table = find_table(path, [], options)
    options = replace(guess_time(table, [], options) or options, quality=NONE)
    named, times = [i for i, name in enumerate(table.names) if name], time_columns(table)
    late = [i for i in named if not table.samples[i] and i not in times]
    signals = sorted(find_numeric(table, options) + late)
    table = with_own_clocks(table, signals, options)
    if not set(signals) <= set(table.channels):
        try:
            find_time(table, options.time, signals)
        except CommandError as error:
            warn(str(error))
            options = replace(options, time=NONE)

    entries = {}
    for i in named:
        is_time = i in times or _is_numeric(table.samples[i])
        entries[i] = replace(_unread(table, i), note="time" if is_time else "text")
    # The formats that state units load a channel by itself. The others are read whole each time.
    size = _AT_ONCE if table.units else max(len(signals), 1)
    for first in range(0, len(signals), size):
        entries |= _describe(table, signals[first : first + size], options)
    return list(entries.values())


def find_numeric(table: LogTable, options: ReadOptions) -> list[int]:
    """The columns of numbers or switches that are no time."""
    times = time_columns(table)
    if options.time and table.search(split_unit(options.time).quantity):
        times += find_time(table, options.time, [])
    found = [i for i, name in enumerate(table.names) if name and _is_numeric(table.samples[i])]
    found = [i for i in found if i not in times]
    clocks = find_clocks(table, found, options)
    return [i for i in found if i not in clocks]


def _is_numeric(cell: str) -> bool:
    return kind_of(cell) in {CellKind.NUMBER, CellKind.SWITCH} or bool(find_unit(cell))


def _unread(table: LogTable, i: int) -> ChannelSummary:
    name = table.names[i]
    in_name = "" if (unit := split_unit(name).unit).isdecimal() else unit  # as in speed[2]
    stated = table.units[i] if table.units else ""
    return ChannelSummary(i + 1, name, stated or in_name or find_unit(table.samples[i]))


def _describe(
    table: LogTable, positions: list[int], options: ReadOptions
) -> Iterator[tuple[int, ChannelSummary]]:
    """As many at once as the limits allow, and as share a time."""
    try:
        signals = read_columns(table, positions, options)
    except (SizeError, TimeMismatchError) as error:
        if half := len(positions) // 2:
            yield from _describe(table, positions[:half], options)
            yield from _describe(table, positions[half:], options)
        elif isinstance(error, TimeMismatchError):
            yield from _describe(table, positions, replace(options, time=NONE))
        else:
            yield positions[0], replace(_unread(table, positions[0]), note=str(error))
        return
    times: dict[Column | None, Array] = {None: np.empty(0)}
    for i, signal in zip(positions, signals, strict=True):
        if signal.clock and signal.clock not in times:
            times[signal.clock] = _seconds(table, signal.clock, options)
        try:
            (values,), _ = read_values(table, [replace(signal, place="")], [], options)
        except CommandError as error:
            yield i, replace(_unread(table, i), note=str(error))
        else:
            yield i, _measure(table, _unread(table, i), signal, values, times[signal.clock])


def _seconds(table: LogTable, clock: Column, options: ReadOptions) -> Array:
    try:
        return read_values(table, [], [clock], options)[1][0]
    except CommandError as error:
        warn(str(error))
        return np.empty(0)


def _measure(
    table: LogTable, entry: ChannelSummary, signal: Column, values: Array, time: Array
) -> ChannelSummary:
    rows = signal.written if table.on_change else np.ones(len(values), bool)
    if len(time):
        rows &= np.isfinite(time) | signal.written
        steps = np.abs(np.diff(time[rows & np.isfinite(time)]))
        if len(steps := steps[steps > 0]):
            step = float(f"{np.median(steps):.9g}")
            gaps = 0 if table.on_change else int(np.sum(steps > _GAP * step))
            entry = replace(entry, sample_time=step, gaps=gaps)
    elif table.step:
        entry = replace(entry, sample_time=table.step)
    if len(known := values[np.isfinite(values)]):
        entry = replace(entry, min=float(known.min()), max=float(known.max()))
    return replace(entry, values=len(known), missing=int(rows.sum()) - len(known))
