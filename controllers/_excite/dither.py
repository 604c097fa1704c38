"""How a move reaches the plant: directly, or through the controller that it has now.

Under a controller the test sees the closed loop as its plant, with the actions as further signals
to keep within limits. The log, and so the final model, is of the plant itself.
"""

import warnings
from itertools import compress
from typing import Any

import numpy as np

from controllers._excite.settings import InputSettings, OutputSettings
from controllers._excite.trust_region import DesignSpace
from controllers._nmpc.agent import NMPCAgent
from controllers._pi import PIAgent
from controllers._problem.arguments import as_numbers
from controllers._problem.model import Array

_SLACK = 0.1  # of an action's range, so that one which rests at a bound can be tested


class OpenLoop:
    """The moves are added to the start.

    Attributes
    ----------
    names, ranges : of the moves. A move times its range is in physical units.
    """

    def __init__(self, inputs: InputSettings, outputs: OutputSettings) -> None:
        self._start, self.names, self.ranges = inputs.start, inputs.manipulated, inputs.ranges
        self.space = DesignSpace(
            (inputs.bounds - inputs.start) / self.ranges,
            inputs.max_move / self.ranges,
            inputs.min_holds,
            tuple((inputs.levels(i) - u) / self.ranges[i] for i, u in enumerate(inputs.start)),
            outputs.limits,
            len(outputs.names),
            len(inputs.measured),
        )

    def desired_action(self, move: Array, observation: Array, last: Array, obeyed: bool) -> Array:
        """``last`` is the last action, and ``obeyed`` is whether that was the test's."""
        return self._start + move * self.ranges

    def applied_move(self, last: Array) -> Array:
        """The move that the last action came to."""
        return (last - self._start) / self.ranges

    def limited_signals(self, outputs: Array, last: Array) -> Array:
        return outputs

    def restore_controller(self) -> None:
        """There is none."""


class ClosedLoop:
    """The same, where the moves are added to some of a controller's actions and references.

    To shift a reading is to shift its reference the other way, so any controller has references.
    """

    def __init__(
        self, inputs: InputSettings, outputs: OutputSettings, controller: Any, dither: str
    ) -> None:
        self._actions, self._controller, p = inputs.manipulated, controller, len(outputs.names)
        self._is_predictive = isinstance(controller, NMPCAgent)
        self._reference = self._start = np.array(getattr(controller, "reference", np.nan), float)
        self._has_reference = hasattr(controller, "set_reference") and self._start.shape == (p,)
        output_ranges = np.ptp(outputs.limits, axis=0)
        if self._has_reference:
            one_sided = 2 * np.abs(outputs.limits - self._start).min(axis=0)
            output_ranges = np.where(np.isinf(output_ranges), one_sided, output_ranges)

        # A predictive controller takes a dither on its actions for a fault, and a relay rounds it.
        discrete = inputs.widest_gaps > 0
        unsuited = (discrete | self._is_predictive | _integrates_all(controller)) & (
            dither == "auto"
        )
        self._on_references = np.isfinite(output_ranges) & (output_ranges > 0)
        self._on_references &= unsuited.any() or dither == "references"
        if dither == "references" and not self._on_references.any():
            raise ValueError('dither="references" takes its size from y_min and y_max: give both.')
        self._on_actions = (inputs.bounds[0] < inputs.bounds[1]) & (dither != "references")
        self._on_actions &= ~(unsuited & self._on_references.any())

        names = [f"dither on {name}" for name in self._actions]
        names += [f"reference of {name}" for name in outputs.names]
        used = np.r_[self._on_actions, self._on_references]
        self.names, self.ranges = (
            [*compress(names, used)],
            np.r_[inputs.ranges, output_ranges][used],
        )
        self._move, slack = np.zeros(used.sum()), np.where(discrete, np.inf, _SLACK * inputs.ranges)
        self.space = DesignSpace(
            np.outer([-1, 1], np.r_[np.where(discrete, 2, 1.0), np.full(p, 0.5)][used]),
            np.inf + self._move,
            1 + self._move,
            (np.zeros(0),) * used.sum(),
            np.hstack([outputs.limits, inputs.bounds + np.array([-slack, slack])]),
            p,
            len(inputs.measured),
            np.r_[self._start, np.nan * inputs.start] if self._has_reference else np.nan,
            is_closed_loop=True,
        )

    def desired_action(self, move: Array, observation: Array, last: Array, obeyed: bool) -> Array:
        self._move, dither, shift = move, np.zeros(len(last)), np.zeros(len(self._on_references))
        dither[self._on_actions], shift[self._on_references] = np.split(
            move * self.ranges, [self._on_actions.sum()]
        )
        readings = observation.copy()
        if self._has_reference:
            self._set_reference(self._start + shift)
        else:
            readings[: len(shift)] -= shift
        # An agent must know of actions that were not its own, or it winds up. A dither is none.
        takes_applied = self._is_predictive or isinstance(self._controller, PIAgent)
        needs_applied = not obeyed or (self._is_predictive and not self._on_actions.any())
        keywords = {"applied": last} if takes_applied and needs_applied else {}
        act = getattr(self._controller, "act", self._controller)
        action = as_numbers("The controller's action", act(readings, **keywords)).ravel()
        if action.shape != last.shape:
            raise ValueError(
                f"The controller must give an action for {self._actions}, got {action}."
            )
        return np.where(np.isfinite(action), action + dither, last)

    def applied_move(self, last: Array) -> Array:
        return self._move

    def limited_signals(self, outputs: Array, last: Array) -> Array:
        return np.r_[outputs, last]

    def restore_controller(self) -> None:
        if self._has_reference:
            self._set_reference(self._start)

    def _set_reference(self, reference: Array) -> None:
        if np.array_equal(reference, self._reference):
            return
        self._reference = reference
        if self._is_predictive:
            valid = np.transpose([*self._controller.valid.values()])
            reference = reference.clip(*valid[:, : len(reference)])
        with warnings.catch_warnings(action="ignore"):  # It is meant to leave its model's data.
            self._controller.set_reference(reference)


def _integrates_all(controller: Any) -> bool:
    """Whether it is a PI whose integrals reach every action, and so would undo a slow dither."""
    if not isinstance(controller, PIAgent):
        return False
    return np.linalg.matrix_rank(controller.ki) == len(controller.ki)
