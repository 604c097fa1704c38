"""Signals at a longer sample time, with no delay and no aliasing."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd

from nsvb_cli._reader.table import Array, Integers


def resample(
    time: Array, values: Array, n_inputs: int, step: float, longest: float
) -> tuple[Array, Array, Integers]:
    """Average about each new time, without passing over more than ``longest`` seconds unseen.

    Returns the new times, values and runs.
    """
    merged = pd.DataFrame(values).groupby(time).mean()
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
    runs = np.repeat(np.arange(len(grids)), [len(part) for part in grids])
    return np.concatenate(grids), np.concatenate(parts), runs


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
