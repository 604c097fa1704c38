"""The target: the point of rest nearest to the reference that the bounds and limits allow."""

from dataclasses import dataclass, replace

import casadi as ca

from controllers._problem.layout import Layout, Slot
from controllers._step.equations import (
    FAR,
    Actuators,
    Equations,
    Model,
    Sample,
    by_signal,
    by_slot,
    clip,
    column,
    finite_or,
    is_number,
)
from controllers._step.estimate import Estimate
from controllers._step.positions import Positions
from controllers._step.records import Record, Value, sized

# Three aims in falling order, as factors on their residuals: be at rest, be at the reference, and
# keep spare inputs near their usual values.
REST, SPARE = 1e4, 1e-3
SETTLED = 1e-4  # a Gauss-Newton step this short leaves an error of about its square
WIDEST_MARGIN = 1.0  # scales by which a limit is tightened at most


@dataclass(frozen=True, eq=False)
class Aim(Record):
    """What makes one target better than another."""

    output_roots: Value = sized("outputs")  # the square roots of the weights
    rest_weights: Value = sized("variables")  # of each equation's imbalance
    leaks: Value = sized(2)  # 0 or 1 over a time to look ahead: as a rule, and where rest is far
    interval: Value = sized()  # between fresh searches while the reference is out of reach


@dataclass(frozen=True, eq=False)
class Limits(Record):
    """Those of the outputs."""

    given: Value = sized(2, "outputs")
    saturation: Value = sized(2, "outputs")
    quantile: Value = sized("outputs")  # standard deviations by which they are tightened
    variance: Value = sized("outputs")  # that noise and doubtful parameters leave in the loop


@dataclass(frozen=True, eq=False)
class Quest(Record):
    """What a search is given."""

    goal: Value = sized("observed")  # the reference and the measured inputs
    low: Value = sized("rest")
    high: Value = sized("rest")
    disturbance: Value = sized("regressors", "outputs")
    state: Value = sized("state")
    history: Value = sized("history")


@dataclass(frozen=True, eq=False)
class Rest(Record):
    """Where a search stands."""

    point: Value = sized("rest")
    pinned: Value = sized("rest")  # -1 or 1 at a bound
    leak: Value = sized()
    miss: Value = sized()  # the weighted squares of what the point leaves unmet
    settled: Value = sized()
    last_step: Value = sized("actions")
    damping: Value = sized()
    wait: Value = sized()  # samples until the next fresh search
    least_miss: Value = sized()  # that the last one found


@dataclass(frozen=True, eq=False)
class Course(Record):
    """The goal, the target and the tightened limits at each node of the plan."""

    quest: Quest
    goals: Value = sized("nodes", "observed")
    targets: Value = sized("nodes", "rest")
    lows: Value = sized("nodes", "outputs")
    highs: Value = sized("nodes", "outputs")
    limits: Value = sized(2, "outputs")  # those of the first node
    margin: Value = sized("outputs")  # by which they are tightened there


def set_course(
    equations: Equations,
    model: Model,
    actuators: Actuators,
    limits: Limits,
    sample: Sample,
    positions: Positions,
    estimate: Estimate,
) -> Course:
    """All of the course but its targets."""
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
    quest = Quest(
        low=ca.vertcat(clip(low, least, most), -far, actuators.low),
        high=ca.vertcat(clip(high, least, most), far, actuators.high),
        disturbance=disturbance,
        state=column(known[slot] for slot in layout.state),
        history=estimate.history,
    )
    return Course(
        quest,
        goals=ca.horzcat(*goals).T,
        lows=lows.T,
        highs=highs.T,
        limits=ca.horzcat(low, high).T,
        margin=margin[:, 0],
    )


def _previewed(layout: Layout, model: Model, limit: Value, preview: Value) -> Value:
    """A column for each node. As with the reference, the first is that of the next sample."""
    nodes = []
    for k in range(layout.horizon):
        given = model.scaled(layout.outputs, preview[k, :].T)
        nodes.append(limit := ca.if_else(is_number(given), clip(given, -FAR, FAR), limit))
    return ca.horzcat(nodes[0], *nodes)


def resting(layout: Layout, point: Value, goal: Value) -> dict[Slot, Value]:
    """Every slot when the signals have long stood at ``point`` and the goal's measured inputs."""
    values = by_signal(layout.observed, goal) | by_signal(layout.at_rest, point)
    return {slot: values[slot[0]] for slot in layout.lags + layout.history}


def residual(equations: Equations, model: Model, aim: Aim, quest: Quest, rest: Rest) -> Value:
    """The target makes the sum of these squares least."""
    layout = equations.layout
    p, n_variables = len(layout.outputs), len(layout.variables)
    return ca.vertcat(
        REST * aim.rest_weights * imbalance(equations, model, quest, rest),
        aim.output_roots * (rest.point[:p] - quest.goal[:p]),
        SPARE * rest.point[n_variables:],
    )


def imbalance(equations: Equations, model: Model, quest: Quest, rest: Rest) -> Value:
    """What the equations would add to the variables at the point: zero if it is a point of rest.

    With a leak, zero if one implicit Euler step of ``1 / leak`` samples leads there from the
    present. That is the same once the plant has arrived, and it keeps slower modes as they are.
    """
    layout, leak = equations.layout, rest.leak
    known = resting(layout, rest.point, quest.goal)
    now = by_slot(layout.history, quest.history) | by_slot(layout.state, quest.state)
    for signal, age in layout.lags + layout.history:
        if age:
            known[signal, age] = (known[signal, age - 1] + leak * now[signal, age]) / (1 + leak)
    after = equations.predict(model, known, quest.disturbance)
    return column(after[s] - known[s, 0] - leak * (known[s, 0] - now[s, 0]) for s in after)


def refine(equations: Equations, model: Model, aim: Aim, quest: Quest, rest: Rest) -> Rest:
    """One step of bounded Gauss-Newton towards the target, by the active-set method."""
    n_variables, low, high = len(equations.layout.variables), quest.low, quest.high
    point = ca.if_else(rest.pinned, rest.pinned * ca.inf, rest.point)
    point = clip(point, low, high)
    errors = residual(equations, model, aim, quest, rest)
    errors, jacobian = ca.substitute(
        [errors, ca.jacobian(errors, rest.point)], [rest.point], [point]
    )

    free, damping = rest.pinned == 0, ca.repmat(rest.damping, rest.last_step.numel())
    resistance = 1e-6 + (1 - free) + ca.vertcat(ca.SX(n_variables, 1), damping)
    step = free * _least_squares(jacobian @ ca.diag(free), errors, resistance)

    # Go as far as the nearest bound, which is then pinned, and no further than one scale.
    room = ca.if_else(step != 0, (ca.if_else(step > 0, high, low) - point) / step, ca.inf)
    length = ca.fmin(ca.mmin(room), 1 / ca.fmax(1, ca.norm_inf(step)))
    pinned = rest.pinned + (room <= length) * ca.sign(step)
    # After a whole step, release the bound that most holds the solution back.
    pull = (length == 1) * rest.pinned * (jacobian.T @ (errors + jacobian @ step))
    pinned *= 1 - (pull == ca.mmax(pull)) * (pull > 1e-7)

    # Steps that swing back and forth circle a fold, where an input has lost its effect.
    move = length * step[n_variables:]
    swings = ca.dot(move, rest.last_step) < -0.5 * ca.sumsqr(rest.last_step)
    settled = (ca.norm_inf(step) < SETTLED) * (ca.norm_inf(pinned - rest.pinned) == 0)
    return replace(
        rest,
        point=point + length * step,
        pinned=pinned,
        damping=ca.if_else(swings, clip(4 * rest.damping, 0.05, 100), rest.damping / 1.5 + 1e-12),
        last_step=(1 - settled) * move,
        settled=settled,
        miss=ca.sumsqr(errors + length * jacobian @ step),
    )


def _least_squares(jacobian: Value, errors: Value, resistance: Value) -> Value:
    """The step that minimises ``|errors + jacobian step|^2 + |resistance * step|^2``.

    By QR, with the errors as a last column: the normal equations would lose the lowest aim.
    """
    n = jacobian.size2()
    rows = ca.blockcat(jacobian, errors, ca.diag(resistance), ca.SX(n, 1))
    _, triangle = ca.qr(rows)
    return -ca.solve(triangle[:n, :n], triangle[:n, n])
