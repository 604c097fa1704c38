"""Which column tells the time, and its cells as seconds."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._log.names import matches, split_unit
from nsvb_cli._log.numbers import Array
from nsvb_cli._log.table import MISSING, Column, Table

NO_TIME = "none"
_DAY = 86_400.0
_UNITS = {
    name: seconds
    for names, seconds in {
        "ns nanoseconds": 1e-9,
        "us \u03bcs usec micros microseconds": 1e-6,
        "ms msec millis milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": _DAY,
    }.items()
    for name in names.split()
}
_TIME_NAME = re.compile(
    r"(elapsed|relative|rel|test|sim|run|log|unix|epoch|local|utc|date)?time(stamp)?(utc)?"
    r"|elapsed|epoch|date|seconds|minutes|hours|millis|zeit(stempel)?|temps|tiempo|tempo|时间|время"
)
_DATE = r"\d{1,4}[-/. ](?:\d{1,2}|[a-z]{3,9})[-/. ]\d{1,4}|[a-z]{3,9} \d{1,2},? \d{4}"
_STAMP = re.compile(
    rf"(?=.)(?P<date>{_DATE})?(?:(?(date)(?:T|,? +)|(?:(?P<days>\d+) days?,? )?)"
    r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>Z|UTC|GMT)?(?P<zone>[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
_PLAIN_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_ORDERS = {
    "as written": _PLAIN_DATES,
    "day first": ("%d %m %Y", "%d %m %y"),
    "month first": ("%m %d %Y", "%m %d %y"),
}


def find_time(table: Table, given: str | None, signals: Collection[int]) -> list[int]:
    """No position, that of the time column, or those of a date and a time of day."""
    if given == NO_TIME:
        return []
    stamps = {i: match for i, cell in enumerate(table.samples) if (match := _STAMP.fullmatch(cell))}
    dates = [i for i, stamp in stamps.items() if not stamp["hour"]]
    if given is not None:
        found = [table.find(given if matches(given, table.names) else split_unit(given)[0])]
    else:
        named = {i for i, name in enumerate(table.names) if _names_time(name)}
        found = sorted((named | set(stamps)) - set(signals))
        found = [i for i in found if i not in dates] or found
    if len(found) > 1:
        names = " or ".join(repr(table.names[i]) for i in found)
        raise CommandError(f"{table.grid.place}: the time could be {names}. Name it with --time.")
    undated = found and found[0] in stamps and not stamps[found[0]]["date"]
    return dates + found if undated and len(dates) == 1 else found


def _split_time_unit(name: str) -> tuple[str, str]:
    """Also as in ``time_ms``, ``t/s``, ``Time in h`` and ``seconds``."""
    base, unit = split_unit(name)
    found = re.fullmatch(r"(.+?)(?: in |[\s_/,]+)(\w+)", base)
    if not unit and found and found[2].casefold() in _UNITS:
        return found[1], found[2].casefold()
    return base, unit.casefold() or (base.casefold() if base.casefold() in _UNITS else "")


def _names_time(name: str) -> bool:
    base, unit = _split_time_unit(name)
    if base == "t":
        return not unit or unit in _UNITS
    if base == "T":  # a temperature, as is T_min, unless a unit in brackets says otherwise
        return split_unit(name)[1].casefold() in _UNITS
    return bool(_TIME_NAME.fullmatch(re.sub(r"[\W_]", "", base.casefold())))


def holds_stamps(column: Column) -> bool:
    """Whether the column has dates or times of day, and not numbers."""
    first = next((cell for cell in column.cells if cell.lower() not in MISSING), "")
    return bool(_STAMP.fullmatch(first))


def to_seconds(column: Column, values: Array, given: str | None) -> Array:
    """A column of numbers by its unit, for which that in the ``given`` name comes first."""
    unit = _split_time_unit(given or "")[1] or _split_time_unit(column.name)[1]
    first = int(np.isfinite(values).argmax())
    if unit not in _UNITS:
        fix = f'--time "{split_unit(column.name)[0]} (UNIT)", with ms, s, min, h or d'
        # These are the sizes of milliseconds since 1970, and of a spreadsheet's days since 1900.
        suspect = values[first] > 1e11 or 20_000 < values[first] < 80_000
        if unit or suspect or "date" in column.name.casefold():
            raise CommandError(f"{column.at(first)}, in an unknown unit. Give {fix}.")
        warn(f"{column.place}: {column.name!r} was taken for seconds. If it is not, give {fix}.")
    return (values - values[first]) * _UNITS.get(unit, 1.0)


def join_stamps(dates: Column, times: Column) -> Column:
    pairs = zip(dates.cells, times.cells, strict=True)
    return replace(times, cells=[f"{date} {time}" if date and time else "" for date, time in pairs])


def read_stamps(column: Column, given: str | None) -> Array:
    """Dates, times of day or both as seconds from any origin, with NaN for what is missing."""
    in_minutes = "mm:ss" in {_split_time_unit(name)[1] for name in (given or "", column.name)}
    seconds, dates = np.full(len(column.cells), np.nan), [""] * len(column.cells)
    first = None
    for row, cell in enumerate(column.cells):
        if stamp := _STAMP.fullmatch(cell):
            first = first or stamp
            dates[row], seconds[row] = stamp["date"] or "", _time_of_day(stamp, in_minutes)
        elif cell.lower() in MISSING:
            continue
        if not (stamp and first) or _form(stamp) != _form(first):
            raise CommandError(f"{column.at(row)}, which is not a time like the others.")
    if first and first["date"]:
        return _add_dates(column, dates, seconds)
    if first and not (first["second"] or first["fraction"] or in_minutes):
        warn(
            f"{column.place}: {first[0]!r} was taken for hours and minutes. If it is not, give "
            f'--time "{split_unit(column.name)[0]} (mm:ss)".'
        )
    return _pass_midnight(column, seconds)


def _form(stamp: re.Match[str]) -> tuple[bool, bool]:
    """Whether it has a date, and whether a time zone. Neither may come and go within a log."""
    return bool(stamp["date"]), bool(stamp["zone"] or stamp["utc"])


def _time_of_day(stamp: re.Match[str], in_minutes: bool) -> float:
    _, days, hour, minute, second, fraction, half, _, zone = stamp.groups()
    if not hour:
        return 0.0
    part = float("." + fraction[1:]) if fraction else 0.0
    if not second and (fraction or in_minutes):
        return 60 * float(hour) + int(minute) + part
    hours = float(hour) % 12 + 12 * (half.lower() == "pm") if half else float(hour)
    hours += 24 * float(days or 0)
    if zone:
        hours -= int(zone[:3]) + int(zone[0] + (zone[3:].lstrip(":") or "0")) / 60
    return 3600 * hours + 60 * int(minute) + int(second or 0) + part


def _pass_midnight(column: Column, seconds: Array) -> Array:
    steps = pd.Series(seconds).ffill().diff().to_numpy()
    midnights = (steps < 3600 - _DAY) & (steps > -_DAY)
    if midnights.any():
        warn(f"{column.at(midnights.argmax())}, which was taken for the next day.")
    return seconds + _DAY * np.cumsum(midnights)


def _add_dates(column: Column, dates: list[str], seconds: Array) -> Array:
    codes, texts = pd.factorize(np.array(dates, dtype=object))
    words = pd.Series(texts).str.replace(r"\W+", " ", regex=True)
    readings, furthest = {}, 0
    for order, formats in _ORDERS.items():
        for form in formats:
            parsed = pd.to_datetime(words, format=form, errors="coerce")
            days = ((parsed - parsed.min()) / pd.Timedelta(days=1)).to_numpy()[codes]
            if (failed := np.isnan(days) & np.isfinite(seconds)).any():
                furthest = max(furthest, int(failed.argmax()))
            else:
                readings[order] = _DAY * days + seconds
    if not readings:
        raise CommandError(
            f"{column.at(furthest)}, which is no date. Write it as 2024-12-31, or give --time none."
        )

    spans = {order: np.nanmax(times) - np.nanmin(times) for order, times in readings.items()}
    order = min(spans, key=spans.__getitem__)
    if len(set(spans.values())) > 1 and "." not in texts[0]:  # with points, the day is first
        doubt = f"{column.at(0)}, which could have the day or the month first."
        if len(texts) == len(dates):  # a row a day fits as well as a row a month
            raise CommandError(f"{doubt} Write the dates as 2024-12-31.")
        warn(f"{doubt} It was read {order}, as the other way leaves weeks between two rows.")
        return readings[order]
    return readings.get("day first", readings[order])
