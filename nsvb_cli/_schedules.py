"""Scenarios and forecasts from a log of any format: what each column is for, and when it holds."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from controllers import NMPCAgent
from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader import ReadOptions
from nsvb_cli._reader.cells import STAMP
from nsvb_cli._reader.clock import holds_stamps, unit_of
from nsvb_cli._reader.columns import read_columns, read_values
from nsvb_cli._reader.contents import find_numeric
from nsvb_cli._reader.names import split_unit
from nsvb_cli._reader.numbers import read_numbers, without_unit
from nsvb_cli._reader.options import NONE
from nsvb_cli._reader.own_clocks import with_own_clocks
from nsvb_cli._reader.reader import find_table
from nsvb_cli._reader.signals import guess_time
from nsvb_cli._reader.table import Array, Column, LogTable, first_text
from nsvb_sklearn import SignalName

DAY = 86_400.0
_EARLY = 1e-3  # share of a step by which a time may come before a row's and still count as it
_SINCE_1970 = 9.4e8, 4.1e9  # seconds, in the years 2000 and 2100
_KINDS = {"reference": "reference", "y_min": "y_min", "y_max": "y_max", "load": "load"}
_KINDS |= dict.fromkeys(["input_cost", "cost", "price"], "input_cost")
_NAME = re.compile(rf"({'|'.join(_KINDS)})(?:[ ._:]+(.+))?", re.IGNORECASE)

Origin = Literal["date", "day", "start"]

MOST_SAMPLES = 1_000_000


class ScheduleKey(NamedTuple):
    """A setting of a signal. The ``kind`` is empty for a measured input's own values."""

    kind: str
    signal: str

    def __str__(self) -> str:
        return f"{self.kind}.{self.signal}" if self.kind else self.signal


@dataclass(frozen=True, eq=False)
class TimeSchedule:
    """Each value holds from its time to the next, and the last for one more ``step``.

    Times are seconds since 1970, since midnight of every day, or since the start of a run.
    """

    times: Array
    values: Array
    step: float
    origin: Origin = "date"

    @property
    def end(self) -> float:
        return self.times[-1] + self.step

    def at(self, times: Array) -> Array:
        """NaN before the first time and after the end, unless it comes again each day."""
        times = times + _EARLY * min(self.step, 1)
        if self.origin == "day":
            return self.values[np.searchsorted(self.times, times % DAY, side="right") - 1]
        rows = np.searchsorted(self.times, times, side="right") - 1
        return np.where((rows >= 0) & (times < self.end), self.values[rows], np.nan)


def keys_of(name: str, agent: NMPCAgent) -> list[ScheduleKey]:
    """What a column of this name is for. A bare ``price`` is that of all inputs with a cost, if
    that is the same for all."""
    p, costs = len(agent.reference), agent.input_cost or {}
    outputs, measured = agent.observation_names[:p], agent.observation_names[p:]
    if (own := SignalName.resolve(name, measured)) in measured:
        return [ScheduleKey("", own)]
    if not (found := _NAME.fullmatch(name) or _NAME.fullmatch(split_unit(name).quantity)):
        return []
    kind, rest = _KINDS[found[1].lower()], found[2]
    signals = agent.action_names if kind in ("input_cost", "load") else outputs
    if rest and (own := SignalName.resolve(rest, signals)) in signals:
        return [ScheduleKey(kind, own)]
    if rest and not rest.startswith(("(", "[")):
        return []
    priced = [signal for signal, cost in costs.items() if cost] if kind == "input_cost" else []
    if len({costs[signal] for signal in priced}) > 1:
        raise CommandError(
            f"{name!r} does not say whose it is, and the inputs' costs differ. Name the input, "
            f"as in 'price.{priced[0]}'."
        )
    return [ScheduleKey(kind, each) for each in priced or signals[:1] * (len(signals) == 1)]


def read_schedules(
    path: Path, agent: NMPCAgent, options: ReadOptions, sample_time: float
) -> dict[ScheduleKey, TimeSchedule]:
    """A file with no time has a row for each sample. An empty cell keeps the value above it."""
    table = find_table(path, [], options)
    options = replace(guess_time(table, [], options) or options, quality=NONE)
    keys = {i: keys_of(table.names[i], agent) for i in find_numeric(table, options)}
    if not (positions := [i for i, own in keys.items() if own]):
        raise CommandError(f"{table.place} has no column of use. {_examples(agent)}")
    if unused := [repr(table.names[i]) for i, own in keys.items() if not own]:
        warn(f"{table.place}: no use was made of {', '.join(unused[:8])}. {_examples(agent)}")

    table = with_own_clocks(table, positions, options)
    found: dict[ScheduleKey, TimeSchedule] = {}
    for i, column in zip(positions, read_columns(table, positions, options), strict=True):
        is_setting = keys[i][0].kind in ("reference", "y_min", "y_max")
        schedule = _read(table, column, options, sample_time, is_setting)
        for key in keys[i] if schedule else ():
            if found.setdefault(key, schedule) is not schedule:  # type: ignore[arg-type]
                raise CommandError(f"{table.place} has two columns for {key}.")
    return found


def _read(
    table: LogTable, column: Column, options: ReadOptions, sample_time: float, is_setting: bool
) -> TimeSchedule | None:
    """A setting is given only where it changes, so it lasts as long as its clock does."""
    timer = None if options.time == NONE else column.clock
    as_written = replace(options, timezone=options.timezone or NONE)
    (values,), clocks = read_values(table, [column], [timer] if timer else [], as_written)
    origin: Origin = "start"
    if timer:
        times, origin = _placed(table, timer, clocks[0], options)
    else:
        times = (table.step or sample_time) * np.arange(len(values), dtype=np.float64)
    ticks = np.unique(times[np.isfinite(times)])
    known = np.flatnonzero(np.isfinite(times) & ~np.isnan(values))[::-1]  # the later of two counts
    own, firsts = np.unique(times[known], return_index=True)
    if not len(own):
        return None
    kept, alone = values[known][firsts], DAY if origin == "date" and not is_setting else np.inf
    if is_setting and ticks[-1] > own[-1]:
        own, kept = np.append(own, ticks[-1]), np.append(kept, kept[-1])
    paces = [ticks] if is_setting else [ticks, own]
    step = max((np.median(np.diff(each)) for each in paces if len(each) > 1), default=alone)
    return TimeSchedule(own, kept, float(step), origin)


def _placed(
    table: LogTable, timer: Column, seconds: Array, options: ReadOptions
) -> tuple[Array, Origin]:
    """The reader counts a log's time from anywhere, but a forecast's has an origin that matters."""
    if holds_stamps(timer) and (stamp := STAMP.fullmatch(first_text(timer.cells))):
        if not stamp["date"]:
            return seconds % DAY, "day"
        is_placed = stamp["zone"] or stamp["sign"] or options.timezone
        return seconds if is_placed else np.array([*map(_from_local, seconds)]), "date"
    bare, unit = without_unit(timer)
    (counts,) = read_numbers([bare], options.decimal or table.decimal, table.separator)
    if not np.isfinite(counts).any():
        return seconds, "start"
    first = int(np.isfinite(counts).argmax())
    for size in (1, 1e-3, 1e-6, 1e-9):
        if _SINCE_1970[0] < counts[first] * size < _SINCE_1970[1]:
            return counts * size, "date"
    size = unit_of(options.time or "") or unit_of(f"t ({unit})") or unit_of(timer.name) or 1
    return seconds - seconds[first] + counts[first] * size, "start"


def _from_local(seconds: float) -> float:
    """From this machine's clock."""
    if not _SINCE_1970[0] / 2 < seconds < _SINCE_1970[1]:
        return seconds
    return datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None).timestamp()


def _examples(agent: NMPCAgent) -> str:
    p = len(agent.reference)
    output, action = agent.observation_names[0], agent.action_names[0]
    names: Iterable[str] = [
        *agent.observation_names[p:][:2],
        f"y_min.{output}",
        f"input_cost.{action}",
    ]
    return f"Columns have names such as {', '.join(map(repr, names))}."


def read_scenario(path: Path, agent: NMPCAgent, options: ReadOptions) -> pd.DataFrame:
    """A row for each sample, from any column's first time to the last. Times of day make a day."""
    schedules = read_schedules(path, agent, options, agent.sample_time or 1)
    if not schedules:
        raise CommandError(f"{path} has no values.")
    start = min(0 if own.origin == "day" else own.times[0] for own in schedules.values())
    ends = [DAY if own.origin == "day" else own.end for own in schedules.values()]
    end = max(filter(np.isfinite, ends), default=start)
    step = agent.sample_time or min(own.step for own in schedules.values())
    if not 2 <= (count := round((end - start) / step)) <= MOST_SAMPLES:
        raise CommandError(
            f"{path} lasts for {count:,} of the controller's samples. A scenario needs 2 to "
            f"{MOST_SAMPLES:,}. Check the unit of its time."
        )
    times = start + step * np.arange(count, dtype=np.float64)
    return pd.DataFrame({str(key): own.at(times) for key, own in schedules.items()})
