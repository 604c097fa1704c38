"""The running model's regressors, and the normal equations that they sum to.

A step response is linear within each *bin* of lags, and the bins grow geometrically. They are too
wide for a resonance, which has two regressors of its own: the real and imaginary parts of
``1 - pole ** t``, for one complex pole.
"""

import numpy as np
from scipy.signal import lfilter

from controllers._problem.model import Array

LAGS = np.unique(
    np.r_[0, np.geomspace(1, 120, 34), np.geomspace(120, 4000, 10)].round().astype(int)
)
"""The edges of the bins. They are closer where a dead time may end."""

WIDTHS = np.diff(LAGS)
N_BINS = len(WIDTHS)
N_WEIGHTS = N_BINS + 2  # of each input

DRIFT_GAINS = np.array([0.002, 0.01, 0.03, 0.08, 0.2, 0.45, 0.85])
"""The disturbance models that are tried, each as the steady gain of its Kalman filter."""

_DIFFUSE = 1e8  # the variance of a level before its first reading
_BATCH = 200  # rows


class Regressors:
    """Of some inputs, which were at zero before their first row. It keeps their running sums."""

    def __init__(self, n_inputs: int, pole: complex = 0) -> None:
        self.pole, self._modes = pole, np.zeros(n_inputs, complex)
        self._sums = np.zeros((2 * LAGS[-1], n_inputs))
        self._now = int(LAGS[-1])

    def append(self, inputs: Array) -> None:
        if self._now == len(self._sums) - 1:
            self._now, kept = int(LAGS[-1]), self._sums[-LAGS[-1] - 1 :]
            self._sums[: len(kept)] = kept - kept[0]
        self._sums[self._now + 1] = self._sums[self._now] + inputs
        self._now += 1
        self._modes = inputs + self.pole * (self._modes - inputs)

    def after_step(self, times: Array) -> Array:
        """At some times after a unit step. So a bin's weight is the response's rise over it."""
        rises = ((times[..., None] - LAGS[:-1]) / WIDTHS).clip(0, 1)
        return _joined(rises, 1 - self.pole ** times.clip(0))

    def present(self) -> Array:
        """Of shape (inputs * weights,). A bin's regressor is its input's mean over those lags."""
        sums = self._sums[self._now - LAGS]
        return _joined((sums[:-1] - sums[1:]).T / WIDTHS, self._modes).ravel()

    def ahead(self, path: Array, times: Array) -> Array:
        """The same at some times to come, if the inputs take this path from now on."""
        places = times[:, None] - LAGS
        future = np.cumsum(np.vstack([np.zeros_like(path[0]), path]), axis=0)
        sums = self._sums[self._now + places.clip(max=0)] + future[places.clip(0)]
        means = (sums[:, :-1] - sums[:, 1:]) / WIDTHS[:, None]
        modes = first_order_lag(path, self.pole)[times.astype(int) - 1]
        modes = modes + self.pole ** times[:, None] * self._modes
        return _joined(means.transpose(0, 2, 1), modes).reshape(len(times), -1)


class NormalEquations:
    """Of generalised least squares, for each of ``p`` outputs and each of `DRIFT_GAINS`.

    The disturbance is a random walk under white noise. One Kalman filter tracks the level of the
    readings and of all regressors alike, and the sums are of its innovations, which are white. A
    row has the regressors of the ``q`` inputs, and then the reading.

    Attributes
    ----------
    levels : the filter's estimate for each entry of a row.
    log_variances : the summed logarithms of the innovations' relative variances.
    counts : the readings of each output.
    """

    def __init__(self, p: int, q: int, pole: complex) -> None:
        self._p, self._q, self.pole, n = p, q, pole, q * N_WEIGHTS + 1
        self._grams = np.zeros((p, len(DRIFT_GAINS), n, n))
        self.log_variances, self.counts = np.zeros((p, len(DRIFT_GAINS))), np.zeros(p)
        self._pending: list[Array] = []
        self.begin_run()

    def begin_run(self) -> None:
        self.regressors = Regressors(self._q, self.pole)
        self.levels = np.zeros(self._grams.shape[:3])
        self.forget_levels()

    def forget_levels(self) -> None:
        self._level_variances = np.full(self._grams.shape[:2], _DIFFUSE)

    def add_row(self, inputs: Array, outputs: Array) -> Array:
        """Returns the row's innovations."""
        self.regressors.append(inputs)
        seen = np.isfinite(outputs)
        row = np.c_[np.tile(self.regressors.present(), (self._p, 1)), np.where(seen, outputs, 0)]
        innovations = (row[:, None] - self.levels) * seen[:, None, None]
        variances = self._level_variances + 1 - DRIFT_GAINS
        gains = self._level_variances / variances * seen[:, None]
        self.levels += gains[..., None] * innovations
        self._level_variances = self._level_variances * (1 - gains) + DRIFT_GAINS**2
        self._pending.append(innovations / np.sqrt(variances)[..., None])
        self.log_variances += np.log(variances) * seen[:, None]
        self.counts += seen
        if len(self._pending) > _BATCH:
            self._add_pending()
        return innovations

    def add_response(self, j: int, i: int, times: Array, response: Array, weights: Array) -> None:
        """Count a step response of output ``j`` to input ``i`` as readings with these weights."""
        rows = np.zeros((len(times), self._grams.shape[-1]))
        rows[:, i * N_WEIGHTS : (i + 1) * N_WEIGHTS] = self.regressors.after_step(times)
        rows[:, -1] = response
        self._grams[j] += rows.T * weights @ rows
        self.counts[j] += np.count_nonzero(weights)

    @property
    def grams(self) -> Array:
        self._add_pending()
        return self._grams

    def _add_pending(self) -> None:
        if self._pending:
            rows = np.stack(self._pending, axis=2)
            self._grams += rows.swapaxes(2, 3) @ rows
            self._pending.clear()


def first_order_lag(rows: Array, pole: complex) -> Array:
    """The rows through a lag with this pole and a gain of 1, from rest."""
    return lfilter([1 - pole], [1, -pole], rows, axis=0) if pole else rows


def _joined(bins: Array, modes: Array) -> Array:
    return np.concatenate([bins, modes.real[..., None], modes.imag[..., None]], axis=-1)
