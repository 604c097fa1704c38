"""From rows at their own times to runs at one sample time."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._log.numbers import Array
from nsvb_cli._log.table import Column, some_lines

_JITTER = 0.5
"""A step may be off by this share of the usual one. A longer step is a gap."""

_DRIFT, _DRIFT_STEPS = 0.15, 20
"""The mean of this many steps may be off by only this share, or the rate has changed."""

_MOST_GAPS = 0.1
"""With gaps at more than this share of its steps, a log is irregular."""


@dataclass(frozen=True, eq=False)
class Samples:
    """``n`` rows of one file: ``values`` (n, signals), and for each its line, seconds and run."""

    values: Array
    lines: NDArray[np.int64]
    time: Array
    runs: NDArray[np.int64]
    sample_time: float | None


def same_sample_time(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=0.01)


def sample_evenly(
    values: Array, n_inputs: int, time: Array, clock: Column, sample_time: float | None
) -> Samples:
    """Split at gaps, and resample if the log is not already at a ``sample_time`` that is given.

    The first ``n_inputs`` columns of ``values`` are inputs. ``time`` is ``clock`` in seconds.
    """
    rows = _rows_in_order(time, clock, may_repeat=sample_time is not None)
    time = time[rows] - time[rows[0]]
    steps = np.diff(time)
    usual = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    gaps = steps > (1 + _JITTER) * usual
    odd = _find_irregular_step(steps, gaps, usual)
    own = _round_within_jitter(steps[~gaps]) if odd is None else None
    samples = Samples(values[rows], clock.lines[rows], time, np.r_[0, np.cumsum(gaps)], own)

    if sample_time is None:
        if odd is not None:
            raise CommandError(
                f"{clock.at(rows[odd + 1])}, {steps[odd]:.4g} s after the row before, but the "
                f"usual step is {usual:.4g} s. Give --sample-time to resample an irregular log."
            )
    elif not (own and same_sample_time(own, sample_time)):
        longest = max(1.5 * sample_time, 2 * np.quantile(steps[steps > 0], 0.95, method="lower"))
        mean = steps[(steps > 0) & (steps <= longest)].mean()
        if sample_time < 0.8 * mean:
            raise CommandError(
                f"{clock.place} has a row every {mean:.4g} s. Resampling it to {sample_time:g} s "
                "would invent data."
            )
        _report_gaps(clock.place, samples, steps > longest)
        return _resample(clock.place, samples, n_inputs, sample_time, longest)
    _report_gaps(clock.place, samples, gaps)
    return replace(samples, sample_time=sample_time or own)


def _rows_in_order(time: Array, clock: Column, may_repeat: bool) -> NDArray[np.int64]:
    """The rows that have a time, earliest first."""
    rows = np.flatnonzero(np.isfinite(time))
    if len(np.unique(time[rows])) < 2:
        raise CommandError(
            f"{clock.place}: {clock.name!r} has fewer than two different times. Name another "
            "column with --time, or give --time none."
        )
    if len(rows) < len(time):
        untimed = some_lines(clock.lines[np.isnan(time)])
        warn(f"{clock.place}: left out {untimed}, where {clock.name!r} has no value.")
    if len(rows) > 2 and (np.diff(time[rows]) < 0).all():
        warn(f"{clock.place} has its newest row first, and was read from the bottom up.")
        rows = rows[::-1]

    steps = np.diff(time[rows])
    if (steps < 0).any():
        before, row = rows[np.argmax(steps < 0) :][:2]
        raise CommandError(
            f"{clock.at(row)}, so time runs backwards from {clock.cells[before]!r}. Sort the rows "
            "or, if the clock was reset, split the file there."
        )
    if len(repeats := rows[1:][steps == 0]):
        if not may_repeat:
            raise CommandError(
                f"{clock.at(repeats[0])}, which repeats the time before it. Delete the row, or "
                "give --sample-time to average rows of the same time."
            )
        repeated = some_lines(clock.lines[repeats])
        warn(f"{clock.place}: time repeats on {repeated}. Rows of the same time were averaged.")
    return rows


def _find_irregular_step(steps: Array, gaps: NDArray[np.bool_], usual: float) -> int | None:
    if (short := steps < (1 - _JITTER) * usual).any():
        return int(short.argmax())
    if gaps.sum() > max(3, _MOST_GAPS * len(steps)):
        return int(gaps.argmax())
    kept = np.flatnonzero(~gaps)
    drift = np.abs(uniform_filter1d(steps[kept], _DRIFT_STEPS) / steps[kept].mean() - 1)
    return int(kept[drift.argmax()]) if drift.max() > _DRIFT else None


def _round_within_jitter(steps: Array) -> float:
    """The mean step with the fewest digits: 1 s for a loop that takes 1.0015 s, give or take."""
    mean = steps.mean()
    tolerance = np.clip(steps.std(), 1e-9 * mean, 0.005 * mean)
    rounded = (float(f"{mean:.{digits}g}") for digits in range(1, 18))
    return next(value for value in rounded if abs(value - mean) <= tolerance)


def _report_gaps(place: str, samples: Samples, gaps: NDArray[np.bool_]) -> None:
    if gaps.any():
        warn(
            f"{place}: time jumps by up to {np.diff(samples.time).max():.4g} s before "
            f"{some_lines(samples.lines[1:][gaps])}. A new run begins after each gap."
        )


def _resample(place: str, log: Samples, n_inputs: int, step: float, longest: float) -> Samples:
    """Average about each new time, without passing over more than ``longest`` seconds unseen."""
    merged = pd.DataFrame(log.values).groupby(log.time).mean()
    time, values = merged.index.to_numpy(), merged.to_numpy()
    grids, parts = [], []
    for run in _stretches(time, longest):
        # A row needs half a step of data before it, and its input a step and a half after it.
        count = math.floor((time[run][-1] - time[run][0]) / step - 1.5 + 1e-9)
        grids.append(time[run][0] + step * np.arange(1, count + 1))
        signals = [
            _resample_signal(time[run], signal, grids[-1], step, longest, held=i < n_inputs)
            for i, signal in enumerate(values[run].T)
        ]
        parts.append(np.column_stack(signals))
    grid = np.concatenate(grids)
    if not len(grid):
        raise CommandError(f"{place} is too short to resample to {step:g} s.")
    warn(f"{place}: resampled {len(log.time):,} rows to {len(grid):,}, one every {step:g} s.")
    lines = log.lines[np.searchsorted(log.time, grid + 1e-6 * step) - 1]
    runs = np.repeat(np.arange(len(grids)), [len(part) for part in grids])
    return Samples(np.concatenate(parts), lines, grid, runs, step)


def _stretches(time: Array, longest: float) -> list[slice]:
    edges = [0, *np.flatnonzero(np.diff(time) > longest) + 1, len(time)]
    return [slice(*pair) for pair in pairwise(edges) if pair[0] < pair[1]]


def _resample_signal(
    time: Array, signal: Array, grid: Array, step: float, longest: float, *, held: bool
) -> Array:
    """Outputs are averaged over one step about each time, against noise and aliasing.

    Inputs, which are ``held`` between rows, pass the same filter, so that it does not become part
    of the model. They are then averaged over the step in which they act.
    """
    result = np.full(len(grid), np.nan)
    time, signal = time[np.isfinite(signal)], signal[np.isfinite(signal)]
    for part in _stretches(time, longest):
        t, level = time[part], signal[part][0]
        change = signal[part] - level  # so that a constant stays one to the last digit
        reach = t[0] + (0.5 - 1e-6) * step, t[-1] - (0.5 + held - 1e-6) * step
        first, last = np.searchsorted(grid, reach)
        if first < last:
            edges = grid[first] + step * (np.arange(last - first + 1 + held) - 0.5)
            if held:
                integral = np.r_[0, np.cumsum(change[:-1] * np.diff(t))]
                result[first:last] = level + np.diff(_means(t, integral, edges)) / step
            else:
                result[first:last] = level + _means(t, change, edges)
    return result


def _means(time: Array, signal: Array, edges: Array) -> Array:
    """Of the straight lines through the points, from each edge to the next."""
    knots = np.union1d(edges, time[(time > edges[0]) & (time < edges[-1])])
    heights = np.interp(knots, time, signal)
    areas = np.diff(knots) * (heights[:-1] + heights[1:]) / 2
    return np.add.reduceat(areas, np.searchsorted(knots, edges[:-1])) / np.diff(edges)
