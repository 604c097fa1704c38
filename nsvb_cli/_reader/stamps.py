"""Dates and times of day as seconds.

Cells that differ only in their digits have the same *shape*. The pattern is matched once for each
shape, and NumPy then takes the fields from all cells of that shape at once.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.cells import MISSING, STAMP
from nsvb_cli._reader.names import split_unit
from nsvb_cli._reader.options import advice
from nsvb_cli._reader.table import Array, Column, Integers
from nsvb_cli._reader.zones import HOUR, find_zone, from_local_time, offsets_of_zones

DAY = 24 * HOUR
_LONGEST = 64
_PLAIN_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_ORDERS = {
    "as written": _PLAIN_DATES,
    "day first": ("%d %m %Y", "%d %m %y"),
    "month first": ("%m %d %Y", "%m %d %y"),
}

Letters = NDArray[np.uint8]


def read_stamps(column: Column, in_minutes: bool, timezone: str | None) -> Array:
    """Dates, times of day or both as seconds, with NaN for what is missing."""
    n, first = len(column.cells), None
    seconds, date_of, dates, zones = np.full(n, np.nan), np.zeros(n, np.int64), [""], []
    for rows, shape, cells in _by_shape(column):
        if shape.lower() in MISSING:
            continue
        stamp = STAMP.fullmatch(shape)
        first = first or stamp
        if not (stamp and first) or _form(stamp) != _form(first):
            raise _unlike(column, rows[0])
        seconds[rows] = _time_of_day(stamp, cells, in_minutes)
        if (wrong := np.isnan(seconds[rows])).any():
            raise _unlike(column, rows[wrong.argmax()])
        if stamp["date"]:
            codes, texts = _distinct(cells[:, slice(*stamp.span("date"))])
            date_of[rows], dates = len(dates) + codes, dates + texts
        if stamp["zone"] and not stamp["sign"]:
            zones.append((rows, stamp["zone"].upper()))

    offsets = offsets_of_zones(column.place, {zone for _, zone in zones})
    for rows, zone in zones:
        seconds[rows] -= offsets[zone]
    if first and first["date"]:
        seconds = _add_dates(column, date_of, dates, seconds)
        return seconds if _form(first)[1] else from_local_time(column, seconds, timezone)
    if first and not (first["second"] or first["fraction"] or in_minutes):
        warn(
            f"{column.at(np.isfinite(seconds).argmax())}, which was taken for hours and minutes. "
            + advice(
                "If it is not, give {time}.", time=f"{split_unit(column.name).quantity} (mm:ss)"
            )
        )
    return pass_midnight(column, seconds)


def _by_shape(column: Column) -> Iterator[tuple[Integers, str, Letters]]:
    """The rows of each shape, the shape with 0 for each digit, and the letters of those cells."""
    cells = column.cells
    if max(map(len, cells)) > _LONGEST:
        raise _unlike(column, next(k for k, cell in enumerate(cells) if len(cell) > _LONGEST))
    try:
        packed = cells.astype("S")
    except UnicodeError:  # such as the narrow space that some locales put before AM
        packed = np.array([" ".join(cell.split()).encode("ascii", "replace") for cell in cells])
    letters = packed.view(np.uint8).reshape(len(cells), -1)
    zeroed = np.frombuffer(bytes.maketrans(b"123456789", b"0" * 9), np.uint8)
    codes, shapes = _distinct(zeroed[letters])
    for code, shape in enumerate(shapes):
        rows = np.flatnonzero(codes == code)
        yield rows, shape, letters[rows] if len(shapes) > 1 else letters


def _distinct(letters: Letters) -> tuple[Integers, list[str]]:
    """A code for each row of letters, and their texts in the order in which they come."""
    texts = np.ascontiguousarray(letters).view(f"S{letters.shape[1]}")[:, 0]
    changes = np.append(True, texts[1:] != texts[:-1])
    codes, found = pd.factorize(texts[changes].astype(object))
    return codes[np.cumsum(changes) - 1], [text.decode() for text in found]


def _unlike(column: Column, row: int) -> CommandError:
    return CommandError(f"{column.at(row)}, which is not a time like the others.")


def _form(stamp: re.Match[str]) -> tuple[bool, bool]:
    """Whether it has a date, and whether a time zone. Neither may come and go within a log."""
    return bool(stamp["date"]), bool(stamp["zone"] or stamp["sign"])


def _time_of_day(stamp: re.Match[str], cells: Letters, in_minutes: bool) -> Any:
    def field(name: str) -> Any:
        value: Any = 0.0
        for place in range(*stamp.span(name)):
            value = 10 * value + (cells[:, place] - float(ord("0")))
        return value

    hour, minute, second = field("hour"), field("minute"), field("second")
    part = field("fraction") / 10 ** len(stamp["fraction"] or "")
    if not stamp["second"] and (stamp["fraction"] or in_minutes):
        return np.where(minute < 60, 60 * hour + minute + part, np.nan)
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"].lower() == "pm")
    offset = (-1 if stamp["sign"] == "-" else 1) * (60 * field("zone_hour") + field("zone_minute"))
    whole = DAY * field("days") + HOUR * hour + 60 * (minute - offset) + second
    return np.where((minute < 60) & (second < 60), whole + part, np.nan)


def pass_midnight(column: Column, seconds: Array) -> Array:
    """A step back by over half a day is one into the next day."""
    steps = np.nan_to_num(pd.Series(seconds).ffill().diff().to_numpy())
    sense = (
        -1 if np.sum(steps < 0) > max(np.sum(steps > 0), 1) else 1
    )  # the newest row may be first
    days, day = np.zeros(len(seconds)), 0
    for row in np.flatnonzero((np.abs(steps) > DAY / 2) & (np.abs(steps) < DAY)):
        # A historian that lists one tag after another goes back to the first day with each.
        days[row] = sense if sense * steps[row] < 0 else -sense * (day != 0)
        day += days[row]
    if days.any():
        warn(f"{column.at(np.abs(days).argmax())}, which was taken for the next day.")
    return seconds + DAY * np.cumsum(days)


def _add_dates(column: Column, date_of: Integers, dates: list[str], seconds: Array) -> Array:
    """Seconds since 1970. The first of the ``dates`` stands for a missing one."""
    words = pd.Series(dates).str.replace(r"\W+", " ", regex=True)
    readings, furthest = {}, 1
    for order, formats in _ORDERS.items():
        for form in formats:
            parsed = pd.to_datetime(words, format=form, errors="coerce")
            days = ((parsed - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)).to_numpy()
            if (failed := np.isnan(days[1:])).any():
                furthest = max(furthest, 1 + int(failed.argmax()))
            else:
                readings[order] = DAY * days[date_of] + seconds
    if not readings:
        raise CommandError(
            f"{column.at(np.argmax(date_of == furthest))}, which is no date. "
            + advice("Write it as 2024-12-31, or give {time:none}.")
        )

    spans = {order: np.nanmax(times) - np.nanmin(times) for order, times in readings.items()}
    order = min(spans, key=spans.__getitem__)
    if np.ptp([*spans.values()]) > 1 and "." not in dates[1]:  # with points, the day is first
        doubt = f"{column.at(0)}, which could have the day or the month first."
        if len(dates) > len(seconds):  # a row a day fits as well as a row a month
            raise CommandError(f"{doubt} Write the dates as 2024-12-31.")
        warn(f"{doubt} It was read {order}, as the other way leaves weeks between two rows.")
        return readings[order]
    if "." not in dates[1] and "month first" in readings and find_zone(readings["month first"]):
        return readings["month first"]  # within one day either will do, unless the clocks change
    return readings.get("day first", readings[order])
