"""Signals that each have a clock of their own, put on one by their times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.on_change import choose_grid
from nsvb_cli._reader.options import ReadOptions, advice
from nsvb_cli._reader.sampling import rows_in_order
from nsvb_cli._reader.table import Array, Column, some_lines

_STEADY = 0.95
"""A clock is steady if this share of its steps is within a half of the usual one."""

_FEWEST, _BLOCK = 8, 2**17
_PATIENCE = 3.5
"""A steady signal that is silent for more of its steps than this was lost."""

_HOLD = advice("If it has a value only where it changed, give {hold}.", hold=True)


@dataclass(frozen=True, eq=False)
class TimedSignal:
    """One signal, with its ``clock`` in seconds as ``time``."""

    name: str
    values: Array
    time: Array
    clock: Column

    def __getitem__(self, rows: slice | np.ndarray) -> "TimedSignal":
        return TimedSignal(self.name, self.values[rows], self.time[rows], self.clock[rows])

    @cached_property
    def usual_step(self) -> float:
        return float(np.median(np.diff(self.time))) if len(self.time) > 1 else np.inf

    @cached_property
    def is_steady(self) -> bool:
        """Whether it was sampled, and not recorded where it changed."""
        if len(self.time) < _FEWEST or not self.usual_step:
            return False
        return bool(np.mean(np.abs(self._steps() - 1) < 0.5) >= _STEADY)

    @property
    def skips(self) -> bool:
        """Whether it leaves out a sample or two somewhere, over which its value is held."""
        steps = self._steps()
        return bool(np.any((steps > 1.5) & (steps <= _PATIENCE)))

    @property
    def end(self) -> float:
        return self.time[-1] + self.usual_step

    def _steps(self) -> Array:
        return np.diff(self.time) / self.usual_step


def align(
    tracks: Sequence[TimedSignal], n_inputs: int, options: ReadOptions
) -> tuple[Array, Array, Column]:
    """The values, times and clock of rows at the fastest signal's rate, while all have values."""
    tracks = [_in_order(track) for track in tracks]
    steady = [track for track in tracks if track.is_steady and not options.hold]
    fastest = min(tracks, key=lambda track: track.usual_step)
    ending = min(steady, key=lambda track: track.end, default=None)
    start, stop = max(track.time[0] for track in tracks), ending.end if ending else np.inf
    if fastest in steady and not fastest.skips:
        step = fastest.usual_step
        ticks = fastest[slice(*np.searchsorted(fastest.time, np.array([start, stop]) - step / 2))]
        grid, clock = ticks.time, ticks.clock
    else:
        clocks = [track.time for track in tracks]
        grid, step = choose_grid(fastest.clock.place, clocks, options.sample_time)
        grid = grid[grid < stop - step / 2]
        clock = replace(fastest.clock[_latest(fastest.time, grid + step / 2)], cells=grid)
    if len(grid) < 2:
        spans = (f"{own.name!r} from {own.time[0]:g} to {own.time[-1]:g} s" for own in tracks)
        raise CommandError(f"{clock.place}: the signals share no time: {', '.join(spans)}.")
    if ending and (rest := max(own.time[-1] for own in tracks) - stop) > ending.usual_step:
        warn(f"{clock.place}: left out the {rest:.4g} s after {ending.name!r} ends. " + _HOLD)

    values = np.empty((len(grid), len(tracks)), order="F")
    for i, track in enumerate(tracks):
        # Resampling joins an output's readings by straight lines. Steps would delay it.
        joined = i >= n_inputs and (options.sample_time or 0) > 0.8 * track.usual_step
        for first in range(0, len(grid), _BLOCK):
            times = grid[first : first + _BLOCK]
            values[first : first + _BLOCK, i] = (
                np.interp(times, track.time, track.values)
                if joined and track in steady
                else track.values[_latest(track.time, times + step / 2)]
            )
        if track in steady:
            _blank_silences(values[:, i], track, grid, step)
    slow = [own for own in tracks[n_inputs:] if own in steady and own.usual_step > 1.5 * step]
    _report(clock.place, tracks, step, grid, [] if options.sample_time else slow)
    return values, grid, clock


def _in_order(track: TimedSignal) -> TimedSignal:
    timed = np.isfinite(track.time)
    if not timed.any():
        raise CommandError(f"{track.clock.place}: {track.name!r} has no value with a time.")
    if timed.sum() == 1:
        return track[timed]
    return track[rows_in_order(track.time, track.clock)]


def _latest(time: Array, moments: Array) -> np.ndarray:
    return np.maximum(np.searchsorted(time, moments, side="right") - 1, 0)


def _blank_silences(values: Array, track: TimedSignal, grid: Array, step: float) -> None:
    """From one of its own steps after the last reading until the next."""
    lasts = np.flatnonzero(np.diff(track.time) > _PATIENCE * track.usual_step)
    starts = np.searchsorted(grid, track.time[lasts] + track.usual_step - step / 2)
    stops = np.searchsorted(grid, track.time[lasts + 1] - step / 2)
    for start, stop in zip(starts, stops, strict=True):
        values[start:stop] = np.nan
    if (lost := stops > starts).any():
        warn(
            f"{track.clock.place}: {track.name!r} falls silent after "
            f"{some_lines(track.clock.lines[lasts[lost]])}, and is missing there. " + _HOLD
        )


def _report(
    place: str, tracks: list[TimedSignal], step: float, grid: Array, slow: list[TimedSignal]
) -> None:
    warn(
        f"{place}: {' and '.join(repr(track.name) for track in tracks[:3])}"
        f"{' and others' * (len(tracks) > 3)} have clocks of their own. Each value was held until "
        f"the next, over the {grid[-1] - grid[0]:.6g} s that they share, on one clock of "
        f"{len(grid):,} rows, one every {step:.4g} s."
    )
    if slowest := max(slow, key=lambda track: track.usual_step, default=None):
        warn(
            f"{place}: {slowest.name!r} is read only every {slowest.usual_step:.4g} s. "
            + advice(
                "To fit its readings and not the steps between them, give {sample_time}.",
                sample_time=float(f"{slowest.usual_step:.4g}"),
            )
        )
