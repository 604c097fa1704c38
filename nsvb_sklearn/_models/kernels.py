"""The extended Kalman filter and the prediction some steps ahead, compiled for any family."""

from typing import Any

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._compiled import add_multiple, kernel
from nsvb_sklearn._models.interface import advance


@kernel
def advance_covariance(jacobian: Array, covariance: Array, work: Array) -> None:
    """``F P F'`` in place, where ``F`` is the identity below the rows of ``jacobian``."""
    n, size = jacobian.shape
    work.fill(0.0)
    for a in range(n):
        for b in range(size):
            if jacobian[a, b] != 0.0:
                add_multiple(work[a], jacobian[a, b], covariance[b])
    for a in range(n):
        for b in range(size):
            covariance[a, b] = covariance[b, a] = work[a, b] if b >= n else 0.0
    for a in range(n):
        for b in range(size):
            if jacobian[a, b] != 0.0:
                for c in range(a + 1):
                    covariance[a, c] += jacobian[a, b] * work[c, b]
        for c in range(a):
            covariance[c, a] = covariance[a, c]


@kernel
def kalman(
    system: Any,
    weights: Array,
    noise: Array,
    process: Array,
    sensor: Array,
    rows: Array,
    readings: Array,
    state: Array,
    covariance: Array,
    out: tuple[Array, Array, Array],
) -> int:
    """Filter the last of the rows by their ``readings``, which may be NaN. All moves in place.

    If ``covariance`` is larger than the state, the weights follow and are corrected too. ``noise``
    has the measurement and disturbance variances and the disturbance's pole, and ``process`` is the
    covariance of the process noise. ``out`` gets each row's corrected state, and the mean and
    variance of its outputs before the correction.
    Returns how many rows were filtered before any divergence.
    """
    states, means, variances = out
    p, size, first = sensor.shape[1], len(covariance), len(rows) - len(readings)
    n = len(state) - p
    jacobian, work, cross = np.zeros((n + p, size)), np.zeros((n + p, size)), np.zeros(size)
    for j in range(p):
        jacobian[n + j, n + j] = noise[2, j]
    for r in range(len(readings)):
        if advance(system, weights, rows, first + r, state, jacobian):
            return r
        advance_covariance(jacobian, covariance, work)
        for a in range(n):
            for b in range(n):
                covariance[a, b] += process[a, b]
        for j in range(p):
            d = n + j
            state[d] *= noise[2, j]
            covariance[d, d] += noise[1, j] * (1 - noise[2, j] ** 2)
            means[r, j] = state[j] + state[d]
            variances[r, j] = covariance[j, j] + 2 * covariance[j, d] + covariance[d, d]
        for j in range(p):
            reading = readings[r, j]
            error = reading - state[j] - state[n + j]
            saturated = reading >= sensor[1, j] if error < 0 else reading <= sensor[0, j]
            if np.isnan(error) or saturated:
                continue
            for a in range(size):
                cross[a] = covariance[j, a] + covariance[n + j, a]
            spread = cross[j] + cross[n + j] + noise[0, j]
            for a in range(size if spread > 0.0 else 0):
                if a < n + p:
                    state[a] += cross[a] / spread * error
                else:
                    weights[a - n - p] += cross[a] / spread * error
                add_multiple(covariance[a], -cross[a] / spread, cross)
        for a in range(n + p):
            states[r, a] = state[a]
    return len(readings)


@kernel
def look_ahead(
    system: Any, weights: Array, rows: Array, first: int, steps: int, states: Array
) -> int:
    """Move ``states[r]``, which precedes row ``first + r``, on by some steps.

    Returns the row at which a run diverged, or -1.
    """
    none = np.zeros((0, 0))
    for r in range(len(states)):
        for k in range(first + r, first + r + steps):
            if advance(system, weights, rows, k, states[r], none):
                return k
    return -1
