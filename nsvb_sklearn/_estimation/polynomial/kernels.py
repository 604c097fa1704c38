"""The one-step predictor of a polynomial with its noise model, and its sensitivities, compiled."""

import numpy as np

from nsvb_sklearn._arrays import Array, Index, Mask
from nsvb_sklearn._compiled import DIVERGED, kernel, unsigned
from nsvb_sklearn._models.polynomial.kernels import Table, differentiate, product, read, sum_terms

NEWEST, LEVEL, SLOPE, DISTURBANCE, POLE = range(5)
"""The rows of a noise model, which `Polynomial` describes."""


@kernel
def predict(
    table: Table,
    weights: Array,
    ranges: tuple[Array, Array, Array],
    noise: Array,
    depths: Index,
    readings: Array,
    spans: Index,
    disturbances: Array,
    tape: Array,
    predicted: Array,
) -> bool:
    """Predict each span from its leading rows in the tape. Returns whether that diverged."""
    factors, taps, slots, output = table
    hold, limits, sensor = ranges
    values = np.ones(len(factors) + 1)
    for window in range(len(spans)):
        disturbance = disturbances[window].copy()
        for k in range(spans[window, 0], spans[window, 1]):
            read(factors, taps, hold, tape, k, values)
            if sum_terms(slots, output, weights, values, limits, tape, k):
                return True
            for j in range(len(depths)):
                value, reading = tape[k, j] + disturbance[j], readings[k, j]
                if not abs(value) < DIVERGED:
                    return True
                # Beyond a saturated reading, any prediction is right.
                if reading >= sensor[1, j]:
                    value = min(value, reading)
                elif reading <= sensor[0, j]:
                    value = max(value, reading)
                predicted[k, j] = value
                error = 0.0 if np.isnan(reading) else reading - value
                disturbance[j] = noise[POLE, j] * disturbance[j] + noise[DISTURBANCE, j] * error
                for lag in range(depths[j]):
                    gain = noise[LEVEL, j] - lag * noise[SLOPE, j] + (lag == 0) * noise[NEWEST, j]
                    tape[k - lag, j] += gain * error
    return False


@kernel
def sensitivities(
    table: Table,
    weights: Array,
    ranges: tuple[Array, Array, Array],
    noise: Array,
    depths: Index,
    readings: Array,
    disturbance: Array,
    tape: Array,
    first: int,
    wanted: Table,
    noise_columns: Index,
    by_state: Array,
    by_disturbance: Array,
    scored: Mask,
    scale: Array,
    columns: Array,
) -> None:
    """Continue `predict` from row ``first``, with each prediction's derivatives.

    ``columns`` (rows, p, c) gets them, times the output's ``scale``, where a reading is scored.
    The last column is the error, and those before it belong to the weights of the ``wanted``
    terms. ``noise_columns`` tells the column of each entry of ``noise``, or -1. The derivatives of
    the state are carried in ``by_state``, whose row ``k % len(by_state)`` is for row k of the tape.
    """
    factors, taps, slots, output = table
    hold, limits, sensor = ranges
    p, ring, width = len(depths), len(by_state), columns.shape[2]
    their_factors, their_taps, their_slots, their_output = wanted
    values, others = np.ones(len(factors) + 1), np.ones(len(their_factors) + 1)
    by_factor, slopes = np.zeros((p, len(values))), np.zeros((p, ring, p))
    offset, now = width - 1 - len(their_output), (first - 1) % ring
    by_error, is_linear = np.zeros(width), True
    for f in range(len(factors)):
        is_linear &= factors[f, 3] < 0
    # Rows of arrays are indexed in full, as each view would cost more than its arithmetic.
    for r in range(len(columns)):
        k, now = first + r, now + 1 if now + 1 < ring else 0
        read(factors, taps, hold, tape, k, values)
        sum_terms(slots, output, weights, values, limits, tape, k)
        if r == 0 or not is_linear:
            differentiate(
                factors, taps, slots, output, weights, hold, tape, k, values, by_factor, slopes
            )
        read(their_factors, their_taps, hold, tape, k, others)
        for j in range(p):
            for c in range(width):
                columns[r, j, c] = 0.0
        for m in range(len(their_output)):
            columns[r, their_output[m], unsigned(offset + m)] = product(their_slots, m, others)
        for j in range(p):
            for i in range(p):
                for lag in range(1, depths[i] + 1):
                    slope, then = slopes[j, lag, i], now - lag
                    for c in range(width if slope != 0.0 else 0):
                        columns[r, j, c] += slope * by_state[then, i, c]

        for j in range(p):
            free, reading = 1.0 * (limits[0, j] < tape[k, j] < limits[1, j]), readings[k, j]
            error = reading - tape[k, j] - disturbance[j]
            saturated = reading >= sensor[1, j] if error < 0 else reading <= sensor[0, j]
            counts = 0.0 if np.isnan(error) or saturated else 1.0
            error = error if counts else 0.0
            pole, gain, weight = noise[POLE, j], noise[DISTURBANCE, j], scale[j] * scored[k, j]
            for c in range(width):
                by_state[now, j, c] = free * columns[r, j, c]
            for c in range(width):
                by_error[c] = counts * (by_state[now, j, c] + by_disturbance[j, c])
            for c in range(width):
                by_disturbance[j, c] = pole * by_disturbance[j, c] - gain * by_error[c]
            for c in range(width):
                columns[r, j, c] = weight * by_error[c]
            columns[r, j, width - 1] = weight * error
            if noise_columns[POLE, j] >= 0:
                by_disturbance[j, noise_columns[POLE, j]] += (1 - pole**2) * disturbance[j]
                by_disturbance[j, noise_columns[DISTURBANCE, j]] += error
            disturbance[j] = pole * disturbance[j] + gain * error
            for lag in range(depths[j]):
                gain = noise[LEVEL, j] - lag * noise[SLOPE, j] + (lag == 0) * noise[NEWEST, j]
                tape[k - lag, j] += gain * error
                then = now - lag
                for c in range(width if gain != 0.0 else 0):
                    by_state[then, j, c] -= gain * by_error[c]
                if noise_columns[NEWEST, j] >= 0 and lag == 0:
                    by_state[then, j, noise_columns[NEWEST, j]] += error
                if noise_columns[LEVEL, j] >= 0:
                    by_state[then, j, noise_columns[LEVEL, j]] += error
                if noise_columns[SLOPE, j] >= 0:
                    by_state[then, j, noise_columns[SLOPE, j]] -= lag * error
