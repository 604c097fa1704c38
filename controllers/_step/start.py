"""The first sample of a run: the plant is taken to have rested at its readings."""

import casadi as ca

from controllers._step.equations import (
    FAR,
    ModelNumbers,
    Progress,
    SampleData,
    ScaledActuators,
    TracedEquations,
)
from controllers._step.estimator import Filter, StateEstimate, resting_estimate
from controllers._step.expressions import by_signal, clip, column, finite_or, is_finite
from controllers._step.readbacks import Positions
from controllers._step.readings import SensorState
from controllers._step.steady_state import Target, TargetProblem

USUAL = 2.0  # scales from the center within which a signal mostly lies


def first_target_problem(
    equations: TracedEquations,
    model: ModelNumbers,
    actuators: ScaledActuators,
    sample: SampleData,
    sensor_state: SensorState,
) -> TargetProblem:
    """For the actions and hidden signals that hold the readings. A missing one is on target."""
    layout = equations.layout
    usual = column([model.scaled(layout.outputs, sample.reference), *[0] * len(layout.measured)])
    far = ca.DM.ones(len(layout.variables)) * FAR
    return TargetProblem(
        goal=ca.if_else(
            ca.logic_or(sensor_state.usable, sensor_state.waiting * sensor_state.known),
            sensor_state.trusted,
            usual,
        ),
        low=ca.vertcat(-far, actuators.low),
        high=ca.vertcat(far, actuators.high),
    )


def first_estimate(
    equations: TracedEquations,
    model: ModelNumbers,
    filter: Filter,
    sample: SampleData,
    positions: Positions,
    target_problem: TargetProblem,
    target: Target,
    progress: Progress,
) -> StateEstimate:
    layout = equations.layout
    values = by_signal(layout.at_rest, finite_or(target.point, 0))
    # Where the readings are no point of rest, the nearest can have absurd hidden signals.
    reach = ca.fmax(USUAL, ca.norm_inf(target_problem.goal[: len(layout.outputs)]))
    values |= {signal: clip(values[signal], -reach, reach) for signal in layout.hidden}
    values |= by_signal(layout.observed, target_problem.goal)
    applied = model.scaled(layout.manipulated, sample.applied)
    given = ca.logic_or(is_finite(applied), positions.usable)
    action = finite_or(applied, positions.position)
    needed = column(values[signal] for signal in layout.manipulated)
    values |= by_signal(layout.manipulated, ca.if_else(given, action, needed))
    # Only at a model's first step is a given action taken to have held the plant at rest.
    balanced = ca.mmin(given) * (progress.started < 1)
    return resting_estimate(equations, model, filter, values, balanced)
