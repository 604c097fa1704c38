"""The regressors of a step response.

It is linear between lags which grow geometrically. Those are too far apart for a lasting ringing,
which has two regressors of its own: the parts of ``1 - pole ** t``, for one complex pole.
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


class History:
    """The running sums of some inputs, which were at zero before their first row."""

    def __init__(self, n_inputs: int, pole: complex = 0) -> None:
        self.pole, self._modes = pole, np.zeros(n_inputs, complex)
        self._sums = np.zeros((2 * LAGS[-1], n_inputs))
        self._now = int(LAGS[-1])

    def append(self, row: Array) -> None:
        if self._now == len(self._sums) - 1:
            self._now, kept = int(LAGS[-1]), self._sums[-LAGS[-1] - 1 :]
            self._sums[: len(kept)] = kept - kept[0]
        self._sums[self._now + 1] = self._sums[self._now] + row
        self._now += 1
        self._modes = row + self.pole * (self._modes - row)

    def step(self, times: Array) -> Array:
        """Those at some times after a step. A bin's weight is the response's rise over it."""
        rises = ((times[..., None] - LAGS[:-1]) / WIDTHS).clip(0, 1)
        return _joined(rises, 1 - self.pole ** times.clip(0))

    def present(self) -> Array:
        """Of shape (inputs * weights,). A bin's is its input's mean over those lags."""
        sums = self._sums[self._now - LAGS]
        return _joined((sums[:-1] - sums[1:]).T / WIDTHS, self._modes).ravel()

    def ahead(self, path: Array, times: Array) -> Array:
        """The same at some times to come, if the inputs take this path from now on."""
        places = times[:, None] - LAGS
        future = np.cumsum(np.vstack([np.zeros_like(path[0]), path]), axis=0)
        sums = self._sums[self._now + places.clip(max=0)] + future[places.clip(0)]
        means = (sums[:, :-1] - sums[:, 1:]) / WIDTHS[:, None]
        modes = (
            lagged(path, self.pole)[times.astype(int) - 1]
            + self.pole ** times[:, None] * self._modes
        )
        return _joined(means.transpose(0, 2, 1), modes).reshape(len(times), -1)


def lagged(rows: Array, pole: complex) -> Array:
    """Through a lag with this pole and a gain of 1, from rest."""
    return lfilter([1 - pole], [1, -pole], rows, axis=0) if pole else rows


def _joined(bins: Array, modes: Array) -> Array:
    return np.concatenate([bins, modes.real[..., None], modes.imag[..., None]], axis=-1)
