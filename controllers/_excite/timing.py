"""The plant's time scale, and how long a move must be watched before a larger one may follow."""

from collections import deque

import numpy as np

from controllers._excite.design import CAUTION
from controllers._excite.history import LAGS
from controllers._excite.region import Channels, Region
from controllers._excite.response import Responses
from controllers._problem.model import Array

WINDOW = 6  # response times, within which a response is taken to be whole
FIRST_WAIT, _PATIENCE = 25, 0.4
"""An effect that has not shown is given so many samples, and this share of the time so far."""

_LATEST = 200  # samples, within which any dead time is taken to have shown
_SHOWN = 5.0  # standard deviations at which an effect has shown
_RISEN, _BEGUN = 0.63, 0.25
_QUICKEST, _RESPONSES = 6, 12
"""A response time counts as at least so many samples, and as fitting so often into the test."""

_TRUSTED, _PROOFS = 0.4, 3
"""The model is trusted once it has missed by under this share of the effect for so many moves."""


class Timing:
    """Of each move, in samples.

    Attributes
    ----------
    shown : whether its effect has stood out yet.
    rises : until the effect has reached 63%.
    response_times : those that set the pace of the test.
    misses : of each watched signal, the largest recent error of a forecast over a response time.
    """

    def __init__(self, channels: Channels) -> None:
        m, self._p = len(channels.rates), channels.n_outputs
        self.n_rows = self.n_earlier = self.n_moves = self._n_blind = 0
        self.shown = np.zeros(m, bool)
        self.rises = self.response_times = np.full(m, FIRST_WAIT / 2)
        self.misses = np.zeros(channels.limits.shape[1])
        self._drifted = deque([self.misses], maxlen=int(LAGS[-1]))
        self._misled_at, self._dead_times = 0, np.zeros(m)

    @property
    def age(self) -> int:
        """The longest lag at which a response may have been seen."""
        return max(self.n_rows + self.n_earlier, FIRST_WAIT)

    @property
    def trusted(self) -> bool:
        """A late response to an old move can pass for a quick one to the last, but not for long."""
        return self.n_moves >= self._misled_at + _PROOFS

    @property
    def may_be_late(self) -> bool:
        """The time until the first effect may be a dead time, which later moves must pass too."""
        return self.n_rows <= min(2 * self._n_blind, _LATEST)

    @property
    def waits(self) -> Array:
        patient = max(FIRST_WAIT, _PATIENCE * self.n_rows)
        return np.where(self.shown, np.maximum(self.rises, patient * (not self.trusted)), patient)

    @property
    def dead_times(self) -> Array:
        return np.where(self.shown, self._dead_times, self.waits)

    def note(self, lasting: Array) -> None:
        """The lasting parts of the surprises add up to what a forecast has missed since then."""
        drifted, span = self._drifted, self.response_times.max()
        drifted.append(drifted[-1] + lasting)
        miss = np.abs(drifted[-1] - drifted[-min(int(span) + 1, len(drifted))])
        memory = min(WINDOW * span, self.age / 4)
        self.misses = np.maximum(miss, self.misses * np.exp(-1 / memory))

    def read(self, responses: Responses, region: Region) -> None:
        """Renew all from the running model."""
        m, p = len(self.shown), self._p
        times, reach = LAGS[1:][LAGS[1:] <= self.age], region.usual_moves
        mean, std = (each[:, :p, :m] for each in responses.step_response(times))
        sure = (np.abs(mean) - CAUTION * std).clip(0) / region.units[:p, None]
        # Far lags are hard to tell from drift, so the time scale grows only by degrees.
        near = (times[:, None] <= WINDOW * self.rises) | ~self.shown | (not self.trusted)
        sizes = np.linalg.norm(sure, axis=1) * near * reach
        loud = np.abs(mean) * reach > responses.noise[:p, None]
        plain = np.any(loud & (np.abs(mean) > _SHOWN * std), axis=(0, 1))
        misses = np.linalg.norm(self.misses[:p] / region.units[:p])
        if np.any(plain & ~self.shown) or misses > _TRUSTED * np.linalg.norm(sizes.max(axis=0)):
            self._misled_at = self.n_moves
        self._n_blind = self._n_blind if self.shown.any() else self.n_rows
        self.shown |= plain

        # A response that would cross the whole corridor has risen by then.
        risen = np.minimum(_RISEN * sizes.max(axis=0), 2)
        rise, begin = (np.argmax(sizes >= share * risen, axis=0) for share in (1, _BEGUN))
        renewed = plain & (risen > 0)
        self.rises = np.where(renewed, times[rise], self.rises)
        self._dead_times = np.where(renewed, LAGS[begin], self._dead_times)
        own = np.minimum(self.rises, np.maximum(2 * self._dead_times, self.age / _RESPONSES))
        self.response_times = np.where(self.shown, own.clip(_QUICKEST), self.waits / 2)
        if self.shown.any():  # An actuator that does nothing must not set the pace.
            idle = ~self.shown & ~region.tries(region.reach)
            self.response_times[idle] = self.response_times[self.shown].max()
