"""Whether a sensor is lost, and whether an output has passed a limit."""

import numpy as np

from controllers._excite.trust_region import Mask
from controllers._problem.model import Array

_MAX_DROPOUT = 3  # samples: a longer gap is always a lost sensor
_NOISE_ROWS = 40  # changes from which the noise is judged
_CUSUM_THRESHOLD = 4.0  # the summed excess over a limit, in standard deviations of the noise
_NOISY_TURNS = 6  # changes of direction that show a sensor to be noisy
_FROZEN_REPEATS, _FROZEN_STEPS = 4, 6
"""The repeats of a reading, and the steps of its resolution that it fails to make, in a freeze."""


class SensorMonitor:
    """Of the outputs, which have the ``limits``, and then the measured inputs."""

    def __init__(self, limits: Array, n_signals: int) -> None:
        self._limits, self._p = limits, limits.shape[1]
        self._last = np.full(self._p, np.nan)
        self._changes: list[Array] = []
        self._noise = np.zeros(self._p)
        self._gaps, self._longest_dropouts = np.zeros((2, n_signals))
        self._freezes = FreezeDetector(self._p)
        self._cusums = np.zeros(limits.shape)
        self._armed = np.zeros(limits.shape, bool)

    def screen(self, values: Array, expected_change: Array) -> Array:
        """Take one sample's readings. Returns them with NaN for a frozen sensor."""
        outputs, seen = values[: self._p], np.isfinite(values)
        dropouts = np.minimum(self._gaps, _MAX_DROPOUT) * seen
        self._longest_dropouts = np.maximum(self._longest_dropouts, dropouts)
        self._gaps = (self._gaps + 1) * ~seen
        self._freezes.update(outputs - self._last, expected_change)
        if len(self._changes) < _NOISE_ROWS and np.isfinite(outputs - self._last).all():
            self._changes.append(outputs - self._last)
            self._noise = white_noise(np.array(self._changes))
        self._last = np.where(seen[: self._p], outputs, self._last)

        # Page's cumulative sum: one reading far out, or several just out. A limit counts once the
        # output has been plainly inside it, since a plant may still be on its way there.
        beyond = np.nan_to_num((outputs - self._limits) * [[-1], [1]], nan=0, neginf=-1e300)
        self._armed |= (beyond < -_CUSUM_THRESHOLD * self._noise) & (len(self._changes) > 1)
        self._cusums = (self._cusums + beyond).clip(0) * self._armed
        return np.r_[np.where(self._freezes.frozen, np.nan, outputs), values[self._p :]]

    def arm_limits(self) -> None:
        """From now on every limit counts."""
        self._armed[:] = True

    @property
    def never_changed(self) -> Mask:
        """The outputs with a limit whose sensors may be stuck, or only coarse."""
        return np.isinf(self._freezes.resolutions) & np.isfinite(self._limits).any(axis=0)

    @property
    def limits_passed(self) -> Mask:
        """For the lower and the upper limit of each output."""
        return self._cusums > _CUSUM_THRESHOLD * self._noise

    @property
    def lost(self) -> Mask:
        """Short gaps count until the sensor has shown that it comes back from them."""
        lost = self._gaps > self._longest_dropouts
        lost[: self._p] |= self._freezes.frozen
        return lost


class FreezeDetector:
    """A sensor is frozen if its noise has stopped, or if it does not follow a plain forecast.

    The second rule is for a coarse sensor, which repeats itself whenever the plant is at rest.
    ``resolutions`` are the smallest changes so far.
    """

    def __init__(self, p: int) -> None:
        self.frozen, self.resolutions = np.zeros(p, bool), np.full(p, np.inf)
        self._repeats, self._most_repeats, self._all_repeats, self._n_turns = np.zeros((4, p))
        self._direction, self._missed = np.zeros((2, p))

    def update(self, changes: Array, expected: Array) -> None:
        """Both are since the last reading."""
        changed = np.abs(changes) > 0
        healthy_repeats = self._repeats * (changed & ~self.frozen)
        self._most_repeats = np.maximum(self._most_repeats, healthy_repeats)
        self._all_repeats = self._all_repeats + healthy_repeats
        self._n_turns += changes * self._direction < 0
        self._direction = np.where(changed, np.sign(changes), self._direction)
        self.resolutions = np.fmin(self.resolutions, np.where(changed, np.abs(changes), np.inf))
        self._repeats = (self._repeats + (changes == 0)) * ~changed
        self._missed = (self._missed + expected) * ~changed

        noisy = self._n_turns >= np.maximum(_NOISY_TURNS, 2 * self._all_repeats)
        quiet = noisy & (self._repeats > _FROZEN_REPEATS + 3 * self._most_repeats)
        behind = np.abs(self._missed) > _FROZEN_STEPS * self.resolutions
        behind &= self._repeats > _FROZEN_REPEATS
        self.frozen = (self.frozen | quiet | behind) & ~changed


def white_noise(changes: Array) -> Array:
    """Its standard deviation, from the changes between rows. A slow signal adds little."""
    return 1.05 * np.nanmedian(np.abs(changes), axis=0)
