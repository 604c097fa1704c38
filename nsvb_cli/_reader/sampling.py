"""From rows at their own times to runs at one sample time."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.options import advice
from nsvb_cli._reader.resampling import resample
from nsvb_cli._reader.spacing import mend_repeats, round_step, unround
from nsvb_cli._reader.table import Array, Column, Integers, Mask, some_lines

_JITTER = 0.5
"""A step may be off by this share of the usual one. A longer step is a gap."""

_DRIFT, _DRIFT_STEPS = 0.15, 20
"""The mean of this many steps may be off by only this share, or the rate has changed."""

_MOST_GAPS = 0.1
"""With gaps at more than this share of its steps, a log is irregular."""

_PARTS = 16
"""A sum over the steps takes them in so many parts, as a long log has no room for a copy."""


@dataclass(frozen=True, eq=False)
class SampledRows:
    """``n`` rows of one file: ``values`` (n, signals), and for each its line, seconds and run.

    If they were resampled, ``original`` holds the file's own rows.
    """

    values: Array
    lines: Integers
    time: Array
    runs: Integers
    sample_time: float | None
    original: "SampledRows | None" = None


def same_sample_time(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=0.01)


def sample_evenly(
    values: Array, n_inputs: int, time: Array, clock: Column, sample_time: float | None
) -> SampledRows:
    """Split at gaps, and resample if the log is not already at a ``sample_time`` that is given.

    The first ``n_inputs`` columns of ``values`` are inputs. ``time`` is ``clock`` in seconds.
    """
    rows = rows_in_order(time, clock)
    values, time, clock = values[rows], time[rows], clock[rows]
    rows, time = mend_repeats(time - time[0] if time[0] else time, values[:, n_inputs:], clock)
    values, clock, stated = values[rows], clock[rows], None
    if (even := unround(time)) and (sample_time is None or same_sample_time(sample_time, even[1])):
        time, stated = even
        warn(f"{clock.place}: {clock.name!r} is rounded. The rows were taken {stated:g} s apart.")
    usual, steps = _median_step(time), np.diff(time)
    _report_repeats(clock, np.flatnonzero(steps == 0) + 1, steps, sample_time)
    gaps = steps > (1 + _JITTER) * usual
    odd = _find_irregular_step(steps, gaps, usual)
    own = (stated or _round_within_jitter(steps, gaps)) if odd is None else None
    runs = np.zeros(len(time), dtype=np.int32)
    runs[1:] = gaps
    np.cumsum(runs, out=runs, dtype=np.int32)
    samples = SampledRows(values, clock.lines, time, runs, own)

    if sample_time is None:
        if odd is not None:
            raise CommandError(
                f"{clock.at(odd + 1)}, {steps[odd]:.4g} s after the row before, but the "
                f"usual step is {usual:.4g} s. To resample an irregular log, give " + _enough(steps)
            )
    elif not (own and same_sample_time(own, sample_time)):
        mean, longest = _bridged(steps, sample_time)
        if sample_time < 0.8 * mean:
            raise CommandError(
                f"{clock.place} has a row every {mean:.4g} s. Resampling it to {sample_time:g} s "
                "would invent data. Give " + _enough(steps)
            )
        _report_gaps(clock.place, samples, steps > longest)
        return _resample(clock.place, samples, n_inputs, sample_time, longest)
    _report_gaps(clock.place, samples, gaps)
    return replace(samples, sample_time=sample_time or own)


def _median_step(time: Array) -> float:
    """The lower median of the steps that are not zero, found within one copy of a long clock."""
    steps = np.diff(time)
    place = len(steps) - 1 - np.count_nonzero(steps > 0) // 2
    steps.partition(place)
    return float(steps[place])


def _bridged(steps: Array, step: float) -> tuple[float, float]:
    """The mean of the old steps that resampling to a new one passes over, and the longest."""
    steps = steps[steps > 0]
    longest = max(1.5 * step, 2 * np.quantile(steps, 0.95, method="lower"))
    return steps[steps <= longest].mean(), longest


def _enough(steps: Array) -> str:
    """The option with a short, round step that resampling accepts."""
    step = 0.0
    while step < 0.9 * (mean := _bridged(steps, step)[0]):
        step = round_step(mean, 0.09 * mean)
    return advice("{sample_time} or more.", sample_time=float(f"{step:g}"))


def rows_in_order(time: Array, clock: Column) -> Integers | slice:
    """The rows that have a time, earliest first."""
    if len(time) > 1 and (time[1:] > time[:-1]).all():
        return slice(None)
    rows = np.flatnonzero(np.isfinite(time))
    if not len(rows) or not np.ptp(time[rows]):
        raise CommandError(
            f"{clock.place}: {clock.name!r} has fewer than two different times. "
            + advice("Name another column with {time}, or give {time:none}.")
        )
    if len(rows) < len(time):
        untimed = some_lines(clock.lines[np.isnan(time)])
        warn(f"{clock.place}: left out {untimed}, where {clock.name!r} has no value.")
    if len(rows) > 2 and (np.diff(time[rows]) <= 0).all():
        warn(f"{clock.place} has its newest row first, and was read from the bottom up.")
        rows = rows[::-1]

    steps = np.diff(time[rows])
    if (steps < 0).any():
        before, row = rows[np.argmax(steps < 0) :][:2]
        fix = "Sort the rows or, if the clock was reset, split the file there."
        if math.isclose(time[before] - time[row], 3600 - np.median(steps), rel_tol=0.05):
            fix = advice(
                "If summer time ended there, name the place, as in {timezone:Europe/Berlin}. If "
                "the clock was set, split the file there."
            )
        raise CommandError(
            f"{clock.at(row)}, so time runs backwards from {clock.text(before)!r}. " + fix
        )
    return rows


def _report_repeats(clock: Column, rows: Integers, steps: Array, sample_time: float | None) -> None:
    if len(rows) and sample_time is None:
        raise CommandError(
            f"{clock.at(rows[0])}, which repeats the time before it with other readings. Delete "
            "the wrong row. To average rows of the same time, give " + _enough(steps)
        )
    if len(rows):
        repeated = some_lines(clock.lines[rows])
        warn(f"{clock.place}: time repeats on {repeated}. Rows of the same time were averaged.")


def _find_irregular_step(steps: Array, gaps: Mask, usual: float) -> int | None:
    if np.ptp(steps) < _DRIFT * usual / 2:
        return None
    if (short := steps < (1 - _JITTER) * usual).any():
        return int(short.argmax())
    if gaps.sum() > max(3, _MOST_GAPS * len(steps)):
        return int(gaps.argmax())
    drift = np.abs(uniform_filter1d(steps[~gaps], _DRIFT_STEPS) / steps[~gaps].mean() - 1)
    return int(np.flatnonzero(~gaps)[drift.argmax()]) if drift.max() > _DRIFT else None


def _round_within_jitter(steps: Array, gaps: Mask) -> float:
    """The mean step with the fewest digits: 1 s for a loop that takes 1.0015 s, give or take."""
    steps = steps[~gaps] if gaps.any() else steps
    mean = steps.mean()
    squares = sum(np.square(part - mean).sum() for part in np.array_split(steps, _PARTS))
    return round_step(mean, np.clip(math.sqrt(squares / len(steps)), 1e-9 * mean, 0.005 * mean))


def _report_gaps(place: str, samples: SampledRows, gaps: Mask) -> None:
    if gaps.any():
        warn(
            f"{place}: time jumps by up to {np.diff(samples.time).max():.4g} s before "
            f"{some_lines(samples.lines[1:][gaps])}. A new run begins after each gap."
        )


def _resample(
    place: str, log: SampledRows, n_inputs: int, step: float, longest: float
) -> SampledRows:
    grid, values, runs = resample(log.time, log.values, n_inputs, step, longest)
    if not len(grid):
        raise CommandError(f"{place} is too short to resample to {step:g} s.")
    warn(f"{place}: resampled {len(log.time):,} rows to {len(grid):,}, one every {step:g} s.")
    lines = log.lines[np.searchsorted(log.time, grid + 1e-6 * step) - 1]
    return SampledRows(values, lines, grid, runs, step, log)
