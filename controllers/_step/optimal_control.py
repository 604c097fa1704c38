"""The optimal control problem, equation (42) of the paper, and its data at each sample."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import casadi as ca

from controllers._problem.layout import SignalLayout
from controllers._step.equations import ModelNumbers, ScaledActuators, TracedEquations
from controllers._step.expressions import by_slot, clip, column, shifted
from controllers._step.move_suppression import MoveSuppression, least_move_weights
from controllers._step.routines import symbols
from controllers._step.setpoints import Setpoints
from controllers._step.steady_state import resting
from controllers._step.structs import Struct, Value, sized

PRICES = 1e-4, 1e3  # of a scale beyond a limit: as good as free or hard, and the QP still copes


@dataclass(frozen=True, eq=False)
class RootWeights(Struct):
    """The square roots of the cost's weights."""

    outputs: Value = sized("outputs")
    inputs: Value = sized("actions")
    moves: Value = sized("actions")


@dataclass(frozen=True, eq=False)
class Cost(Struct):
    weights: RootWeights
    move_suppression: MoveSuppression
    gain: Value = sized("actions", "state")  # K of the terminal law
    terminal: Value = sized("state", "state")
    # Of a distance beyond a limit: on its square, and a price that may decay with it.
    limit_weights: Value = sized("outputs")
    limit_prices: Value = sized("nodes", "outputs")
    price_decay: Value = sized("outputs")
    tolerance: Value = sized()
    max_iterations: Value = sized()


@dataclass(frozen=True, eq=False)
class SharedParameters(Struct):
    """The parameters that all stages share. A back end puts a stage's own before them."""

    model: ModelNumbers
    weights: RootWeights
    actuators: ScaledActuators = field(default_factory=ScaledActuators)
    disturbance: Value = sized("regressors", "outputs")
    gain: Value = sized("actions", "state")


@dataclass(frozen=True, eq=False)
class ControlProblem(Struct):
    """This sample's problem. A row of ``stages`` is a `Stage`."""

    shared: SharedParameters
    start: Value = sized("state")
    stages: Value = sized("horizon", "stage")
    terminal_target: Value = sized("state")


@dataclass(frozen=True, eq=False)
class PlanBounds(Struct):
    """The inequalities of a plan: soft ones on the outputs, and hard ones on the actions."""

    lows: Value = sized("nodes", "outputs")
    highs: Value = sized("nodes", "outputs")
    u_lows: Value = sized("horizon", "actions")
    u_highs: Value = sized("horizon", "actions")


@dataclass(frozen=True, eq=False)
class Trajectory(Struct):
    states: Value = sized("nodes", "state")
    actions: Value = sized("horizon", "actions")


@dataclass(frozen=True, eq=False)
class SlackPrices(Struct):
    """Of a distance beyond a limit, in one QP."""

    limits: Value = sized("nodes", "outputs")


class Stage(NamedTuple):
    state_target: Value
    action_target: Value
    window: Value  # the measured inputs
    terminal_law: Value  # 1 beyond the control horizon
    # These are empty unless the layout has them, and the step's C fills them in.
    prices: Value  # of the actions
    worth: Value  # the cost to go in each entry of the next state, at the last stage
    rounding: Value  # what the last action lacks of the plan's wish, from which moves count

    @classmethod
    def of(cls, layout: SignalLayout, flat: Value) -> "Stage":
        return cls(*ca.vertsplit(flat, [0, *accumulate(layout.stage_parts.values())]))

    def law(self, gain: Value, state: Value) -> Value:
        """The action of the terminal law, which is the linear-quadratic regulator."""
        return self.action_target - gain @ (state - self.state_target)


class StageFunctions(NamedTuple):
    """A stage costs half the squares of the residuals, plus the expense."""

    dynamics: ca.Function
    residual: ca.Function
    expense: ca.Function


def stage_functions(equations: TracedEquations) -> StageFunctions:
    """The next state, the residuals and the expense.

    Each takes the state, the action, and a `Stage` followed by `SharedParameters`.
    """
    layout = equations.layout
    n, m, size = (layout.sizes[name] for name in ("state", "actions", "stage"))
    state, chosen, own = ca.SX.sym("x", n), ca.SX.sym("u", m), ca.SX.sym("stage", size)
    stage = Stage.of(layout, own)
    (flat,), (shared,) = symbols([SharedParameters], layout)

    action, idle = chosen, []
    if layout.control_horizon < layout.horizon:
        law = shared.actuators.admissible(stage.law(shared.gain, state), last_action(layout, state))
        action = ca.if_else(stage.terminal_law, law, chosen)
        idle = [chosen - action]  # an unknown that has no say follows the law at no cost
    after = _next_state(equations, shared, stage, state, action)
    residuals = column([*_residuals(layout, shared.weights, stage, state, action), *idle])
    arguments = [state, chosen, ca.vertcat(own, flat)]
    expense = ca.SX(0)
    if layout.priced:
        expense = ca.dot(stage.prices, action) + ca.dot(stage.worth, after)
    parts = zip(StageFunctions._fields, (after, residuals, expense), strict=True)
    return StageFunctions(*(ca.Function(name, arguments, [part]) for name, part in parts))


def _next_state(
    equations: TracedEquations, shared: SharedParameters, stage: Stage, state: Value, action: Value
) -> Value:
    """F of the paper: predict the variables, and age every lag by one sample."""
    layout = equations.layout
    known = by_slot(layout.state, state) | by_slot(layout.window, stage.window)
    known |= by_slot([(signal, 0) for signal in layout.manipulated], action)
    return shifted(layout.state, known, equations.predict(shared.model, known, shared.disturbance))


def _residuals(
    layout: SignalLayout, weights: RootWeights, stage: Stage, state: Value, action: Value
) -> list[Value]:
    """An output's lags share its weight equally."""
    errors, parts = by_slot(layout.lags, state - stage.state_target), []
    for output in layout.outputs:
        lags = column([error for (signal, _), error in errors.items() if signal == output])
        parts.append(weights.outputs[output] * lags / lags.numel() ** 0.5)
    moves = action - last_action(layout, state) - (stage.rounding if layout.n_levels else 0)
    return [*parts, weights.inputs * (action - stage.action_target), weights.moves * moves]


def last_action(layout: SignalLayout, state: Value) -> Value:
    return state[len(layout.lags) :][: len(layout.manipulated)]


def pose_problem(
    equations: TracedEquations,
    model: ModelNumbers,
    actuators: ScaledActuators,
    cost: Cost,
    setpoints: Setpoints,
    last: ControlProblem,
) -> ControlProblem:
    layout, n, target_problem = equations.layout, equations.layout.horizon, setpoints.target_problem
    history = by_slot(layout.history, target_problem.history)
    known = history | by_slot(layout.state, target_problem.state)
    # From far outside the bounds, no move would be short enough.
    low, high = actuators.low - actuators.max_move / 2, actuators.high + actuators.max_move / 2
    for i, signal in enumerate(layout.manipulated):
        known[signal, 1] = clip(known[signal, 1], low[i], high[i])
    points = [_no_worse_than_now(layout, actuators, cost, setpoints, k) for k in range(n + 1)]
    targets = [resting(layout, points[k], setpoints.goals[k, :]) for k in range(n + 1)]
    # An action aims at the target of the time at which it arrives.
    lead = {signal: layout.dead_time(signal) for signal in layout.manipulated}

    def target(signal: int, k: int) -> Value:
        if k < 0 and signal in layout.measured:
            return history[signal, -k]
        return targets[min(max(k + lead.get(signal, 0), 0), n)][signal, 0]

    slots = [*layout.state, *((signal, 0) for signal in layout.manipulated), *layout.window]
    stages = [
        column([*(target(signal, k - age) for signal, age in slots), k >= layout.control_horizon])
        for k in range(n)
    ]
    stages = [ca.vertcat(own, ca.SX(layout.sizes["stage"] - own.numel(), 1)) for own in stages]
    start, end = (column(values[slot] for slot in layout.state) for values in (known, targets[n]))
    costate = cost.terminal[: len(layout.variables), :] @ (start - stages[0][: start.numel()])
    least = least_move_weights(
        equations, model, cost.move_suppression, known, target_problem.disturbance, costate
    )
    least = ca.fmax(least, cost.move_suppression.decay * last.shared.weights.moves)
    weights = RootWeights(
        cost.weights.outputs, cost.weights.inputs, ca.fmax(cost.weights.moves, least)
    )
    shared = SharedParameters(model, weights, actuators, target_problem.disturbance, cost.gain)
    return ControlProblem(shared, start, ca.horzcat(*stages).T, end)


def _no_worse_than_now(
    layout: SignalLayout, actuators: ScaledActuators, cost: Cost, setpoints: Setpoints, k: int
) -> Value:
    """The target of node k, drawn back to the present state where that is nearer the reference.

    A load that outweighs an actuator carries the plant off to the target in any case. A plan that
    tracked the target itself would turn the actuator round, to get there sooner.
    """
    p, n = len(layout.outputs), len(layout.variables)
    target, now = setpoints.targets[k, :].T, setpoints.target_problem.state[:n]
    saturated = ca.mmin(ca.fmin(target[n:] - actuators.low, actuators.high - target[n:])) < 1e-6
    wanted = clip(setpoints.goals[k, :p].T, setpoints.lows[k, :].T, setpoints.highs[k, :].T)
    ends = ca.fmin(wanted, target[:p]), ca.fmax(wanted, target[:p])
    shift = saturated * (cost.weights.outputs > 0) * (clip(now[:p], *ends) - target[:p])
    share = ca.norm_1(shift) / (ca.norm_1(now[:p] - target[:p]) + 1e-12)
    hidden = (share * (now[i] - target[i]) for i in range(p, n))
    return target + column([shift, *hidden, ca.SX(len(layout.manipulated), 1)])


def price_limits(
    equations: TracedEquations, cost: Cost, bounds: PlanBounds, plan: Trajectory
) -> SlackPrices:
    """The barrier is concave, so a QP can only take its tangent at the present plan.

    The tangent lies above the barrier, and the iterations end where both have the same slope.
    """
    outputs = plan.states[:, : len(equations.layout.outputs)].T
    beyond = ca.fmax(0, ca.fmax(bounds.lows.T - outputs, outputs - bounds.highs.T))
    prices = cost.limit_prices * ca.exp(-ca.diag(cost.price_decay) @ beyond).T
    return SlackPrices(clip(prices, *PRICES))


def fall_back(equations: TracedEquations, problem: ControlProblem) -> Trajectory:
    """With no plan, follow the terminal law about the first stage's target."""
    layout = equations.layout
    action = Stage.of(layout, problem.stages[0, :].T).law(problem.shared.gain, problem.start)
    return Trajectory(actions=ca.repmat(action.T, layout.horizon, 1))
