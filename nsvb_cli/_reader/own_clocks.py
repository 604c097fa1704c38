"""Which time goes with which signal, in a table that has several time columns."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.cells import STAMP
from nsvb_cli._reader.clock import (
    date_columns,
    holds_stamps,
    join_stamps,
    split_time_unit,
    time_columns,
    unit_of,
)
from nsvb_cli._reader.limits import MAX_COLUMNS
from nsvb_cli._reader.names import letters, numbered, split_unit
from nsvb_cli._reader.numbers import read_numbers, without_unit
from nsvb_cli._reader.options import ReadOptions, advice
from nsvb_cli._reader.table import Array, Column, LogTable

_WORD = r"(?:(?<![a-z])time|Time|TIME)(?i:stamp)?|(?<![a-z])zeit|Zeit|X_Value"
_TIME_WORD = re.compile(rf"{_WORD}|^t(?![^\W\d_])|[._]t\b")
_MOST = 0.9
_SHARED = 0.8
"""Nameless times that share less of their whole span may be a count or a total, and no times."""


def with_own_clocks(table: LogTable, signals: Sequence[int], options: ReadOptions) -> LogTable:
    """The table itself, unless the ``signals`` go with one or more of several time columns."""
    if not (clocks := _read_clocks(table, signals, options)):
        return table

    def with_clock(position: int, column: Column) -> Column:
        fitting = [i for i, clock in clocks.items() if len(clock.cells) == len(column.cells)]
        return replace(column, clock=clocks[_owner(table, position, fitting)] if fitting else None)

    def columns(positions: Sequence[int]) -> list[Column]:
        return [*map(with_clock, positions, table.columns(positions))]

    return replace(table, columns=columns, channels=signals)


def find_clocks(table: LogTable, columns: Sequence[int], options: ReadOptions) -> list[int]:
    """Of the ``columns`` and the plain times, those that are the own time of some others."""
    others = [i for i in columns if not _TIME_WORD.search(table.names[i])]
    if table.channels and set(others) <= set(table.channels):
        return [i for i in columns if i not in table.channels]
    return list(_read_clocks(table, others, options)) if len(others) < len(columns) else []


def _read_clocks(
    table: LogTable, signals: Sequence[int], options: ReadOptions
) -> dict[int, Column]:
    """The time columns by their positions, or none if one time holds for whole rows."""
    if table.on_change or set(signals) <= set(table.channels):
        return {}
    if table.names == numbered(len(table.names)) and not time_columns(table):
        return {} if options.time else _nameless_clocks(table, signals, options)
    dates = date_columns(table)
    plain = [i for i in time_columns(table) if i not in signals]
    plain = [i for i in plain if i not in dates] or plain
    prefixed = {f"t{table.names[i]}" for i in signals}
    hinted = {
        i for i, name in enumerate(table.names) if name in prefixed or _TIME_WORD.search(name)
    }
    clocks = sorted({*plain, *hinted.difference(signals, dates)})
    if not (_are_spread(table, clocks, signals) or (_are_alike(table, clocks) and not plain)):
        return {}

    days = [i - 1 for i in clocks if i - 1 in dates and i - 1 not in clocks]
    read = dict(zip(clocks + days, table.columns(clocks + days), strict=True))
    for day in days:
        if (stamp := STAMP.fullmatch(table.samples[day + 1])) and not stamp["date"]:
            read[day + 1] = join_stamps(read[day], read[day + 1])
    numbers = {i: _as_numbers(read[i], table, options) for i in clocks}
    numbers = {i: own for i, own in numbers.items() if i in plain or _ticks(read[i], own)}
    if not _are_own(table, signals, numbers, plain, options):
        return {}
    return {i: replace(read[i], clock=None) for i in numbers}


def _nameless_clocks(
    table: LogTable, signals: Sequence[int], options: ReadOptions
) -> dict[int, Column]:
    """With no names, a time is a column that rises. Times of their own cover the same span."""
    others = [i for i in range(len(table.names)) if i not in signals]
    if not any(min(signals) < i < max(signals) for i in others):
        return {}
    read = dict(zip(others, table.columns(others), strict=True))
    numbers = {i: _as_numbers(column, table, options) for i, column in read.items()}
    clocks = [i for i, own in numbers.items() if _rises(own)]
    used = sorted({_owner(table, signal, clocks) for signal in signals}) if clocks else []
    times = [numbers[i] for i in used]
    if all(np.array_equal(own, times[0]) for own in times):
        return {}
    starts, ends = [own[0] for own in times], [own[-1] for own in times]
    shared = (min(ends) - max(starts)) / (max(ends) - min(starts))
    if shared >= _SHARED:
        return {i: replace(read[i], clock=None) for i in clocks}
    if shared > 0 and all(_ticks(read[i], numbers[i]) for i in used):
        raise CommandError(
            f"{table.place}: {' and '.join(repr(table.names[i]) for i in used)} rise like times, "
            "and differ. "
            + advice(
                "If one holds for whole rows, name it with {time}, or give {time:none}. If each "
                "signal has its own, add a line of names such as time_flow, flow, time_level, "
                "level."
            )
        )
    return {}


def _rises(values: Array) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and bool((steps >= 0).all() and np.mean(steps > 0) > _MOST)


def _are_own(
    table: LogTable,
    signals: Sequence[int],
    numbers: dict[int, Array],
    plain: list[int],
    options: ReadOptions,
) -> bool:
    """Whether the times, given as ``numbers``, belong to single signals. A doubt is refused."""
    names, clocks = table.names, list(numbers)
    if not _are_spread(table, clocks, signals):
        if _are_alike(table, clocks) and not (plain or options.time):
            _refuse_rivals(table, numbers)
        return False
    owners = {signal: _owner(table, signal, clocks) for signal in signals}
    used = sorted(set(owners.values()))
    unnamed = {own for i, own in owners.items() if not _is_named_after(names[own], names[i])}
    if options.time:  # it holds for whole rows, unless the names plainly say otherwise
        return len(used) > 1 and (not unnamed or _are_alike(table, used))
    if plain and unnamed - set(plain) and not _are_alike(table, clocks):
        _refuse_rivals(table, {i: numbers[i] for i in used})
        return False
    return True


def _are_alike(table: LogTable, clocks: list[int]) -> bool:
    return len(clocks) > 1 and len({_stem(table.names[i]) for i in clocks}) == 1


def _stem(name: str) -> str:
    """``Time.1`` and ``time2 (ms)`` are ``time``."""
    return re.sub(r"\d", "", letters(split_time_unit(name)[0]))


def _is_named_after(clock: str, signal: str) -> bool:
    """As ``time_flow``, ``flow.t`` and ``Flow Time`` are after ``flow`` and ``Flow Value``."""
    return clock == f"t{signal}" or _subject(clock) in _spellings(signal)


@lru_cache(MAX_COLUMNS)
def _subject(clock: str) -> str | None:
    rest, marked = _TIME_WORD.subn("", split_time_unit(clock)[0])
    return letters(rest) if marked else None


@lru_cache(MAX_COLUMNS)
def _spellings(signal: str) -> set[str]:
    name = split_unit(signal).quantity
    return {letters(name), letters(name.rpartition(".")[0]), letters(name).rpartition("val")[0]} - {
        ""
    }


def _are_spread(table: LogTable, clocks: list[int], signals: Collection[int]) -> bool:
    """Otherwise they tell one time in several ways, as a date, an hour and a count of seconds."""
    if len(clocks) < 2:
        return False
    if any(_is_named_after(table.names[i], table.names[k]) for i in clocks for k in signals):
        return True
    apart = clocks[-1] - clocks[0] >= len(clocks)
    owners = {_owner(table, i, clocks) for i in signals}
    return apart and (len(owners) > 1 or _are_alike(table, clocks))


def _owner(table: LogTable, signal: int, clocks: list[int]) -> int:
    """The time that is named after a signal, or else the next on the side where they all stand."""
    named = [i for i in clocks if _is_named_after(table.names[i], table.names[signal])]
    before, after = [i for i in clocks if i < signal], [i for i in clocks if i > signal]
    trailing = clocks[0] > 0 and clocks[-1] == len(table.names) - 1
    return (named or (after if trailing else before[::-1]) or clocks)[0]


def _as_numbers(column: Column, table: LogTable, options: ReadOptions) -> Array:
    """In seconds if it has a unit, and without the empty cells. Dates and words give none."""
    with suppress(CommandError):
        if not holds_stamps(column):
            decimal = options.decimal or table.decimal
            (values,) = read_numbers([without_unit(column)[0]], decimal, table.separator)
            return values[np.isfinite(values)] * (unit_of(column.name) or 1)
    return np.empty(0)


def _ticks(column: Column, values: Array) -> bool:
    """Whether it rises as a time does. A name such as ``t1`` may be a temperature's."""
    if len(values) < 2 or (split_unit(column.name).unit and not unit_of(column.name)):
        return False
    steps = np.diff(values)
    if re.search(_WORD, column.name) or len(values) < len(column.cells):
        return bool(np.mean(steps > 0) > _MOST)
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < usual / 2) > _MOST)


def _refuse_rivals(table: LogTable, clocks: dict[int, Array]) -> None:
    """Refuses times that differ, and yet could count from the same start."""
    first, *others = times = list(clocks.values())
    same = (len(own) == len(first) and np.allclose(own, first, 1e-12, 1e-9) for own in others)
    if not all(map(len, times)) or all(same):
        return
    if max(own.min() for own in times) < min(own.max() for own in times):
        raise CommandError(
            f"{table.place}: the times {' and '.join(repr(table.names[i]) for i in clocks)} "
            "differ. "
            + advice(
                "If one holds for whole rows, name it with {time}. If each signal has its own, "
                "name those after their signals, as in time_flow."
            )
        )
