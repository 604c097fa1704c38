"""The last plan, as the user reads it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from controllers._nmpc.model import Array

if TYPE_CHECKING:
    from controllers._nmpc.loop import Loop


@dataclass(frozen=True, eq=False)
class Plan:
    """What the agent intended at its last step, time k, in physical units.

    Attributes
    ----------
    actions : ndarray of shape (horizon, m)
        Row j acts from k + j to k + j + 1.
    outputs : ndarray of shape (horizon + 1, p)
        Row j is at time k + j, so row 0 is the estimate of the present outputs.
    target_action, target_outputs : ndarray of shapes (m,) and (p,)
        The point of rest nearest to the reference. It is the reference if that is within reach.
    y_min, y_max : ndarray of shape (p,)
        The output limits after tightening.
    ignored : ndarray of bool, shaped as the observation
        The readings that were left out as missing or wild.
    iterations : int
        How many QPs acados solved.
    """

    actions: Array
    outputs: Array
    target_action: Array
    target_outputs: Array
    y_min: Array
    y_max: Array
    ignored: NDArray[np.bool_]
    iterations: int


def read_plan(loop: "Loop") -> Plan:
    model, memory, layout = loop.model, loop.memory, loop.layout
    p, m = len(layout.outputs), len(layout.manipulated)
    y_min, y_max = model.physical(layout.outputs, memory.tightened)
    return Plan(
        actions=model.physical(layout.manipulated, memory.actions).clip(*memory.action_bounds),
        outputs=model.physical(layout.outputs, memory.states[:, :p]),
        target_action=model.physical(layout.manipulated, memory.targets[0, -m:]),
        target_outputs=model.physical(layout.outputs, memory.targets[0, :p]),
        y_min=np.where(np.isfinite(loop.settings.y_min), y_min, -np.inf),
        y_max=np.where(np.isfinite(loop.settings.y_max), y_max, np.inf),
        ignored=memory.ignored.astype(bool),
        iterations=int(memory.iterations),
    )
