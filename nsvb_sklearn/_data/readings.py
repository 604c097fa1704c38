"""Readings that do not tell the output: saturated ones, wild ones and those of a stuck sensor.

These are suspicions, from the readings alone. A model that was fitted without them decides.
"""

import numpy as np
from scipy.ndimage import median_filter

from nsvb_sklearn._arrays import Array, Index, Mask, unbounded
from nsvb_sklearn._data.record import Record

_LEAST_PILE = 5
_WILD = 10.0
"""A wild reading is off by this many median steps, which is about as many standard deviations."""

_LONGEST_WILD, _LONGEST_BURST = 3, 30
_FAR = 2.0
"""A burst lies apart from the other readings by so many times the range of most of them."""

_LEAST_STUCK = 10
_RARE = 0.02


def find_saturation(record: Record) -> Array:
    """The extremes at which readings pile up, of shape (2, p), and infinite where they do not."""
    p = record.n_outputs
    # A plant that rests until its inputs first change piles up readings for no limit's sake.
    moves = (np.diff(record.signals[:, p:], axis=0) != 0).any(axis=1)
    rested = int(np.argmax(moves)) + 1 if moves.any() else 0
    found = unbounded(p)
    for j, column in enumerate(record.signals[:, :p].T):
        later = column[rested + np.argmax(column[rested:] != column[0]) :]
        values, counts = np.unique(later[~np.isnan(later)], return_counts=True)
        if len(values) < 10:
            continue
        for side, end in enumerate([counts[:6], counts[:-7:-1]]):
            piled = end[0] >= max(_LEAST_PILE, 0.005 * len(later), 3 * end[1:].max())
            if piled and values[-side] == (np.nanmax(column) if side else np.nanmin(column)):
                found[side, j] = values[-side]
    return found


def find_wild(readings: Array, moves: Mask, runs: Index) -> Mask:
    """Readings in a burst, and up to three in a row that lie far from the median about them."""
    bursts = _bursts(readings, moves)
    return bursts | _spikes(np.where(bursts, np.nan, readings), runs)


def _bursts(readings: Array, moves: Mask) -> Mask:
    """Short stretches far from all other readings, unless they answer an input's rare move."""
    bursts, known = np.zeros(len(readings), dtype=bool), np.flatnonzero(~np.isnan(readings))
    if len(values := np.sort(readings[known])) < 1 / _RARE:
        return bursts
    edge = len(values) // 10
    least = _FAR * (values[-edge] - values[edge])
    gaps = np.flatnonzero(np.diff(values) > (least or np.inf))
    low = values[gaps[gaps < edge] + 1].max(initial=-np.inf)
    high = values[gaps[gaps >= len(values) - edge]].min(initial=np.inf)
    beyond = (readings < low) | (readings > high)
    for span in spans_of(beyond):
        answers = moves.mean() < _RARE and moves[max(span[0] - 2, 0) : span[0] + 1].any()
        bursts[span] = len(span) <= _LONGEST_BURST and not answers
    return bursts


def _spikes(readings: Array, runs: Index) -> Mask:
    """By Hampel's filter."""
    wild, known = np.zeros(len(readings), dtype=bool), ~np.isnan(readings)
    if len(values := readings[known]) < 1 / _RARE:
        return wild
    step, spread = (np.median(np.abs(d)) for d in (np.diff(values), values - np.median(values)))
    least = max(_WILD * step, 2 * spread, 1e-6 * values.std())
    for first, last in runs:
        if len(rows := first + np.flatnonzero(known[first:last])) > 4 * _LONGEST_WILD:
            own = readings[rows]
            away = np.abs(own - median_filter(own, 2 * _LONGEST_WILD + 1, mode="mirror"))
            steps = np.abs(np.diff(own, prepend=own[1]))
            nearby = median_filter(steps, 8 * _LONGEST_WILD + 1, mode="reflect")
            wild[rows] = away > np.maximum(least, _WILD * nearby)
    return wild & (wild.mean() < _RARE)


def find_stuck(readings: Array, inputs: Array) -> Mask:
    """Repeats of one reading while the inputs move, from a sensor that otherwise never rests.

    A coarse sensor, or a plant that sticks, also repeats itself. There a stretch is suspect only
    if the reading leaps at its end, to where the plant has gone meanwhile.
    """
    stuck, steps = np.zeros(len(readings), dtype=bool), np.abs(np.diff(readings))
    firsts = np.flatnonzero(np.append(True, steps != 0))
    lengths = np.diff(firsts, append=len(readings))
    if len(lengths) < 1 / _RARE:
        return stuck
    restless = np.mean(lengths > 1) < _RARE and _jitters(readings[firsts])
    long = lengths > _LEAST_STUCK * np.quantile(lengths, 0.9)
    for first, last in zip(firsts[long], (firsts + lengths)[long], strict=True):
        moved = not inputs.size or (np.diff(inputs[first:last], axis=0) != 0).any()
        later = steps[last : last + _LEAST_STUCK]
        leaps = len(later) and steps[last - 1] > 3 * max(later.max(), np.nanmin(steps[steps > 0]))
        stuck[first + 1 : last] = moved and (restless or leaps)
    return stuck


def spans_of(marked: Mask) -> list[range]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return [range(first, last) for first, last in edges.reshape(-1, 2)]


def _jitters(values: Array) -> bool:
    """Whether noise makes the readings turn often, as those of a simulation do not."""
    steps = np.diff(values)
    return bool(np.mean(steps[1:] * steps[:-1] < 0) > 0.25)
