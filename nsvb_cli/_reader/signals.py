"""The chosen columns of one table as evenly sampled rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader import clock
from nsvb_cli._reader.alignment import TimedSignal, align
from nsvb_cli._reader.bad_values import warn_of_codes
from nsvb_cli._reader.columns import read_columns, read_values, share_a_clock, tell_lengths
from nsvb_cli._reader.names import split_unit
from nsvb_cli._reader.numbers import read_numbers
from nsvb_cli._reader.on_change import looks_sparse, on_one_clock
from nsvb_cli._reader.options import NONE, ReadOptions, advice
from nsvb_cli._reader.sampling import SampledRows, sample_evenly
from nsvb_cli._reader.table import Array, Column, LogTable, Mask, some_lines

_UNNAMED = {"column 1", "frame index"}


def read_signals(
    table: LogTable, positions: list[int], n_inputs: int, options: ReadOptions, need_outputs: bool
) -> list[SampledRows]:
    """One part for each time that the logger began anew. The first ``n_inputs`` are inputs."""
    signals = read_columns(table, positions, options)
    n_required = len(signals) if need_outputs else n_inputs
    if share_a_clock(signals):
        return _read_rows(table, signals, n_inputs, n_required, options)
    parts = _read_tracks(table, signals, n_inputs, n_required, options)
    del signals  # in a long log they take as much memory as the rows
    return [
        sample_evenly(values, n_inputs, time, timer, options.sample_time)
        for values, time, timer in parts
    ]


def _read_rows(
    table: LogTable, signals: list[Column], n_inputs: int, n_required: int, options: ReadOptions
) -> list[SampledRows]:
    timer = None if options.time == NONE else signals[0].clock
    arrays, times = read_values(table, signals, [timer] if timer else [], options)
    values = _gathered(signals, arrays)
    written = np.array([column.written for column in signals]).T
    sparse = looks_sparse(written[:, : n_inputs or None]) if options.hold is None else options.hold
    hold = sparse or table.on_change
    if sparse and options.hold is None and not table.on_change:
        warn(
            f"{table.place}: an empty cell was taken for no change. "
            + advice("If not, give {hold}.", hold=False)
        )
    for i, (column, array) in enumerate(zip(signals, values.T, strict=True)):
        told = written[:, i] if hold else slice(None)
        _report_missing(column[told], array[told], required=i < n_required)
        warn_of_codes(column, array)

    if timer:
        time = times[0]
    elif table.step and options.time != NONE:
        warn(f"{table.place} states a sample time of {table.step:g} s.")
        time = table.step * np.arange(len(values), dtype=np.float64)
        timer = replace(signals[0], name="time", cells=time)
    else:
        return [_untimed(table, signals[0], _held(values, written) if hold else values, options)]

    if hold:
        values, time, rows = on_one_clock(values, written, time, timer, options.sample_time)
        return [sample_evenly(values, n_inputs, time, timer[rows], options.sample_time)]
    return [
        sample_evenly(values[rows], n_inputs, time[rows], timer[rows], options.sample_time)
        for rows in _between_resets(timer, time)
    ]


def _gathered(signals: list[Column], arrays: list[Array]) -> Array:
    """The ``arrays`` as one, which takes their place. A long log has no room for both."""
    values = np.empty((len(arrays[0]), len(arrays)), order="F")
    for i, column in enumerate(values.T):
        column[:] = arrays.pop(0)
        if not signals[i].is_text:
            signals[i] = replace(signals[i], cells=column)
    return values


def _read_tracks(
    table: LogTable, signals: list[Column], n_inputs: int, n_required: int, options: ReadOptions
) -> list[tuple[Array, Array, Column]]:
    timers = [signal.clock for signal in signals if signal.clock]
    if options.time == NONE or len(timers) < len(signals):
        _refuse_rows(table.place, signals, options)
    arrays, times = read_values(table, signals, timers, options)
    tracks = []
    for i, (signal, values, time, timer) in enumerate(
        zip(signals, arrays, times, timers, strict=True)
    ):
        track = TimedSignal(signal.name, values, time, timer)
        if (unused := np.isnan(time) & ~signal.written).any():  # below the end of a short column
            signal, track = signal[~unused], track[~unused]
        _report_missing(signal, track.values, required=i < n_required)
        warn_of_codes(signal, track.values)
        tracks.append([track[rows] for rows in _between_resets(track.clock, track.time)])
    if len({len(parts) for parts in tracks}) > 1:
        raise CommandError(
            f"{table.place}: the signals' clocks begin anew on different lines. Split the file "
            "where the logger was started again."
        )
    return [align(part, n_inputs, options) for part in zip(*tracks, strict=True)]


def _refuse_rows(place: str, signals: list[Column], options: ReadOptions) -> None:
    timed = [repr(signal.name) for signal in signals if signal.clock]
    others = [repr(signal.name) for signal in signals if not signal.clock]
    if not timed:
        fault = f"{tell_lengths(signals)}. Cut them to one length."
    elif others:
        fault = f"{timed[0]} has a clock of its own and {others[0]} has none. Choose other signals."
    else:
        fault = (
            f"{' and '.join(timed[:3])} have clocks of their own, so their rows do not belong "
            "together. " + advice("Leave out {time}.", time=options.time)
        )
    raise CommandError(f"{place}: " + fault)


def guess_time(
    table: LogTable, positions: Sequence[int], options: ReadOptions
) -> ReadOptions | None:
    """The options with a column that rises as the time, if nothing else is.

    It has no name, or it is the first and has a unit of time.
    """
    found = [
        i
        for i, name in enumerate(table.names)
        if i not in positions and (name in _UNNAMED or (not i and _has_time_unit(name)))
    ]
    if options.time or table.step or table.channels or not found or clock.time_columns(table):
        return None
    try:
        (values,) = read_numbers(table.columns(found[:1]), options.decimal, table.separator)
    except CommandError:
        return None
    steps = np.diff(values)
    if len(steps) < 2 or not ((steps >= 0).all() and (steps > 0).mean() > 0.9):
        return None
    name = table.names[found[0]]
    if options.sample_time:
        warn(
            f"{table.place}: {name!r} rises like a time. "
            + advice("If it is one, give {time}.", time=name)
        )
        return None
    warn(
        f"{table.place}: {name!r} was taken for the time. "
        + advice("If it is not, give {time:none}.")
    )
    return replace(options, time=name)


def _has_time_unit(name: str) -> bool:
    return clock.unit_of(split_unit(name).unit) is not None


def _report_missing(column: Column, values: Array, required: bool) -> None:
    missing = np.isnan(values)
    if missing.all() and required:
        raise CommandError(f"{column.place}: the column {column.name!r} has no values.")
    if missing.any():
        hold = advice(" If an empty cell means no change, give {hold}.", hold=True)
        warn(
            f"{column.place}: {column.name!r} has no value on {some_lines(column.lines[missing])}. "
            "Nothing was made up in their place." + (hold if column.empty.mean() > 0.2 else "")
        )


def _between_resets(timer: Column, time: Array) -> list[slice]:
    """Where the names come again and the clock goes on, as on a new page, so does the part."""
    starts = np.searchsorted(timer.lines, timer.restarts).tolist()
    edges = [0, *(k for k in starts if 0 < k < len(time) and time[k] <= time[k - 1]), len(time)]
    parts = [slice(a, b) for a, b in pairwise(edges)]
    return [part for part in parts if part.stop - part.start > 1] or [slice(None)]


def _held(values: Array, written: Mask) -> Array:
    latest = np.maximum.accumulate(np.where(written, np.arange(len(values))[:, None], 0))
    return np.take_along_axis(values, latest, axis=0)


def _untimed(table: LogTable, column: Column, values: Array, options: ReadOptions) -> SampledRows:
    lines = column.lines
    runs = np.searchsorted(column.restarts, lines)
    skipped = lines[:-1][(np.diff(lines) > 1) & (np.diff(runs) == 0)] + 1
    if len(skipped) and not table.interleaved:
        warn(
            f"{column.place}: no row stands on {some_lines(skipped)}. If a sample is missing "
            "there, write NaN in its cells."
        )
    time = np.arange(len(lines), dtype=np.float64) * (options.sample_time or np.nan)
    return SampledRows(values, lines, time, runs, options.sample_time)
