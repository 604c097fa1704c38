"""The plant's response times, and how long a move must be watched before a larger one follows."""

from collections import deque

import numpy as np

from controllers._excite.regressors import LAGS
from controllers._excite.running_model import RunningModel
from controllers._excite.trust_region import DesignSpace, TrustRegion
from controllers._problem.model import Array

CONFIDENCE = 2.0
"""Standard deviations of an effect that are allowed for."""

SETTLING = 6  # response times, within which a response is taken to be whole
_MIN_WAIT, _WAIT_SHARE = 25, 0.4
"""An effect that is not detected is given so many samples, or this share of the time so far."""

_MAX_DEAD_TIME = 200  # samples
_DETECTED = 5.0  # standard deviations
_RISEN, _BEGUN = 0.63, 0.25  # of a response; the second is a share of the first
_MIN_RESPONSE_TIME, _MIN_RESPONSES = 6, 12
"""A response time counts as at least so many samples, and as fitting so often into the test."""

_TRUSTED_ERROR, _TRUSTED_PULSES = 0.4, 3
"""The model is trusted once it has erred by under this share of the effect for so many pulses."""


class TimeScales:
    """All times are in samples, and the arrays but the last have an entry for each move.

    Attributes
    ----------
    n_rows, n_earlier_rows, n_pulses : so far in this test, and in what it started from.
    detected : whether the move's effect has stood out from the noise yet.
    rise_times : until that effect has reached 63%.
    response_times : the rise times, kept within a range that can set the pace of the test.
    forecast_errors : of each limited signal, the largest recent one over a response time.
    """

    def __init__(self, space: DesignSpace) -> None:
        self._n_outputs = space.n_outputs
        self.n_rows = self.n_earlier_rows = self.n_pulses = 0
        self.detected = np.zeros(space.n_moves, bool)
        self.rise_times = self.response_times = np.full(space.n_moves, _MIN_WAIT / 2)
        self.forecast_errors = np.zeros(space.limits.shape[1])
        self._dead_times = np.zeros(space.n_moves)
        self._summed_drifts = deque([self.forecast_errors], maxlen=int(LAGS[-1]))
        self._rows_until_detection = self._last_mispredicted_pulse = 0

    @property
    def longest_lag(self) -> int:
        """At which a response may have been seen."""
        return max(self.n_rows + self.n_earlier_rows, _MIN_WAIT)

    @property
    def is_trusted(self) -> bool:
        """Whether the running model has lately forecast well.

        A late response to an old pulse can pass for a quick one to the last, but not for long.
        """
        return self.n_pulses >= self._last_mispredicted_pulse + _TRUSTED_PULSES

    @property
    def may_hide_dead_time(self) -> bool:
        """The time until the first effect may be a dead time, which later moves must pass too."""
        return self.n_rows <= min(2 * self._rows_until_detection, _MAX_DEAD_TIME)

    @property
    def waits(self) -> Array:
        """How long a move must be watched before a larger one may follow."""
        unsure = max(_MIN_WAIT, _WAIT_SHARE * self.n_rows)
        known = np.maximum(self.rise_times, unsure * (not self.is_trusted))
        return np.where(self.detected, known, unsure)

    @property
    def dead_times(self) -> Array:
        return np.where(self.detected, self._dead_times, self.waits)

    def add_drift(self, drift: Array) -> None:
        """The lasting parts of the innovations add up to the error of an earlier forecast."""
        sums, horizon = self._summed_drifts, self.response_times.max()
        sums.append(sums[-1] + drift)
        errors = np.abs(sums[-1] - sums[-min(int(horizon) + 1, len(sums))])
        memory = min(SETTLING * horizon, self.longest_lag / 4)
        self.forecast_errors = np.maximum(errors, self.forecast_errors * np.exp(-1 / memory))

    def update(self, model: RunningModel, region: TrustRegion) -> None:
        """Read all times anew off the running model."""
        m, p = len(self.detected), self._n_outputs
        times, scales = LAGS[1:][LAGS[1:] <= self.longest_lag], region.scales[:p]
        mean, std = (each[:, :p, :m] for each in model.step_response(times))
        certain = (np.abs(mean) - CONFIDENCE * std).clip(0) / scales[:, None]
        # Far lags are hard to tell from drift, so the time scale grows only by degrees.
        near = times[:, None] <= SETTLING * self.rise_times
        near |= ~self.detected | (not self.is_trusted)
        effects = np.linalg.norm(certain, axis=1) * near * region.pulse_sizes
        above_noise = np.abs(mean) * region.pulse_sizes > model.noise[:p, None]
        significant = np.any(above_noise & (np.abs(mean) > _DETECTED * std), axis=(0, 1))

        error = np.linalg.norm(self.forecast_errors[:p] / scales)
        is_new = np.any(significant & ~self.detected)
        if is_new or error > _TRUSTED_ERROR * np.linalg.norm(effects.max(axis=0)):
            self._last_mispredicted_pulse = self.n_pulses
        if not self.detected.any():
            self._rows_until_detection = self.n_rows
        self.detected |= significant

        # A response that would cross the outputs' whole range has risen by then.
        risen = np.minimum(_RISEN * effects.max(axis=0), 2)
        rise, begin = (np.argmax(effects >= share * risen, axis=0) for share in (1, _BEGUN))
        known = significant & (risen > 0)
        self.rise_times = np.where(known, times[rise], self.rise_times)
        self._dead_times = np.where(known, LAGS[begin], self._dead_times)
        longest = np.maximum(2 * self._dead_times, self.longest_lag / _MIN_RESPONSES)
        paces = np.minimum(self.rise_times, longest).clip(_MIN_RESPONSE_TIME)
        self.response_times = np.where(self.detected, paces, self.waits / 2)
        if self.detected.any():  # An actuator that does nothing must not set the pace.
            idle = ~self.detected & ~region.would_grow(region.amplitudes)
            self.response_times[idle] = self.response_times[self.detected].max()
