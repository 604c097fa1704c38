"""The first sample of a run: the plant is taken to have rested at its readings."""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import (
    FAR,
    Actuators,
    Equations,
    Model,
    Sample,
    by_signal,
    clip,
    column,
    finite_or,
    is_finite,
)
from controllers._step.estimate import ABSURD, Estimate
from controllers._step.estimator import Filter, resting_estimate
from controllers._step.records import Record, Value, sized
from controllers._step.target import Quest, Rest

USUAL = 2.0  # scales from the center within which a signal mostly lies
HANDED_OVER = -1  # the steps so far were those of a model with other states


@dataclass(frozen=True, eq=False)
class Progress(Record):
    started: Value = sized()  # 1 after a step, or HANDED_OVER
    running: Value = sized()  # it left an estimate
    planned: Value = sized()  # and a plan
    restarts: Value = sized()  # of the estimate, after it stopped being finite
    outcome: Value = sized()  # as step.h numbers it
    iterations: Value = sized()
    solve_time: Value = sized()


def first_quest(equations: Equations, model: Model, actuators: Actuators, sample: Sample) -> Quest:
    """For the actions and hidden signals that hold the readings. A missing one is at its aim."""
    layout = equations.layout
    seen = model.scaled(layout.observed, sample.observation)
    usual = column([model.scaled(layout.outputs, sample.reference), *[0] * len(layout.measured)])
    far = ca.DM.ones(len(layout.variables)) * FAR
    return Quest(
        goal=ca.if_else(ca.fabs(seen) < ABSURD, seen, usual),
        low=ca.vertcat(-far, actuators.low),
        high=ca.vertcat(far, actuators.high),
    )


def first_estimate(
    equations: Equations,
    model: Model,
    filter: Filter,
    sample: Sample,
    quest: Quest,
    rest: Rest,
    progress: Progress,
) -> Estimate:
    layout = equations.layout
    values = by_signal(layout.at_rest, finite_or(rest.point, 0))
    # Where the readings are no point of rest, the nearest can have absurd hidden signals.
    reach = ca.fmax(USUAL, ca.norm_inf(quest.goal[: len(layout.outputs)]))
    values |= {signal: clip(values[signal], -reach, reach) for signal in layout.hidden}
    values |= by_signal(layout.observed, quest.goal)
    applied = model.scaled(layout.manipulated, sample.applied)
    values |= by_signal(
        layout.manipulated, finite_or(applied, column(values[s] for s in layout.manipulated))
    )
    # Only at a model's first step is a given action taken to have held the plant at rest.
    balanced = is_finite(applied[0]) * (progress.started < 1)
    return resting_estimate(equations, model, filter, values, balanced)
