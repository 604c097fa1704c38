"""Which column tells the time, and its cells as seconds."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.cells import MISSING, STAMP
from nsvb_cli._reader.names import letters, split_unit
from nsvb_cli._reader.options import NONE, ReadOptions, advice
from nsvb_cli._reader.stamps import DAY, pass_midnight, read_stamps
from nsvb_cli._reader.table import Array, Column, LogTable

_UNITS = {
    name: seconds
    for names, seconds in {
        "ns nanoseconds": 1e-9,
        "us \u03bcs usec micros microseconds": 1e-6,
        "ms msec millis milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": DAY,
    }.items()
    for name in names.split()
}
_TIME_NAME = re.compile(
    r"(elapsed|relative|rel|test|sim|run|log|unix|epoch|local|utc|date)?time(stamp)?(utc)?"
    r"|elapsed|epoch|date|timestring|"
    r"seconds|minutes|hours|millis|zeit(stempel)?|temps|tiempo|tempo|时间|время"
)
_EPOCH = 9.4e8, 4.1e9
"""Seconds since 1970 in the years 2000 and 2100."""


def time_columns(table: LogTable) -> list[int]:
    """All that are named like a time, or that hold dates or times of day."""
    pairs = enumerate(zip(table.names, table.samples, strict=True))
    return [i for i, (name, cell) in pairs if names_time(name) or STAMP.fullmatch(cell)]


def date_columns(table: LogTable) -> list[int]:
    """Those with a date and no time of day."""
    stamps = enumerate(map(STAMP.fullmatch, table.samples))
    return [i for i, stamp in stamps if stamp and not stamp["hour"]]


def find_time(table: LogTable, given: str | None, signals: Collection[int]) -> list[int]:
    """No position, that of the time column, or those of a date and a time of day."""
    if given == NONE:
        return []
    stamps = {i: match for i, cell in enumerate(table.samples) if (match := STAMP.fullmatch(cell))}
    dates = date_columns(table)
    if given is not None:
        found = [table.find(given if table.search(given) else split_unit(given).quantity)]
    else:
        found = [i for i in time_columns(table) if i not in signals]
        found = [i for i in found if i not in dates] or found
    if len(found) > 1:
        names = " or ".join(repr(table.names[i]) for i in found)
        raise CommandError(
            f"{table.place}: the time could be {names}. " + advice("Name it with {time}.")
        )
    undated = found and found[0] in stamps and not stamps[found[0]]["date"]
    return dates + found if undated and len(dates) == 1 else found


def split_time_unit(name: str) -> tuple[str, str]:
    """Also as in ``time_ms``, ``t/s``, ``Time in h`` and ``seconds``."""
    base, unit = split_unit(name)
    found = re.fullmatch(r"(.+?)(?: in |[\s_/,]+)(\w+)", base)
    if not unit and found and found[2].casefold() in _UNITS:
        return found[1], found[2].casefold()
    return base, unit.casefold() or (base.casefold() if base.casefold() in _UNITS else "")


def unit_of(name: str) -> float | None:
    """The seconds in a name's unit, if that is one of time."""
    return _UNITS.get(split_time_unit(name)[1])


def names_time(name: str) -> bool:
    base, unit = split_time_unit(name)
    if letters(base) in {"x", "xaxis"}:  # as oscilloscopes call it
        return unit in _UNITS
    if base == "t":
        return not unit or unit in _UNITS
    if base == "T":  # a temperature, as is T_min, unless a unit in brackets says otherwise
        return split_unit(name)[1].casefold() in _UNITS
    return bool(_TIME_NAME.fullmatch(letters(base)))


def join_stamps(dates: Column, times: Column) -> Column:
    pairs = zip(dates.cells, times.cells, strict=True)
    cells = [f"{date} {time}" if date and time else "" for date, time in pairs]
    return replace(times, cells=np.array(cells, dtype=object))


def holds_stamps(column: Column) -> bool:
    """Whether the column has dates or times of day, and not numbers."""
    cells = column.cells if column.is_text else ()
    return bool(STAMP.fullmatch(next((cell for cell in cells if cell.lower() not in MISSING), "")))


def stamps_to_seconds(columns: Sequence[Column], options: ReadOptions) -> list[Array]:
    """From one origin. They are read as one column, so that all have the same form of date."""
    unit = split_time_unit(options.time or "")[1] or split_time_unit(columns[0].name)[1]
    return _split(read_stamps(_stack(columns), unit == "mm:ss", options.timezone), columns)


def counts_to_seconds(
    columns: Sequence[Column], arrays: Sequence[Array], units: Sequence[str], options: ReadOptions
) -> list[Array]:
    """From one origin. ``arrays`` are the columns as numbers, and ``units`` those in their cells.

    The unit in ``--time`` comes before that of the cells, and that before the name's. But columns
    that state different units keep them.
    """
    given = split_time_unit(options.time or "")[1]
    pairs = zip(columns, units, strict=True)
    stated = [unit or split_time_unit(column.name)[1] for column, unit in pairs]
    units = [(own or given) if len(set(stated)) > 1 else (given or own) for own in stated]
    if all(unit in _UNITS for unit in units):
        origin = next(filter(np.isfinite, arrays[0]), 0.0)
        if abs(origin) < 1 and all(_UNITS[unit] == 1 for unit in units):
            return list(arrays)  # a copy would only take memory
        scaled = zip(arrays, (_UNITS[unit] for unit in units), strict=True)
        return [(values - origin * (_UNITS[units[0]] / size)) * size for values, size in scaled]
    if len(set(units)) > 1:
        names = " and ".join(repr(column.name) for column in columns)
        raise CommandError(
            f"{columns[0].place}: of {names}, only some have a known unit. "
            + advice(
                "Write it in each name, or give {time} for all.",
                time=f"{split_unit(columns[0].name).quantity} (UNIT)",
            )
        )
    seconds = _guess_seconds(_stack(columns), np.concatenate(arrays), units[0], options)
    return _split(seconds, columns)


def _stack(columns: Sequence[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    cells, lines = zip(*((column.cells, column.lines) for column in columns), strict=True)
    return Column(columns[0].place, columns[0].name, np.concatenate(cells), np.concatenate(lines))


def _split(seconds: Array, columns: Sequence[Column]) -> list[Array]:
    return np.split(seconds, np.cumsum([len(column.cells) for column in columns[:-1]], dtype=int))


def _guess_seconds(column: Column, values: Array, unit: str, options: ReadOptions) -> Array:
    """For numbers whose ``unit`` is not given, or is no multiple of a second."""
    if not len(known := values[np.isfinite(values)]):
        return values

    name, first = split_unit(column.name).quantity, column.at(np.isfinite(values).argmax())
    if not unit and (stamps := _as_stamps(column, values)):
        return read_stamps(stamps, False, options.timezone)
    if unit == "hhmmss" or (not unit and _is_hhmmss(values, first, name)):
        return pass_midnight(column, _from_hhmmss(values))
    for scale in ("ms", "us", "ns") if not unit else ():
        if _EPOCH[0] < known[0] * _UNITS[scale] < _EPOCH[1]:
            warn(f"{first}, which was taken for {scale} since 1970.")
            return (values - known[0]) * _UNITS[scale]
    fix = advice("{time}, with ms, s, min, h or d.", time=f"{name} (UNIT)")
    spreadsheet_days = 20_000 < known[0] < 80_000
    if not unit and spreadsheet_days and _ticks_in_days(known, column.name):
        warn(f"{first}, which was taken for a spreadsheet's days since 1900.")
        return np.round((values - known[0]) * DAY, 3)
    dated = "date" in column.name.casefold() and not _EPOCH[0] < known[0] < _EPOCH[1]
    if unit or known[0] > 1e11 or spreadsheet_days or dated:
        raise CommandError(f"{first}, in an unknown unit. Give " + fix)
    warn(f"{column.place}: {column.name!r} was taken for seconds. If it is not, give " + fix)
    return values - known[0]


def _ticks_in_days(values: Array, name: str) -> bool:
    """As seconds of a day, such numbers would tick at hundreds of hertz, and at no round step."""
    step = abs(float(np.median(np.diff(values)))) if len(values) > 1 else 0
    odd = 0 < step < 0.005 and abs(float(f"{step:.2g}") / step - 1) > 1e-4
    return odd or "date" in name.casefold()


def _as_stamps(column: Column, values: Array) -> Column | None:
    """Numbers such as 20241231235959."""
    if not (np.all(values == np.round(values)) and np.all((values > 1.99e13) & (values < 2.1e13))):
        return None
    texts = values.astype(np.int64).astype(str).tolist()
    cells = [f"{t[:4]}-{t[4:6]}-{t[6:8]} {t[8:10]}:{t[10:12]}:{t[12:]}" for t in texts]
    return replace(column, cells=np.array(cells, dtype=object))


def _from_hhmmss(values: Array) -> Array:
    return 3600 * (values // 10_000) + 60 * (values // 100 % 100) + values % 100


def _is_hhmmss(values: Array, first: str, name: str) -> bool:
    """It is if it can be throughout, and the clock then ticks more evenly."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or not np.all((values >= 0) & (values < 240_000)):
        return False
    if not np.all((values % 100 < 60) & (values // 100 % 100 < 60)):
        return False
    plain, timed = np.diff(values), np.diff(_from_hhmmss(values)) % DAY
    odd = [np.sum(np.abs(steps / (np.median(steps) or 1) - 1) > 0.5) for steps in (plain, timed)]
    if odd[1] < odd[0]:
        warn(
            f"{first}, which was taken for HHMMSS. "
            + advice("If it is not, give {time}.", time=f"{name} (s)")
        )
    elif values[0] >= 10_000 and np.median(plain) >= 100:
        raise CommandError(
            f"{first}, which can be read in two ways. "
            + advice("Give {time} for a time of day, ", time=f"{name} (hhmmss)")
            + advice("or {time}.", time=f"{name} (s)")
        )
    return bool(odd[1] < odd[0])
