"""The one-step predictor of a polynomial with its noise model, compiled."""

import numpy as np

from nsvb_sklearn._arrays import Array, Index
from nsvb_sklearn._compiled import DIVERGED, inlined, kernel, unsigned
from nsvb_sklearn._models.polynomial.kernels import TermTable, read, sum_terms

NEWEST, LEVEL, SLOPE, DISTURBANCE, POLE = range(5)
"""The rows of a noise model, which `PolynomialPredictor` describes."""


@inlined
def gain_of(noise: Array, j: int, lag: int) -> float:
    """By which an error corrects output j, so many rows back."""
    return noise[LEVEL, j] - lag * noise[SLOPE, j] + (lag == 0) * noise[NEWEST, j]


@kernel
def predict(
    table: TermTable,
    weights: Array,
    ranges: tuple[Array, Array, Array],
    noise: Array,
    depths: Index,
    readings: Array,
    spans: Index,
    disturbances: Array,
    buffer: Array,
    parts: Array,
    predicted: Array,
) -> bool:
    """Predict each span from its leading rows in the buffer. Returns whether that diverged.

    ``parts`` (2, rows, p) gets each prediction's: the equation's output, and the disturbance.
    """
    factors, taps, slots, _, sums = table
    hold, limits, sensor = ranges
    values = np.ones(len(factors) + 1)
    for window in range(len(spans)):
        disturbance = disturbances[window].copy()
        for k in range(spans[window, 0], spans[window, 1]):
            read(factors, taps, hold, buffer, k, values)
            if sum_terms(slots, sums, weights, values, limits, buffer, k):
                return True
            for j in range(len(depths)):
                parts[0, unsigned(k), j] = value = buffer[unsigned(k), j]
                parts[1, unsigned(k), j] = disturbance[j]
                value, reading = value + disturbance[j], readings[unsigned(k), j]
                if not abs(value) < DIVERGED:
                    return True
                # Beyond a saturated reading, any prediction is right.
                if reading >= sensor[1, j]:
                    value = min(value, reading)
                elif reading <= sensor[0, j]:
                    value = max(value, reading)
                predicted[unsigned(k), j] = value
                error = 0.0 if np.isnan(reading) else reading - value
                disturbance[j] = noise[POLE, j] * disturbance[j] + noise[DISTURBANCE, j] * error
                for lag in range(depths[j]):
                    buffer[unsigned(k - lag), j] += gain_of(noise, j, lag) * error
    return False
