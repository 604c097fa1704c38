"""The chosen columns of one table, each with its clock, and their cells as numbers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsvb_cli._errors import CommandError
from nsvb_cli._reader import clock
from nsvb_cli._reader.bad_values import blank_codes, find_bad, find_quality
from nsvb_cli._reader.names import matches, split_unit
from nsvb_cli._reader.numbers import read_numbers, without_unit
from nsvb_cli._reader.options import NONE, ReadOptions, advice
from nsvb_cli._reader.table import Array, Column, LogTable


class TimeMismatchError(CommandError):
    """The time column is not that of all the signals."""


def read_columns(table: LogTable, positions: list[int], options: ReadOptions) -> list[Column]:
    """Without what is marked as no reading. Each has its ``clock``, if there is one."""
    own_clocks = set(positions) <= set(table.channels)
    # In place of the signals' own clock, --time may put another channel.
    named = split_unit(options.time).quantity if options.time and options.time != NONE else ""
    replaced = bool(named) and any(i in table.channels for i in table.search(named))
    by_rows = replaced or not own_clocks
    clocks = clock.find_time(table, options.time, positions) if by_rows else []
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
        for flag in (columns[i] for i in own if _is_beside(columns[i], signal, options.quality)):
            # A quality that several signals share is of those that its row has.
            shared = flags.count(own) > 1 and signal.empty.any()
            signal = signal.losing(find_bad(signal, flag.blanked(shared & ~signal.written)))
        signals.append(without_unit(signal)[0])

    if times := [columns[i] for i in clocks]:
        timer = clock.join_stamps(*times) if len(times) == 2 else times[0]
        if own_clocks and not share_a_clock(signals):
            return signals
        return _timed_by(timer, signals, table.interleaved)
    if named and not matches(named, [signal.clock.name for signal in signals if signal.clock]):
        table.find(named)  # raises, if it names nothing
    return signals


def _timed_by(timer: Column, signals: list[Column], interleaved: bool) -> list[Column]:
    """Where lines of several kinds are ``interleaved``, each signal keeps only its own."""
    if not all(share_a_clock([timer, signal]) for signal in signals):
        raise _mismatch(timer, signals)
    timer = replace(timer, clock=None)
    signals = [replace(signal, clock=timer) for signal in signals]
    return [own[own.written] if interleaved and own.written.any() else own for own in signals]


def share_a_clock(columns: Sequence[Column]) -> bool:
    """Whether their rows belong together: they have the same times, or none and one length."""

    def same(a: Column | None, b: Column | None) -> bool:
        if a is b or a is None or b is None:
            return a is b
        if a.is_text != b.is_text or clock.unit_of(a.name) != clock.unit_of(b.name):
            return False
        return np.array_equal(a.cells, b.cells, equal_nan=not a.is_text)

    first, *others = columns
    return all(
        len(own.cells) == len(first.cells) and same(own.clock, first.clock) for own in others
    )


def _is_beside(flag: Column, signal: Column, given: str | None) -> bool:
    """A quality tells only of the signals that share its clock."""
    beside = share_a_clock([flag, signal])
    if given and not beside:
        raise CommandError(f"{flag.place}: {flag.name!r} is not on the clock of {signal.name!r}.")
    return beside


def _mismatch(timer: Column, signals: list[Column]) -> TimeMismatchError:
    fault = f"{timer.name!r} is not on the clock of the signals."
    if len({len(column.cells) for column in [timer, *signals]}) > 1:
        fault = f"{tell_lengths([*signals, timer])}. " + advice(
            "Cut them to one length or, if it is the time that differs, give {time:none}."
        )
    return TimeMismatchError(f"{timer.place}: " + fault)


def tell_lengths(columns: list[Column]) -> str:
    """Names the first column of each length."""
    firsts: dict[int, str] = {}
    for column in columns:
        firsts.setdefault(len(column.cells), column.name)
    listed = ", ".join(f"{name!r} {n:,}" for n, name in list(firsts.items())[:5])
    return f"the signals differ in length: {listed}"


def read_values(
    table: LogTable, signals: list[Column], timers: list[Column], options: ReadOptions
) -> tuple[list[Array], list[Array]]:
    """The signals as numbers, and the ``timers`` as seconds from an origin that they share."""
    distinct = list(dict.fromkeys(timers))
    bare = {own: without_unit(own) for own in distinct if not clock.holds_stamps(own)}
    if 0 < len(bare) < len(distinct):
        names = " and ".join(repr(own.name) for own in distinct)
        raise CommandError(
            f"{table.place}: of {names}, only some hold dates. "
            + advice("Write them alike or, if one holds for whole rows, name it with {time}.")
        )
    counted = [column for column, _ in bare.values()]
    arrays = read_numbers(signals + counted, options.decimal or table.decimal, table.separator)
    if counted:
        units = [unit.casefold() for _, unit in bare.values()]
        seconds = clock.counts_to_seconds(counted, arrays[len(signals) :], units, options)
    else:
        seconds = clock.stamps_to_seconds(distinct, options) if distinct else []
    return arrays[: len(signals)], [seconds[distinct.index(timer)] for timer in timers]
