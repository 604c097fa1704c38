"""Stamps that repeat or are rounded, although the rows behind them are evenly spaced."""

import numpy as np

from nsvb_cli._errors import warn
from nsvb_cli._reader.table import Array, Column, Integers, some_lines

_FEWEST = 3
"""A pattern in the steps must show this often to be one."""

_RARE = 0.1


def round_step(step: float, tolerance: float, *, or_rate: bool = False) -> float:
    """The number with the fewest digits within the tolerance, or the step of such a rate."""
    for digits in range(1, 18):
        rates = [1 / float(f"{1 / step:.{digits}g}")] if or_rate and step < 1 else []
        for rounded in [float(f"{step:.{digits}g}"), *rates]:
            if abs(rounded - step) <= tolerance:
                return rounded
    return step


def mend_repeats(time: Array, outputs: Array, clock: Column) -> tuple[Integers | slice, Array]:
    """The rows to keep, and their times, where a time that repeats has one plain meaning.

    Of two rows with the same readings the later counts, as its inputs act from then on. But the
    very first row moves one step back: it shows the inputs before the test began.
    """
    steps = np.diff(time)
    if not (repeats := steps == 0).any():
        return slice(None), time
    unread = np.isnan(outputs[:-1])
    same = repeats & ((outputs[1:] == outputs[:-1]) | unread).all(axis=1)
    if repeats.mean() > _RARE and repeats.sum() > _FEWEST and (same != repeats).any():
        return slice(None), time  # a coarse clock, under which readings are the same only by chance

    usual, time = np.median(steps[~repeats]), time.copy()
    if repeats[0] and not repeats[1:_FEWEST].any():
        warn(f"{clock.at(1)}, as is the row before, which was taken for one step earlier.")
        time[0], same[0] = -usual, False
    for k in np.flatnonzero(repeats & ~same & (np.diff(time) == 0)):
        # A stamp that came early or late leaves a place free beside it.
        if k + 1 < len(steps) and round(steps[k + 1] / usual) == 2:
            time[k + 1] += usual
        elif k and round(steps[k - 1] / usual) == 2:
            time[k] -= usual
    if same.any():
        warn(
            f"{clock.place}: left out {some_lines(clock.lines[:-1][same])}, as the next row has "
            "the same time and readings."
        )
    rows = np.flatnonzero(~np.append(same, False))
    return rows, time[rows] - time[rows[0]]


def unround(time: Array) -> tuple[Array, float] | None:
    """The times and the step of an even clock whose stamps have too few digits.

    Its steps take two neighbouring values, and its stamps stay within one such difference of a
    straight line. A longer step is a gap.
    """
    steps = np.diff(time)
    low, tiny = steps.min(), 1e-4 * np.mean(steps)
    if not (longer := steps > low + tiny).any():
        return None
    high = steps[longer].min()
    resolution, gaps = high - low, steps > high + tiny
    rarer = min(np.sum(~longer), np.sum(longer & ~gaps))
    if rarer < max(_FEWEST, gaps.sum(), _RARE * len(steps) * (low > 0)):
        return None

    runs, k = np.append(0, np.cumsum(gaps)), np.arange(len(time), dtype=np.float64)
    counts = np.bincount(runs)

    def centred(values: Array) -> Array:
        return values - (np.bincount(runs, values) / counts)[runs]

    step = float(centred(k) @ centred(time) / (centred(k) @ centred(k)))
    if np.abs(centred(time) - step * centred(k)).max() > 0.75 * resolution:
        return None
    step = round_step(step, resolution / counts.max(), or_rate=True)
    even = time - centred(time) + step * centred(k)
    return (even - even[0], step) if (np.diff(even) > step / 2).all() else None
