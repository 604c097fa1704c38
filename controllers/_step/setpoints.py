"""The references, the measured inputs and the output limits along the horizon of a plan."""

from dataclasses import dataclass

import casadi as ca

from controllers._problem.layout import SignalLayout
from controllers._step.equations import (
    FAR,
    ModelNumbers,
    SampleData,
    ScaledActuators,
    TracedEquations,
)
from controllers._step.estimator import StateEstimate
from controllers._step.expressions import clip, column, finite_or, is_number
from controllers._step.readbacks import Positions
from controllers._step.steady_state import TargetProblem
from controllers._step.structs import Struct, Value, sized

WIDEST_MARGIN = 1.0  # scales by which a limit is tightened at most


@dataclass(frozen=True, eq=False)
class OutputLimits(Struct):
    """Those of the outputs."""

    given: Value = sized(2, "outputs")
    saturation: Value = sized(2, "outputs")
    quantile: Value = sized("outputs")  # standard deviations by which they are tightened
    variance: Value = sized("outputs")  # that noise and doubtful parameters leave in the loop


@dataclass(frozen=True, eq=False)
class Setpoints(Struct):
    """The goal, the target and the tightened limits at each node of the plan."""

    target_problem: TargetProblem
    goals: Value = sized("nodes", "observed")
    targets: Value = sized("nodes", "target")
    lows: Value = sized("nodes", "outputs")
    highs: Value = sized("nodes", "outputs")
    limits: Value = sized(2, "outputs")  # those of the first node
    margin: Value = sized("outputs")  # by which they are tightened there


def read_setpoints(
    equations: TracedEquations,
    model: ModelNumbers,
    actuators: ScaledActuators,
    limits: OutputLimits,
    sample: SampleData,
    positions: Positions,
    estimate: StateEstimate,
) -> Setpoints:
    """All but the targets, which the step then searches."""
    layout, p = equations.layout, len(equations.layout.outputs)
    known, disturbance = estimate.smoothed(layout)
    for i, signal in enumerate(layout.manipulated):  # moves count from the command
        known[signal, 1] -= positions.deviation[i]
    # The present outputs cannot be changed, so the first action serves the next reference.
    reference = model.scaled(layout.outputs, finite_or(sample.preview[0, :p].T, sample.reference))
    goals = [column([reference, *(known[signal, 0] for signal in layout.measured)])]
    for k in range(layout.horizon):
        goals.append(finite_or(model.scaled(layout.observed, sample.preview[k, :].T), goals[-1]))

    lows, highs = (
        _previewed(layout, model, limits.given[side, :].T, preview)
        for side, preview in enumerate([sample.low_preview, sample.high_preview])
    )
    spread = ca.sqrt(ca.fmax(ca.diag(estimate.covariance)[:p] + limits.variance, 0))
    margin = ca.repmat(ca.fmin(limits.quantile * spread, WIDEST_MARGIN), 1, lows.size2())
    margin = ca.fmin(margin, (highs - lows) / 2.01)
    lows, highs = lows + margin, highs - margin
    low, high = lows[:, 0], highs[:, 0]

    far, (least, most) = ca.DM.ones(len(layout.hidden)) * FAR, ca.horzsplit(limits.saturation.T)
    target_problem = TargetProblem(
        low=ca.vertcat(clip(low, least, most), -far, actuators.low),
        high=ca.vertcat(clip(high, least, most), far, actuators.high),
        disturbance=disturbance,
        state=column(known[slot] for slot in layout.state),
        history=estimate.history,
    )
    return Setpoints(
        target_problem,
        goals=ca.horzcat(*goals).T,
        lows=lows.T,
        highs=highs.T,
        limits=ca.horzcat(low, high).T,
        margin=margin[:, 0],
    )


def _previewed(layout: SignalLayout, model: ModelNumbers, limit: Value, preview: Value) -> Value:
    """A column for each node. As with the reference, the first is that of the next sample."""
    nodes = []
    for k in range(layout.horizon):
        given = model.scaled(layout.outputs, preview[k, :].T)
        nodes.append(limit := ca.if_else(is_number(given), clip(given, -FAR, FAR), limit))
    return ca.horzcat(nodes[0], *nodes)
