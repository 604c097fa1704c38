"""Signals that have a value only where it changed, put on one clock."""

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader import limits
from nsvb_cli._reader.options import advice
from nsvb_cli._reader.spacing import round_step
from nsvb_cli._reader.table import Array, Column, Integers, Mask

_SPARSE = 0.2
_FEWEST = 10
_OUTAGE = 100
"""A silence of all signals that is this many times their longest usual one is a gap."""

_FINEST = 10
"""Before resampling, the clock need not be more than this many times as fine as the result."""


def looks_sparse(written: Mask) -> bool:
    """Whether an input is often empty, and not in a few long dropouts. Shape (rows, inputs)."""
    if written.all():
        return False
    alone = np.sum(written[:-1] & ~written[1:], axis=0)
    often = (~written).sum(axis=0) > max(_SPARSE * len(written), 3)
    return bool(np.any(often & (alone > np.maximum(_SPARSE * written.sum(axis=0), 1))))


def on_one_clock(
    values: Array, written: Mask, time: Array, clock: Column, sample_time: float | None
) -> tuple[Array, Array, Integers]:
    """The values and times of even rows, and for each the latest of the old rows behind it.

    The old rows may be in any order. ``written`` tells where a signal has a record, NaN or not.
    """
    records = [np.flatnonzero(own & np.isfinite(time)) for own in written.T]
    records = [rows[np.argsort(time[rows], kind="stable")] for rows in records]
    every = np.unique(np.concatenate(records))
    every = every[np.argsort(time[every], kind="stable")]
    ticks = np.unique(time[every])
    if len(ticks) < 2:
        raise CommandError(f"{clock.place}: {clock.name!r} has fewer than two different times.")

    if all(len(np.unique(time[rows])) == len(ticks) for rows in records if len(rows)):
        warn(f"{clock.place}: the signals' rows were joined by their times.")
        grid, reach = ticks, ticks
    else:
        grid, step = choose_grid(clock.place, [time[rows] for rows in records], sample_time)
        reach = grid + step / 2
        warn(
            f"{clock.place} has a value only where it changed. Each was held until the next, and "
            f"they were put on one clock of {len(grid):,} rows, one every {step:g} s. "
            + advice("{sample_time} sets another step.")
        )

    def latest(rows: Integers) -> Integers:
        return rows[np.searchsorted(time[rows], reach, side="right") - 1]

    held = [
        values[latest(rows), i] if len(rows) else np.full(len(grid), np.nan)
        for i, rows in enumerate(records)
    ]
    return np.column_stack(held), grid, latest(every)


def choose_grid(place: str, times: list[Array], sample_time: float | None) -> tuple[Array, float]:
    """Even times from when every signal has a value, and their step. Each signal has ``times``."""
    ticks = np.unique(np.concatenate(times))
    if len(ticks) < 2:
        raise CommandError(f"{place}: the signals have fewer than two different times.")
    step = _find_step([np.diff(np.unique(own)) for own in times], np.diff(ticks))
    if sample_time:
        step = sample_time / np.clip(round(sample_time / step), 1, _FINEST)
    return _lay_grid(place, ticks[ticks >= max(own[0] for own in times if len(own))], step), step


def _find_step(intervals: list[Array], between_any: Array) -> float:
    """The period at which the historian scans, from the ``intervals`` of each signal."""
    often = [own for own in intervals if len(own) >= _FEWEST] or [between_any]
    fastest = min(often, key=lambda own: float(np.median(own)))
    step = float(np.median(fastest[fastest < 1.5 * np.quantile(fastest, 0.1)]))
    pooled = np.concatenate([*intervals, fastest])
    for parts in range(1, 5):  # a coarse sensor may never change in two scans running
        if np.abs(np.sin(np.pi * pooled * parts / step)).max() < 0.01:
            return round_step(step / parts, 1e-5 * step)
    multiples = np.maximum(np.round(fastest / step), 1)
    jitter = np.abs(fastest / step - multiples).mean()
    if jitter > 0.15:  # there is no scan, and values come when they come
        return round_step(float(np.median(fastest)), 0.2 * float(np.median(fastest)))
    step = fastest.sum() / multiples.sum()
    return round_step(step, step * min(jitter, 0.005))


def _lay_grid(place: str, ticks: Array, step: float) -> Array:
    silences = np.diff(ticks)
    longest = _OUTAGE * max(np.quantile(silences, 0.95) if len(silences) else 0, step)
    stretches = np.split(ticks, np.flatnonzero(silences > longest) + 1)
    counts = [round((own[-1] - own[0]) / step) + 1 for own in stretches]
    if sum(counts) > limits.MAX_LINES:
        enough = 2 * _FINEST * step * sum(counts) / limits.MAX_LINES
        raise CommandError(
            f"At a row every {step:g} s, {place} has more than the limit of {limits.MAX_LINES:,} "
            "rows. " + advice("Give {sample_time} or more.", sample_time=float(f"{enough:.1g}"))
        )
    return np.concatenate(
        [own[0] + step * np.arange(n) for own, n in zip(stretches, counts, strict=True)]
    )
