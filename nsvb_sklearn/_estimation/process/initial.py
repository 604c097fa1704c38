"""Where the descent begins: a lag and a dead time for each input from a grid, and noise models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.algebra import solve
from nsvb_sklearn._estimation.fit import with_best_starts
from nsvb_sklearn._estimation.process.predictor import GAIN, LAG, Pair, Parameter, ProcessPredictor

_ROWS, _TIMES, _DELAYS = 3_000, 12, 24
_DRIFT = [1, -0.98], [1, -0.6]
"""A filter that takes a slow disturbance out, and leaves most of the sensor's noise out too."""

_NOISE_MODELS = np.array([[0.02, 2.3], [0.2, 2.3], [0.9, 2.0], [0.5, 0.5]])


def scanned(empty: ProcessPredictor, delays: Sequence[range], *, drift: bool) -> ProcessPredictor:
    """The best fit by least squares, as each input in turn tries the grid.

    ``delays`` are those that each input may have. All inputs begin with the same lag.
    """
    buffer = empty.windows.buffer[:_ROWS]
    rows, times = np.arange(len(buffer)), np.geomspace(0.5, 2 * len(buffer), _TIMES)

    def weighted(columns: Array) -> Array:
        return lfilter(*_DRIFT, columns - columns[0], axis=0) if drift else columns

    moves, poles = buffer[:, 1:] - buffer[0, 1:], np.exp(-1 / times)
    responses = [weighted(lfilter([1 - a], [1, -a], moves, axis=0)) for a in poles]
    decays = [weighted(np.exp(-rows / time) * (not empty.rested)) for time in times]
    target, ones = weighted(buffer[:, 0]), np.ones(len(buffer))

    def columns(i: int, t: int, own: Sequence[int] | Array) -> Array:
        return responses[t][np.maximum(rows[:, None] - own, 0), i]

    def errors(t: int, others: list[Array], tried: Array) -> Array:
        """The squared error with each column that is tried."""
        known, both = np.column_stack([ones, decays[t], *others]), np.column_stack([tried, target])
        left = both - known @ solve(known.T @ known, known.T @ both, 1e-9)
        sizes = np.sum(left**2, axis=0)
        return sizes[-1] - (left[:, -1] @ left[:, :-1]) ** 2 / (sizes[:-1] + 1e-9)

    def all_with(t: int) -> list[Array]:
        return [columns(i, t, own[:1]) for i, own in enumerate(delays)]

    first = min(range(_TIMES), key=lambda t: errors(t, all_with(t), 0 * ones)[0])
    chosen, found = all_with(first), [(first, own[0]) for own in delays]
    for i in [*range(len(delays))] * min(len(delays), 2):
        places = np.unique(np.geomspace(1, len(delays[i]), _DELAYS).round().astype(int))
        grid, others = np.take(delays[i], places - 1), chosen[:i] + chosen[i + 1 :]
        table = np.array([errors(t, others, columns(i, t, grid)) for t in range(_TIMES)])
        t, d = divmod(int(table.argmin()), len(grid))
        chosen[i], found[i] = columns(i, t, grid[[d]]), (t, int(grid[d]))

    design = np.column_stack([*chosen, ones, decays[max(found)[0]]])
    gains = solve(design.T @ design + 1e-6 * np.eye(design.shape[1]), design.T @ target)
    numbers = {Parameter(GAIN, i): gains[i] for i in range(len(found))}
    numbers |= {Parameter(LAG, i): empty.weight_for(times[t]) for i, (t, _) in enumerate(found)}
    pairs = [Pair(i, delay, (i,)) for i, (_, delay) in enumerate(found)]
    return with_best_starts(empty.with_pairs(pairs, numbers))


def as_white(predictor: ProcessPredictor) -> ProcessPredictor:
    """The same weights as an output-error model."""
    return with_best_starts(replace(predictor, noise=0 * predictor.noise, coloured=False))


def as_coloured(predictor: ProcessPredictor) -> ProcessPredictor:
    """The same weights with the best of some simple noise models."""
    options = (
        replace(predictor, noise=np.r_[row, 0, 0][:, None], coloured=True) for row in _NOISE_MODELS
    )
    return with_best_starts(min(options, key=lambda option: option.cost))


def with_trend(predictor: ProcessPredictor) -> ProcessPredictor:
    """A coloured predictor with a disturbance of second order, which has a double pole."""
    noise = np.array([[1.3], [2.0], [0.45], [2.0]])
    return with_best_starts(replace(predictor, noise=noise))
