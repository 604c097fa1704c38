"""Whether a sensor is lost, and whether an output has passed a limit."""

import numpy as np

from controllers._excite.region import Mask
from controllers._problem.model import Array

_BRIDGED = 3  # the longest gap that is ever taken for a dropout
_HEARD = 40  # changes from which the noise is judged
_TURNS, _REPEATS, _STEPS = 6, 4, 6
"""The turns that show noise, and the repeats and the missed steps that show a freeze."""

_PASSED = 4.0  # the summed excess over a limit, in standard deviations of the noise


class Sensors:
    """The first ``p`` of the signals are outputs."""

    def __init__(self, limits: Array, n_signals: int) -> None:
        self._limits, self._p = limits, limits.shape[1]
        self._last = np.full(self._p, np.nan)
        self._changes: list[Array] = []
        self._noise = np.zeros(self._p)
        self._gaps, self._longest_gaps = np.zeros((2, n_signals))
        self._freeze = Freeze(self._p)
        self._excess = np.zeros(limits.shape)
        self._armed = np.zeros(limits.shape, bool)

    def take(self, values: Array, expected: Array) -> Array:
        """Returns them with NaN for a frozen sensor. ``expected`` is the outputs' change."""
        outputs, seen = values[: self._p], np.isfinite(values)
        healed = np.minimum(self._gaps, _BRIDGED) * seen
        self._longest_gaps = np.maximum(self._longest_gaps, healed)
        self._gaps = (self._gaps + 1) * ~seen
        self._freeze.take(outputs - self._last, expected)
        if len(self._changes) < _HEARD and np.isfinite(outputs - self._last).all():
            self._changes.append(outputs - self._last)
            self._noise = 1.05 * np.median(np.abs(self._changes), axis=0)
        self._last = np.where(seen[: self._p], outputs, self._last)

        # Page's cumulative sum: one reading far out, or several just out. A limit counts once the
        # output has been plainly inside it, since a plant may still be on its way there.
        beyond = np.nan_to_num((outputs - self._limits) * [[-1], [1]], nan=0, neginf=-1e300)
        self._armed |= (beyond < -_PASSED * self._noise) & (len(self._changes) > 1)
        self._excess = (self._excess + beyond).clip(0) * self._armed
        return np.r_[np.where(self._freeze.frozen, np.nan, outputs), values[self._p :]]

    def arm(self) -> None:
        self._armed[:] = True

    @property
    def still(self) -> Mask:
        """The outputs with a limit whose readings have never changed: stuck, or only coarse."""
        return np.isinf(self._freeze.steps) & np.isfinite(self._limits).any(axis=0)

    @property
    def passed(self) -> Mask:
        """For the lower and the upper limit of each output."""
        return self._excess > _PASSED * self._noise

    @property
    def lost(self) -> Mask:
        """Short gaps count until the sensor has shown that it comes back from them."""
        lost = self._gaps > self._longest_gaps
        lost[: self._p] |= self._freeze.frozen
        return lost


class Freeze:
    """A sensor is frozen if its noise has stopped, or if it does not follow a plain forecast.

    The second rule is for a coarse sensor, which repeats itself whenever the plant is at rest.
    ``steps`` are the smallest changes so far.
    """

    def __init__(self, p: int) -> None:
        self.frozen = np.zeros(p, bool)
        self._repeats, self._longest, self._n_repeats, self._n_turns = np.zeros((4, p))
        self._sense, self._expected, self.steps = np.zeros(p), np.zeros(p), np.full(p, np.inf)

    def take(self, changes: Array, expected: Array) -> None:
        """Both are since the last reading."""
        changed = np.abs(changes) > 0
        ended = self._repeats * (changed & ~self.frozen)
        self._longest, self._n_repeats = np.maximum(self._longest, ended), self._n_repeats + ended
        self._n_turns += changes * self._sense < 0
        self._sense = np.where(changed, np.sign(changes), self._sense)
        self.steps = np.where(changed, np.fmin(self.steps, np.abs(changes)), self.steps)
        self._repeats = (self._repeats + (changes == 0)) * ~changed
        self._expected = (self._expected + expected) * ~changed
        noisy = self._n_turns >= np.maximum(_TURNS, 2 * self._n_repeats)
        stopped = noisy & (self._repeats > _REPEATS + 3 * self._longest)
        behind = (self._repeats > _REPEATS) & (np.abs(self._expected) > _STEPS * self.steps)
        self.frozen = (self.frozen | stopped | behind) & ~changed
