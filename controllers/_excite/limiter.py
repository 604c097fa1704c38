"""The bounds, rate limits and switching rules that each action keeps."""

import numpy as np

from controllers._excite.settings import InputSettings
from controllers._problem.model import Array

_SLACK = 1 + 1e-9  # on max_move, which may be just the gap between two levels


class ActionLimiter:
    """Turns each desired action into the nearest one that the actuators may take.

    Attributes
    ----------
    last : the latest action.
    holds_left : the samples for which ``min_hold`` still keeps each actuator from switching.
    """

    def __init__(self, inputs: InputSettings, just_switched: bool) -> None:
        """The actuators begin at their start, to which they may have ``just_switched``."""
        self._inputs, self.last = inputs, inputs.start
        self.holds_left = (inputs.min_holds - 1) * just_switched
        self._before = self.last, self.holds_left + 1

    def correct(self, applied: Array, only_rounded: bool) -> None:
        """This was applied in place of the last action. A mere rounding of that is no switch."""
        if only_rounded:
            self.last = applied
        else:
            self.last, self.holds_left = self._before
            self._record(applied)

    def limit(self, desired: Array) -> Array:
        """The next action. Bounds and levels outrank ``max_move``."""
        inputs, last = self._inputs, self.last
        max_move = np.where((self.holds_left > 0) & (inputs.widest_gaps == 0), 0, inputs.max_move)
        action = desired.clip(last - max_move, last + max_move).clip(*inputs.bounds)
        for i in np.flatnonzero(inputs.widest_gaps).tolist():
            lows, highs = np.transpose(inputs.rules[i].spans).clip(*inputs.bounds[:, i])
            choices = action[i].clip(lows, highs)
            reachable = np.abs(choices - last[i]) <= max_move[i] * _SLACK
            if reachable.any() and not self.holds_left[i]:
                distances = np.where(reachable, np.abs(choices - desired[i]), np.inf)
                action[i] = choices[distances.argmin()]
            else:
                action[i] = choices[self._nearest_level(i, last[i])]
        self._record(action)
        return action.copy()

    def samples_to_start(self) -> int:
        """How long the way back to the start takes at most, even after one more step away."""
        inputs = self._inputs
        steps = np.abs(self.last - inputs.start) / inputs.max_move
        steps = np.ceil(steps * (1 + (inputs.widest_gaps > 0)))  # Levels may allow only half steps.
        return int(np.max((steps.clip(1) + 2 * np.isfinite(inputs.max_move)) * inputs.min_holds))

    def _record(self, action: Array) -> None:
        switched = action != self.last
        for i in np.flatnonzero(self._inputs.widest_gaps * switched).tolist():
            switched[i] = self._nearest_level(i, action[i]) != self._nearest_level(i, self.last[i])
        self._before, self.last = (self.last, self.holds_left), action
        self.holds_left = (np.where(switched, self._inputs.min_holds, self.holds_left) - 1).clip(0)

    def _nearest_level(self, i: int, value: float) -> int:
        """Its index, counted from the lowest."""
        lows, highs = np.transpose(self._inputs.rules[i].spans)
        return int(np.abs(value - np.clip(value, lows, highs)).argmin())
