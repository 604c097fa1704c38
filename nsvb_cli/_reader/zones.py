"""Time zones, and local time across a change of the clocks."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.options import NONE, advice
from nsvb_cli._reader.table import Array, Column

HOUR = 3600.0
_WINTER_AND_SUMMER = {
    "GMT BST": 0,
    "WET WEST": 0,
    "CET CEST": 1,
    "MEZ MESZ": 1,
    "EET EEST": 2,
    "ACST ACDT": 9.5,
    "AEST AEDT": 10,
    "NZST NZDT": 12,
    "AKST AKDT": -9,
    "PST PDT": -8,
    "MST MDT": -7,
    "CST CDT": -6,
    "EST EDT": -5,
    "AST ADT": -4,
    "NST NDT": -3.5,
}
_OFFSETS = {"Z": 0.0, "UTC": 0.0} | {
    name: HOUR * (hours + summer)
    for names, hours in _WINTER_AND_SUMMER.items()
    for summer, name in enumerate(names.split())
}
_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
)
"""A place for each common rule on the day and the local hour at which the clocks change."""

_YEARS = 0.0, 4.1e9


def offsets_of_zones(place: str, names: Collection[str]) -> dict[str, float]:
    """Seconds ahead of UTC. Only differences matter, so one zone alone may be any."""
    if len(names) > 1 and (unknown := sorted(set(names) - set(_OFFSETS))):
        raise CommandError(
            f"{place} has times in several zones, of which {unknown[0]!r} is not known. Write "
            "each as an offset, such as +02:00."
        )
    return {name: _OFFSETS.get(name, 0.0) for name in names}


def from_local_time(column: Column, local: Array, given: str | None) -> Array:
    """Seconds since 1970 on a clock that keeps summer time, as seconds on one that does not."""
    if given == NONE or not (zone := given or find_zone(local)):
        return local
    offsets = _offsets(local, zone)
    if (skipped := np.isnan(offsets) & np.isfinite(local)).any():
        raise CommandError(
            f"{column.at(skipped.argmax())}, which the clocks of {zone} never showed. "
            + advice("Give another {timezone}, or {timezone:none}.")
        )
    if (changes := np.nan_to_num(pd.Series(offsets).ffill().diff().to_numpy())).any():
        warn(
            f"{column.at(np.flatnonzero(changes)[0])}, just after a change to or from summer time "
            f"as in {zone}. The hour was made good. "
            + advice("If it should not be, give {timezone:none}.")
        )
    return local - offsets


def find_zone(local: Array) -> str | None:
    """A place whose change of the clocks explains a jump of about an hour."""
    local = local[np.isfinite(local)]
    steps = np.diff(local)
    sense = np.sign(np.median(np.sign(steps))) or 1 if len(steps) else 1
    steps = sense * steps
    jumps = ((steps <= 0) & (steps >= -HOUR)) | (steps >= HOUR)
    if not jumps.any() or not _YEARS[0] < local.min() < local.max() < _YEARS[1]:
        return None
    usual = np.median(steps[steps > 0])
    longest = 1.5 * steps[(steps > 0) & (steps < usual + HOUR)].max()

    def n_odd(steps: Array) -> int:
        return int(np.sum((steps < 0) | (steps > longest) | ((steps == 0) & (usual >= HOUR))))

    near = np.convolve(jumps & ((steps != 0) | (usual >= HOUR)), [1, 1]).astype(bool)
    for zone in _RULES:
        if len(np.unique(_both_offsets(local[near], zone))) > 1 and (
            np.isfinite(offsets := _offsets(local, zone)).all()
            and n_odd(sense * np.diff(local - offsets)) < n_odd(steps)
        ):
            return zone
    return None


def _both_offsets(local: Array, zone: str) -> Array:
    """From UTC, of shape (2, n). They differ in the repeated hour, and are NaN in the skipped."""
    times = pd.to_datetime(np.floor(local), unit="s", errors="coerce")

    def offset(summer: bool) -> Array:
        placed = times.tz_localize(zone, np.full(len(times), summer), nonexistent="NaT")
        return ((times - placed.tz_convert(None)) / pd.Timedelta(seconds=1)).to_numpy()

    return np.array([offset(True), offset(False)])


def _offsets(local: Array, zone: str) -> Array:
    """The order of the rows tells the first pass of the repeated hour from the second."""
    early, late = _both_offsets(local, zone)
    offsets, known = early.copy(), np.flatnonzero(np.isfinite(local))
    if np.sum(np.sign(np.diff(local[known]))) < 0:
        known = known[::-1]
    twice = np.flatnonzero(np.abs(early - late)[known] > 0)
    for stretch in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1):
        rows = known[stretch]
        back = np.diff(local[rows]) < (1 if len(rows) == 2 else 0)  # an hourly log only repeats
        if back.any():
            offsets[rows[back.argmax() + 1 :]] = late[rows[back.argmax() + 1 :]]
    return offsets
