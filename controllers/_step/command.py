"""From the plan to the action that leaves the controller."""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import Command, ModelNumbers, ScaledActuators, TracedEquations
from controllers._step.estimator import StateEstimate
from controllers._step.expressions import clip, finite_or
from controllers._step.fault_detection import Diagnosis
from controllers._step.optimal_control import Trajectory
from controllers._step.readbacks import Positions
from controllers._step.structs import Struct, Value, sized

SNAP_TO_BOUND = (
    2e-3  # scales; an interior-point method leaves so much of an action that should be off
)


@dataclass(frozen=True, eq=False)
class ActuatorLimits(Struct):
    """In physical units, so that rounding cannot take an action past its bound."""

    low: Value = sized("actions")
    high: Value = sized("actions")
    safe_action: Value = sized("actions")


def command(
    equations: TracedEquations,
    model: ModelNumbers,
    actuators: ScaledActuators,
    actuator_limits: ActuatorLimits,
    positions: Positions,
    estimate: StateEstimate,
    plan: Trajectory,
    health: Diagnosis,
) -> Command:
    """The plan's first action or the safe one, made admissible. The last, if it is no number."""
    manipulated = equations.layout.manipulated
    last = estimate.history[: len(manipulated)] - positions.deviation
    safe = model.scaled(manipulated, actuator_limits.safe_action)
    wish = ca.if_else(health.safe, safe, finite_or(plan.actions[0, :].T, last))
    if equations.layout.ranked:
        for bound in (actuators.low, actuators.high):
            wish = ca.if_else(ca.fabs(wish - bound) < SNAP_TO_BOUND, bound, wish)
    action = actuators.admissible(wish, last)
    return Command(
        action, clip(model.physical(manipulated, action), actuator_limits.low, actuator_limits.high)
    )
