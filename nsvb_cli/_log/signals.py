"""The chosen columns of one table as evenly sampled rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._log import clock
from nsvb_cli._log.changes import looks_sparse, on_one_clock
from nsvb_cli._log.codes import blank_codes, warn_of_codes
from nsvb_cli._log.numbers import read_numbers, without_unit
from nsvb_cli._log.options import NONE, ReadOptions
from nsvb_cli._log.quality import find_bad, find_quality
from nsvb_cli._log.sampling import Samples, sample_evenly
from nsvb_cli._log.table import Array, Column, Mask, Table, some_lines

_UNNAMED = {"column 1", "frame index"}


def read_signals(
    table: Table, positions: list[int], n_inputs: int, options: ReadOptions, need_outputs: bool
) -> list[Samples]:
    """One part for each time that the logger began anew. The first ``n_inputs`` are inputs."""
    clocks = clock.find_time(table, options.time, positions)
    signals, timer = _read_columns(table, positions, clocks, options)
    counted, unit = [], ""
    if timer and not clock.holds_stamps(timer):
        timer, unit = without_unit(timer)
        counted = [timer]
    arrays = read_numbers(signals + counted, options.decimal or table.decimal, table.separator)
    values = np.array(arrays[: len(signals)]).T
    written = np.array([column.written for column in signals]).T
    sparse = looks_sparse(written[:, : n_inputs or None]) if options.hold is None else options.hold
    hold = sparse or table.on_change
    if sparse and options.hold is None and not table.on_change:
        warn(f"{table.place}: an empty cell was taken for no change. If not, give --no-hold.")
    for i, (column, array) in enumerate(zip(signals, values.T, strict=True)):
        told = written[:, i] if hold else slice(None)
        _report_missing(column[told], array[told], required=i < n_inputs or need_outputs)
        warn_of_codes(column, array)

    if timer:
        time = clock.to_seconds(timer, arrays[-1] if counted else None, unit.casefold(), options)
    elif table.step and options.time != NONE:
        warn(f"{table.place} states a sample time of {table.step:g} s.")
        time = table.step * np.arange(len(values), dtype=np.float64)
        timer = replace(signals[0], name="time", cells=time)
    else:
        return [_untimed(signals[0], _held(values, written) if hold else values, options)]

    if hold:
        values, time, rows = on_one_clock(values, written, time, timer, options.sample_time)
        return [sample_evenly(values, n_inputs, time, timer[rows], options.sample_time)]
    return [
        sample_evenly(values[rows], n_inputs, time[rows], timer[rows], options.sample_time)
        for rows in _between_resets(timer, time)
    ]


def guess_time(table: Table, positions: Sequence[int], options: ReadOptions) -> ReadOptions | None:
    """The options with a column that has no name as the time, if it rises and nothing else is."""
    found = [i for i, name in enumerate(table.names) if name in _UNNAMED and i not in positions]
    if options.time or table.step or not found or clock.time_columns(table):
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
        warn(f'{table.place}: {name!r} rises like a time. If it is one, give --time "{name}".')
        return None
    warn(f"{table.place}: {name!r} was taken for the time. If it is not, give --time none.")
    return replace(options, time=name)


def _read_columns(
    table: Table, positions: list[int], clocks: list[int], options: ReadOptions
) -> tuple[list[Column], Column | None]:
    """The signals, without what is marked as no reading, and the time."""
    flags = (
        [[] for _ in positions]
        if table.on_change
        else find_quality(table, positions, options.quality)
    )
    needed = list(dict.fromkeys([*positions, *clocks, *(i for own in flags for i in own)]))
    columns = dict(zip(needed, table.columns(needed), strict=True))
    signals = []
    for position, own in zip(positions, flags, strict=True):
        signal = blank_codes(columns[position], options.missing)
        for i in own:
            # A quality that several signals share is of those that its row has.
            shared = flags.count(own) > 1 and signal.empty.any()
            signal = signal.losing(find_bad(signal, columns[i].blanked(shared & ~signal.written)))
        signals.append(without_unit(signal)[0])
    times = [columns[i] for i in clocks]
    return signals, clock.join_stamps(*times) if len(times) == 2 else next(iter(times), None)


def _report_missing(column: Column, values: Array, required: bool) -> None:
    missing = np.isnan(values)
    if missing.all() and required:
        raise CommandError(f"{column.place}: the column {column.name!r} has no values.")
    if missing.any():
        warn(
            f"{column.place}: {column.name!r} has no value on {some_lines(column.lines[missing])}. "
            "Nothing was made up in their place."
            + " If an empty cell means no change, give --hold."
            * bool(column.empty.mean() > 0.2)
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


def _untimed(column: Column, values: Array, options: ReadOptions) -> Samples:
    lines = column.lines
    runs = np.searchsorted(column.restarts, lines)
    if len(skipped := lines[:-1][(np.diff(lines) > 1) & (np.diff(runs) == 0)] + 1):
        warn(
            f"{column.place}: no row stands on {some_lines(skipped)}. If a sample is missing "
            "there, write NaN in its cells."
        )
    time = np.arange(len(lines), dtype=np.float64) * (options.sample_time or np.nan)
    return Samples(values, lines, time, runs, options.sample_time)
