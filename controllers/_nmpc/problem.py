"""The optimal control problem, equation (42) of the paper, and the data of its stages."""

from typing import NamedTuple

import casadi as ca

from controllers._acados.routines import Problem, Updates
from controllers._nmpc.memory import (
    SymbolicMemory,
    by_slot,
    clip,
    column,
    is_finite,
    shifted,
    solver_fields,
)
from controllers._nmpc.shaking import least_move_weights
from controllers._nmpc.target import resting


class Stage(NamedTuple):
    """The parts of the field ``stage``."""

    state_goal: ca.SX
    action_goal: ca.SX
    window: ca.SX
    terminal_law: ca.SX


def _split(m: SymbolicMemory) -> Stage:
    n, n_actions = len(m.layout.state), len(m.layout.manipulated)
    end = m.stage.numel()
    return Stage(*ca.vertsplit(m.stage, [0, n, n + n_actions, end - 1, end]))


def next_state(m: SymbolicMemory, state: ca.SX, action: ca.SX) -> ca.SX:
    """F of the paper: predict the variables, and age every lag by one sample."""
    layout = m.layout
    known = by_slot(layout.state, state) | by_slot(layout.window, _split(m).window)
    known |= by_slot([(signal, 0) for signal in layout.manipulated], action)
    return shifted(layout.state, known, m.predict(known, m.disturbance))


def residual(m: SymbolicMemory, state: ca.SX, action: ca.SX) -> ca.SX:
    """The stage cost is the sum of these squares. An output's lags share its weight equally."""
    layout, stage = m.layout, _split(m)
    errors = by_slot(layout.lags, state - stage.state_goal)
    parts = []
    for output in layout.outputs:
        lags = column([error for (signal, _), error in errors.items() if signal == output])
        parts.append(m.output_roots[output] * lags / lags.numel() ** 0.5)
    parts.append(m.input_roots * (action - stage.action_goal))
    if layout.has_moves:
        parts.append(m.move_roots * (action - _last_action(m, state)))
    return column(parts)


def _last_action(m: SymbolicMemory, state: ca.SX) -> ca.SX:
    return state[len(m.layout.lags) :][: len(m.layout.manipulated)]


def _admissible(m: SymbolicMemory, action: ca.SX, last: ca.SX) -> ca.SX:
    return clip(clip(action, last - m.max_move, last + m.max_move), m.u_min, m.u_max)


def state_problem(m: SymbolicMemory) -> Problem:
    """The problem as acados takes it."""
    layout, stage = m.layout, _split(m)
    state, chosen = ca.SX.sym("x", len(layout.state)), ca.SX.sym("u", len(layout.manipulated))
    action, idle = chosen, []
    if layout.control_horizon < layout.horizon:
        law = stage.action_goal - m.gain @ (state - stage.state_goal)
        law = _admissible(m, law, _last_action(m, state) if layout.has_moves else law)
        action = ca.if_else(stage.terminal_law, law, chosen)
        idle = [chosen - action]  # an unknown that has no say follows the law at no cost
    arguments = [state, chosen, m.flat(solver_fields(layout))]
    return Problem(
        dynamics=ca.Function("dynamics", arguments, [next_state(m, state, action)]),
        residual=ca.Function("residual", arguments, [column([residual(m, state, action), *idle])]),
        horizon=layout.horizon,
        n_limited=len(layout.outputs) if layout.has_limits else 0,
        last_action_at=len(layout.lags) if layout.has_max_move else None,
    )


def set_stages(m: SymbolicMemory) -> Updates:
    """The plan's start and each stage's data, from the estimate, the goals and the targets."""
    layout, n = m.layout, m.layout.horizon
    history = by_slot(layout.history, m.history)
    start = by_slot(layout.lags, m.estimate - m.withheld) | history
    if layout.has_max_move:  # from outside the bounds, no move might be short enough
        for i, signal in enumerate(layout.manipulated):
            start[signal, 1] = clip(start[signal, 1], m.u_min[i], m.u_max[i])
    targets = [resting(m, m.targets[k, :], m.goals[k, :]) for k in range(n + 1)]
    # An action aims at the target of the time at which it arrives.
    lead = {signal: layout.dead_time(signal) for signal in layout.manipulated}

    def goal(signal: int, k: int) -> ca.SX:
        if k < 0 and signal in layout.measured:
            return history[signal, -k]
        return targets[min(max(k + lead.get(signal, 0), 0), n)][signal, 0]

    slots = [*layout.state, *((signal, 0) for signal in layout.manipulated), *layout.window]
    stages = [
        column([*(goal(signal, k - age) for signal, age in slots), k >= layout.control_horizon])
        for k in range(n + 1)
    ]
    state, end = (column([known[slot] for slot in layout.state]) for known in (start, targets[n]))
    updates = {"start": state, "stages": ca.horzcat(*stages).T, "terminal_goal": end}
    if layout.has_moves:
        costate = m.terminal_cost[: len(layout.variables), :] @ (state - stages[0][: state.numel()])
        least = least_move_weights(m, start, costate)
        updates["move_roots"] = ca.fmax(m.usual_move_roots, ca.sqrt(least))
    return updates


def fall_back(m: SymbolicMemory) -> Updates:
    """With no plan, follow the terminal law."""
    action = m.targets[0, len(m.layout.variables) :].T - m.gain @ (m.start - m.terminal_goal)
    return {"actions": ca.repmat(action.T, m.layout.horizon, 1)}


def commit(m: SymbolicMemory) -> Updates:
    """Make the plan's first action admissible beyond rounding; hold the last if it is no number."""
    n_actions = len(m.layout.manipulated)
    first, last = m.actions[0, :].T, m.history[:n_actions]
    action = _admissible(m, ca.if_else(is_finite(first), first, last), last)
    physical = m.physical(m.layout.manipulated, action)
    return {
        "history": column([action, *m.history.elements()[n_actions:]]),
        "action": clip(physical, m.action_bounds[0, :].T, m.action_bounds[1, :].T),
    }
