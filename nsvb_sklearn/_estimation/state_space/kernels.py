"""The one-step predictor of a state-space model, with its sensitivities, compiled."""

import numpy as np

from nsvb_sklearn._arrays import Array, Index, Mask
from nsvb_sklearn._compiled import DIVERGED, kernel
from nsvb_sklearn._models.state_space.kernels import (
    StateSpaceSystem,
    derive,
    evaluate,
    read_inputs,
    resolve,
    room,
)

DISTURBANCE, POLE = -2, -1
"""The last rows of a noise model, which `StateSpacePredictor` describes."""


@kernel
def predict(
    system: StateSpaceSystem,
    weights: Array,
    noise: Array,
    sensor: Array,
    record: tuple[Array, Array, Mask],
    span: tuple[int, int],
    state: Array,
    out: tuple[Array, Array],
    wanted: tuple[Index, int, Array, Array, Array],
) -> bool:
    """Predict a span of rows from ``state``, which is ``x`` and the disturbances and moves on.

    ``out`` gets each row's ``x``, ``z`` and ``w``, and its predictions. Unless its last array is
    empty, ``wanted`` asks for sensitivities. It has the column of each entry of ``noise`` or -1,
    the number of weights whose columns come before the errors', each output's scale, the state's
    derivatives, which move on with it, and the (rows, p, columns) to fill.
    Returns whether the predictor diverged.
    """
    table, bounds = system
    numbers, shapes, signals, results, partials = room(table, len(weights))
    entries, n_first, pieces, places, delays = table[:5]
    (rows, readings, scored), (buffer, predicted) = record, out
    noise_columns, count, scale, by_state, columns = wanted
    p, r, width = readings.shape[1], bounds.shape[1], by_state.shape[1]
    n, corrects = len(state) - p, noise.any() or noise_columns.max() >= 0
    by_inner, by_result = np.zeros((n + r, width)), np.zeros((n + r + p, width))
    by_error = np.zeros(width)
    resolve(table, weights, numbers, shapes)
    for k in range(span[0], span[1]):
        for i in range(n):
            signals[i] = state[i]
        read_inputs(delays, rows, k, signals)
        evaluate(entries, n_first, pieces, n, bounds, numbers, shapes, signals, results, partials)
        for i in range(n):
            state[i] = results[i]
        if width:
            for i in range(n):
                for c in range(width):
                    by_inner[i, c] = by_state[i, c]
            known = entries, n_first, pieces, places, n, numbers, signals, partials
            derive(*known, width - 1 - count, count, by_inner, by_result)
            for i in range(n):
                for c in range(width):  # Numbers that have decayed to denormal ones are slow.
                    by_state[i, c] = by_result[i, c] if abs(by_result[i, c]) > 1e-100 else 0.0
        else:
            for i in range(n + r):
                buffer[k, i + r * (i >= n)] = signals[i]
            for i in range(n, n + r):
                buffer[k, i] = results[i]

        for j in range(p):
            value, reading = results[n + r + j] + state[n + j], readings[k, j]
            if not abs(value) < DIVERGED:
                return True
            # Beyond a saturated reading, any prediction is right.
            saturated = reading >= sensor[1, j] if value > reading else reading <= sensor[0, j]
            counts = not (saturated or np.isnan(reading))
            error = reading - value if counts else 0.0
            pole, gain = noise[POLE, j], noise[DISTURBANCE, j]
            if width:
                weight = scale[j] * scored[k, j]
                for c in range(width):
                    by_error[c] = counts * (by_result[n + r + j, c] + by_state[n + j, c])
                for c in range(width):
                    columns[k - span[0], j, c] = weight * by_error[c]
                columns[k - span[0], j, width - 1] = weight * error
                for c in range(width):
                    by_state[n + j, c] = pole * by_state[n + j, c] - gain * by_error[c]
                for i in range(n * corrects):
                    correction = noise[i, j]
                    for c in range(width):
                        by_state[i, c] -= correction * by_error[c]
                    if noise_columns[i, j] >= 0:
                        by_state[i, noise_columns[i, j]] += error
                if noise_columns[POLE, j] >= 0:
                    by_state[n + j, noise_columns[POLE, j]] += (1 - pole**2) * state[n + j]
                    by_state[n + j, noise_columns[DISTURBANCE, j]] += error
            else:
                predicted[k, j] = reading if saturated else value
            state[n + j] = pole * state[n + j] + gain * error
            for i in range(n * corrects):
                state[i] += noise[i, j] * error
    return False
