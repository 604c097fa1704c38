"""The actuators, and the rules that each action must keep."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers._problem.levels import Rule
from controllers._problem.model import Array

_GRID = 0.01  # of the range, between the values that are tried above `u_least`
_SLACK = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Actuators:
    """``inputs`` are all of the plant's, and the rest is of the manipulated ones."""

    inputs: list[str]
    manipulated: tuple[int, ...]
    start: Array
    bounds: Array
    max_move: Array
    rules: tuple[Rule, ...]
    safe_action: Array | None

    @property
    def names(self) -> list[str]:
        return [self.inputs[i] for i in self.manipulated]

    @property
    def measured(self) -> list[str]:
        return [name for name in self.inputs if name not in self.names]

    @cached_property
    def spans(self) -> Array:
        """A pinned actuator's counts as 1."""
        return np.where(self.bounds[0] < self.bounds[1], self.bounds[1] - self.bounds[0], 1)

    @cached_property
    def holds(self) -> Array:
        """The fewest samples between two switches."""
        return np.array([rule.hold for rule in self.rules])

    @cached_property
    def gaps(self) -> Array:
        """The widest between the values that each can take."""
        return np.array([rule.widest_gap for rule in self.rules])

    def levels(self, i: int) -> Array:
        """Those that the test chooses from. There are none if any value will do."""
        rule, (low, high) = self.rules[i], self.bounds[:, i]
        if low == high:
            return np.zeros(0)
        if rule.least is None:
            return np.array(rule.levels)
        grid = self.start[i] + _GRID * high * np.arange(-1 / _GRID, 1 / _GRID + 1)
        return np.union1d(0, grid.clip(rule.least, high))

    def samples_to_start(self, last: Array) -> int:
        """At most, even after one more move away. Between levels a move may be of half its size."""
        moves = np.ceil(np.abs(last - self.start) / self.max_move * (1 + (self.gaps > 0)))
        return int(np.max((moves.clip(1) + 2 * np.isfinite(self.max_move)) * self.holds))


class Driver:
    """Leads the actuators from each action to the next.

    Attributes
    ----------
    last : the latest action.
    locks : the samples for which each must not switch yet.
    """

    def __init__(self, actuators: Actuators, locked: bool) -> None:
        """They begin ``locked`` if they may just have switched."""
        self._actuators, self.last = actuators, actuators.start
        self.locks = (actuators.holds - 1) * locked
        self._before = self.last, self.locks + 1

    def correct(self, applied: Array, nearly_same: bool) -> None:
        """This was applied in place of the last action. A mere rounding of that is no switch."""
        if nearly_same:
            self.last = applied
        else:
            self.last, self.locks = self._before
            self._go(applied)

    def towards(self, goal: Array) -> Array:
        """The action that comes nearest to ``goal``. Bounds and levels outrank ``max_move``."""
        a, last = self._actuators, self.last
        reach = np.where((self.locks > 0) & (a.gaps == 0), 0, a.max_move)
        action = goal.clip(last - reach, last + reach).clip(*a.bounds)
        for i in np.flatnonzero(a.gaps).tolist():
            lows, highs = np.transpose(a.rules[i].spans).clip(*a.bounds[:, i])
            choices = action[i].clip(lows, highs)
            open_ = np.abs(choices - last[i]) <= reach[i] * _SLACK
            if open_.any() and not self.locks[i]:
                action[i] = choices[np.where(open_, np.abs(choices - goal[i]), np.inf).argmin()]
            else:
                action[i] = choices[self._level(i, last[i])]
        self._go(action)
        return action.copy()

    def _go(self, action: Array) -> None:
        a, switched = self._actuators, action != self.last
        for i in np.flatnonzero(a.gaps * switched).tolist():
            switched[i] = self._level(i, action[i]) != self._level(i, self.last[i])
        self._before = self.last, self.locks
        self.last, self.locks = action, (np.where(switched, a.holds, self.locks) - 1).clip(0)

    def _level(self, i: int, value: float) -> int:
        """The nearest, counted from the lowest."""
        lows, highs = np.transpose(self._actuators.rules[i].spans)
        return int(np.abs(value - np.clip(value, lows, highs)).argmin())
