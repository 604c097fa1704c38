"""The rules of actuators that switch, for the safe action that is written without the agent.

The plant test keeps the same rules with a limiter of its own, which `controllers` does not offer.
A test holds the two to the same actions.
"""

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._runtime.agent import Agent
from nsvb_cli._runtime.sample import Array

_SLACK = 1 + 1e-9  # on max_move, which may be just the gap between two levels


class Switches:
    """Any agent will do, even one that knows nothing of switching."""

    def __init__(self, agent: Agent) -> None:
        names = agent.action_names
        holds, levels, least = (getattr(agent, k, {}) for k in ("min_hold", "u_levels", "u_least"))
        self.holds = np.array([holds.get(name, 0) for name in names])
        self._levels = {names.index(name): np.array(own) for name, own in levels.items()}
        self._least = np.array([least.get(name, 0.0) for name in names])
        self._switched_at = np.full(len(names), -np.inf)

    def note(self, tick: int, before: Array, after: Array, *, exact: bool) -> None:
        """Of positions, which are not ``exact``, only a change of level can be told from noise."""
        discrete = (self._least > 0) | np.isin(range(len(after)), [*self._levels])
        seen = exact | (discrete & ~np.isnan(before))
        self._switched_at[seen & self._differ(before, after)] = tick

    def towards(self, tick: int, last: Array, goal: Array, max_move: Array) -> Array:
        """The next action that the holds, the levels and ``max_move`` allow."""
        last = self._nearest(last)
        arrives = np.abs(goal - last) <= max_move * _SLACK
        moved = np.where(arrives, goal, goal.clip(last - max_move, last + max_move))
        moved = np.where((moved > 0) & (moved < self._least), self._least, moved)
        for i, levels in self._levels.items():
            near = levels[np.abs(levels - last[i]) <= max_move[i] * _SLACK]
            moved[i] = near[np.abs(near - goal[i]).argmin()]
        held = tick - self._switched_at < self.holds
        return np.where(held & self._differ(last, moved), last, moved)

    def _nearest(self, values: Array) -> Array:
        """That the rules allow."""
        running = (values > self._least / 2) * np.maximum(values, self._least)
        found = np.where(self._least > 0, running, values)
        for i, levels in self._levels.items():
            found[i] = levels[np.abs(levels - values[i]).argmin()]
        return found

    def _differ(self, before: Array, after: Array) -> NDArray[np.bool_]:
        before, after = self._nearest(before), self._nearest(after)
        return np.where(self._least > 0, (before > 0) != (after > 0), before != after)
