"""How a move reaches the plant: directly, or through the controller that it has now.

Under a controller the test sees the closed loop as its plant, with the actions as further signals
to keep within limits. The log, and so the final model, is of the plant itself.
"""

import warnings
from itertools import compress
from typing import Any

import numpy as np

from controllers._excite.actuators import Actuators
from controllers._excite.region import Channels
from controllers._excite.settings import Outputs
from controllers._nmpc.agent import NMPCAgent
from controllers._pi import PIAgent
from controllers._problem.arguments import as_numbers
from controllers._problem.model import Array

_SLACK = 0.1  # of an action's range, so that one which rests at a bound can be tested


class OpenLoop:
    """``names`` and ``spans`` are those of the moves."""

    def __init__(self, actuators: Actuators, outputs: Outputs) -> None:
        self._actuators = a = actuators
        self.names, self.spans = a.names, a.spans
        self.channels = Channels(
            (a.bounds - a.start) / a.spans,
            a.max_move / a.spans,
            a.holds,
            tuple((a.levels(i) - start) / a.spans[i] for i, start in enumerate(a.start)),
            outputs.limits,
            len(outputs.names),
            len(a.measured),
        )

    def action(self, move: Array, observation: Array, last: Array, obeyed: bool) -> Array:
        """Before the actuators' rules."""
        return self._actuators.start + move * self.spans

    def acted(self, last: Array) -> Array:
        """The move that the last action came to."""
        return (last - self._actuators.start) / self.spans

    def watched(self, outputs: Array, last: Array) -> Array:
        return outputs

    def restore(self) -> None:
        """There is no controller to leave as it was found."""


class ClosedLoop:
    """The moves are added to some actions, and then to some references.

    To shift a reading is to shift its reference the other way, so any controller has references.
    """

    def __init__(
        self, actuators: Actuators, outputs: Outputs, controller: Any, dither: str
    ) -> None:
        self._actuators, self._controller, a = actuators, controller, actuators
        self._predictive, p = isinstance(controller, NMPCAgent), len(outputs.names)
        self._reference = self._start = np.array(getattr(controller, "reference", np.nan), float)
        self._sets = hasattr(controller, "set_reference") and self._start.shape == (p,)
        spans = np.ptp(outputs.limits, axis=0)
        if self._sets:
            twice = 2 * np.abs(outputs.limits - self._start).min(axis=0)
            spans = np.where(np.isinf(spans), twice, spans)
        # A predictive controller takes a dither on its actions for a fault, and a relay rounds it.
        stepped = a.gaps > 0
        unsuited = (stepped | self._predictive | _drives_all(controller)) & (dither == "auto")
        self._shifted = (
            np.isfinite(spans) & (spans > 0) & (unsuited.any() or dither == "references")
        )
        if dither == "references" and not self._shifted.any():
            raise ValueError('dither="references" takes its size from y_min and y_max: give both.')
        left_alone = unsuited & self._shifted.any()
        self._dithered = (a.bounds[0] < a.bounds[1]) & ~left_alone & (dither != "references")

        names = [f"dither on {n}" for n in a.names] + [f"reference of {n}" for n in outputs.names]
        used = np.r_[self._dithered, self._shifted]
        self.names, self.spans = [*compress(names, used)], np.r_[a.spans, spans][used]
        self._move, slack = np.zeros(used.sum()), np.where(stepped, np.inf, _SLACK * a.spans)
        self.channels = Channels(
            np.outer([-1, 1], np.r_[np.where(stepped, 2, 1.0), np.full(p, 0.5)][used]),
            np.inf + self._move,
            1 + self._move,
            (np.zeros(0),) * used.sum(),
            np.hstack([outputs.limits, a.bounds + np.array([-slack, slack])]),
            p,
            len(a.measured),
            self_righting=True,
        )

    def action(self, move: Array, observation: Array, last: Array, obeyed: bool) -> Array:
        self._move, dither, shift = move, np.zeros(len(last)), np.zeros(len(self._shifted))
        dither[self._dithered], shift[self._shifted] = np.split(
            move * self.spans, [self._dithered.sum()]
        )
        readings = observation.copy()
        if self._sets:
            self._set_reference(self._start + shift)
        else:
            readings[: len(shift)] -= shift
        # An agent must know of actions that were not its own, or it winds up. A dither is none.
        tracks = self._predictive or isinstance(self._controller, PIAgent)
        tells = not obeyed or (self._predictive and not self._dithered.any())
        told = {"applied": last} if tracks and tells else {}
        act = getattr(self._controller, "act", self._controller)
        action = as_numbers("The controller's action", act(readings, **told)).ravel()
        if action.shape != last.shape:
            names = self._actuators.names
            raise ValueError(f"The controller must give an action for {names}, got {action}.")
        return np.where(np.isfinite(action), action + dither, last)

    def acted(self, last: Array) -> Array:
        return self._move

    def watched(self, outputs: Array, last: Array) -> Array:
        return np.r_[outputs, last]

    def restore(self) -> None:
        if self._sets:
            self._set_reference(self._start)

    def _set_reference(self, reference: Array) -> None:
        if np.array_equal(reference, self._reference):
            return
        self._reference = reference
        if self._predictive:
            valid = np.transpose([*self._controller.valid.values()])
            reference = reference.clip(*valid[:, : len(reference)])
        with warnings.catch_warnings(action="ignore"):  # It is meant to leave its model's data.
            self._controller.set_reference(reference)


def _drives_all(controller: Any) -> bool:
    """Whether its references move all actions apart. Its integrals would undo a slow dither."""
    if not isinstance(controller, PIAgent):
        return False
    return np.linalg.matrix_rank(controller.ki) == len(controller.ki)


def connect(
    actuators: Actuators, outputs: Outputs, controller: Any, dither: str
) -> OpenLoop | ClosedLoop:
    if controller is None:
        return OpenLoop(actuators, outputs)
    return ClosedLoop(actuators, outputs, controller, dither)
