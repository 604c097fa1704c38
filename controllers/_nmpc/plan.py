"""The last plan, as the user reads it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from controllers._problem.model import Array
from controllers._problem.settings import FARTHEST

if TYPE_CHECKING:  # `Plan` is imported where there is no CasADi, too
    from controllers._nmpc.runner import Runner


@dataclass(frozen=True, eq=False)
class Plan:
    """What the agent intended at its last step, time k, in physical units.

    Attributes
    ----------
    actions : ndarray of shape (horizon, m)
        Row j acts from k + j to k + j + 1. An actuator with levels keeps to them only for as long
        as it is committed. After that, its rows are mean values.
    outputs : ndarray of shape (horizon + 1, p)
        Row j is at time k + j, so row 0 is the estimate of the present outputs.
    target_action, target_outputs : ndarray of shapes (m,) and (p,)
        The point of rest nearest to the reference. It is the reference if that is within reach.
        With priorities or costs, it is the best one by those.
    y_min, y_max : ndarray of shape (p,)
        The output limits after tightening.
    ignored : ndarray of bool, shaped as the observation
        The readings that were left out as missing or wild.
    iterations : int
        How many QPs were solved.
    """

    actions: Array
    outputs: Array
    target_action: Array
    target_outputs: Array
    y_min: Array
    y_max: Array
    ignored: NDArray[np.bool_]
    iterations: int


def read_plan(runner: "Runner") -> Plan:
    model, settings, layout = runner.design.model, runner.design.settings, runner.program.layout
    state, p, m = runner.state, len(layout.outputs), len(layout.manipulated)
    y_min, y_max = model.physical(layout.outputs, state.setpoints.limits)
    low, high = state.setpoints.limits
    actions = model.physical(layout.manipulated, state.plan.actions)
    return Plan(
        actions=actions.clip(settings.u_min, settings.u_max),
        outputs=model.physical(layout.outputs, state.plan.states[:, :p]),
        target_action=model.physical(layout.manipulated, state.setpoints.targets[0, -m:]),
        target_outputs=model.physical(layout.outputs, state.setpoints.targets[0, :p]),
        y_min=np.where(low > -FARTHEST / 2, y_min, -np.inf),
        y_max=np.where(high < FARTHEST / 2, y_max, np.inf),
        ignored=state.innovations.screening.used == 0,
        iterations=int(state.progress.iterations),
    )
