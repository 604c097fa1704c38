"""The state of a polynomial model after the first rows of a run."""

from dataclasses import dataclass

import numpy as np

from nsvb_sklearn._arrays import Array, Index
from nsvb_sklearn._models.interface import State, StateModel

_WIDER = 4.0
"""A new run may start less usually than anything in training."""

_MOST_VALUES = 64


@dataclass(frozen=True, eq=False)
class StartPrior:
    """How consecutive rows of signals vary together, newest first, about a mean of zero.

    Two noisy readings of a slow plant suggest a slope that it never has. This prior lets the first
    ``n_rows`` rows of a run give a sound start.
    """

    n_rows: int
    covariance: Array

    @classmethod
    def learn(cls, dynamics: StateModel, n_rows: int, buffer: Array, rows: Index) -> "StartPrior":
        """From the signals, free of noise, that lead up to ``rows`` of a buffer."""
        p, s = dynamics.n_outputs, buffer.shape[1]
        depth = max(dynamics.n_states // p, min(n_rows, _MOST_VALUES // s))
        lagged = buffer[np.maximum(rows[:, None] - np.arange(depth), 0)].reshape(len(rows), -1)
        jitter = np.r_[dynamics.process_std**2 + 1e-15, np.full(s - p, 1e-4)]
        return cls(n_rows, _WIDER * lagged.T @ lagged / len(rows) + np.diag(np.tile(jitter, depth)))

    def about(self, dynamics: StateModel, rows: Array) -> "StartPrior":
        """The state is a row of readings, so no search is needed."""
        return self

    def condition(self, dynamics: StateModel, rows: Array) -> State:
        """The state after the first ``n_rows`` rows of a run, in which anything may be NaN."""
        p, s, size = dynamics.n_outputs, rows.shape[1], len(self.covariance)
        lag, signal = np.divmod(np.arange(size), s)
        white, spread, pole = (
            np.pad(each, (0, s - p))[signal]
            for each in (
                dynamics.measurement_std,
                dynamics.disturbance_std,
                dynamics.disturbance_pole,
            )
        )
        disturbance = (signal[:, None] == signal) * spread**2 * pole ** abs(lag[:, None] - lag)
        # The unknowns are the signals and then the latest disturbance.
        prior = np.zeros((size + p, size + p))
        prior[:size, :size], prior[size:, size:] = self.covariance, disturbance[:p, :p]
        values = rows[::-1][: size // s].ravel()
        known = ~np.isnan(values)
        cross = np.hstack([self.covariance, disturbance[:, :p]])[known]
        readings = self.covariance + disturbance + np.diag(white**2)
        gain = np.linalg.solve(readings[np.ix_(known, known)], cross).T
        mean = gain @ values[known]
        mean[:size] = np.where(known & (white + spread == 0), values, mean[:size])

        state = np.r_[np.flatnonzero(signal < p)[: dynamics.n_states], size : size + p]
        covariance = (prior - gain @ cross)[np.ix_(state, state)]
        rows = rows.copy()
        rows[::-1][: size // s] = mean[:size].reshape(-1, s)
        return State(rows, mean[state], (covariance + covariance.T) / 2)
