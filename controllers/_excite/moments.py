"""What the running model needs of all rows: their sums of products, once the drift is out.

The disturbance is a random walk seen through white noise. One Kalman filter follows the level of
the readings and of all regressors alike, and what it leaves is white.
"""

import numpy as np

from controllers._excite.history import N_WEIGHTS, History
from controllers._problem.model import Array

DRIFTS = np.array([0.002, 0.01, 0.03, 0.08, 0.2, 0.45, 0.85])
"""The shares of a surprise that may last."""

_UNKNOWN = 1e8  # the variance of a level before its first reading
_BATCH = 200  # rows


class Moments:
    """For each of ``p`` outputs and each drift. A row has the regressors, and then the reading."""

    def __init__(self, p: int, q: int, pole: complex) -> None:
        self._p, self._q, self.pole, n = p, q, pole, q * N_WEIGHTS + 1
        self._grams = np.zeros((p, len(DRIFTS), n, n))
        self.log_spreads, self.counts = np.zeros((p, len(DRIFTS))), np.zeros(p)
        self._surprises: list[Array] = []
        self.begin_run()

    def begin_run(self) -> None:
        self.history = History(self._q, self.pole)
        self.levels = np.zeros(self._grams.shape[:3])
        self.lose_levels()

    def lose_levels(self) -> None:
        self._doubts = np.full(self._grams.shape[:2], _UNKNOWN)

    def observe(self, inputs: Array, outputs: Array) -> Array:
        """Returns how far the rows are from their levels."""
        self.history.append(inputs)
        seen = np.isfinite(outputs)
        row = np.c_[np.tile(self.history.present(), (self._p, 1)), np.where(seen, outputs, 0)]
        surprises = (row[:, None] - self.levels) * seen[:, None, None]
        spreads = self._doubts + 1 - DRIFTS
        gains = self._doubts / spreads * seen[:, None]
        self.levels += gains[..., None] * surprises
        self._doubts = self._doubts * (1 - gains) + DRIFTS**2
        self._surprises.append(surprises / np.sqrt(spreads)[..., None])
        self.log_spreads += np.log(spreads) * seen[:, None]
        self.counts += seen
        if len(self._surprises) > _BATCH:
            self._absorb()
        return surprises

    def tell(self, j: int, i: int, times: Array, response: Array, weights: Array) -> None:
        rows = np.zeros((len(times), self._grams.shape[-1]))
        rows[:, i * N_WEIGHTS : (i + 1) * N_WEIGHTS] = self.history.step(times)
        rows[:, -1] = response
        self._grams[j] += rows.T * weights @ rows
        self.counts[j] += np.count_nonzero(weights)

    @property
    def grams(self) -> Array:
        self._absorb()
        return self._grams

    def _absorb(self) -> None:
        if self._surprises:
            rows = np.stack(self._surprises, axis=2)
            self._grams += rows.swapaxes(2, 3) @ rows
            self._surprises.clear()
