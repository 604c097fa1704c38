"""The steady-state target: the equilibrium nearest to the reference, within all bounds and limits.

`refine` is one step of Gauss-Newton, and `searches` are the loops around it. CasADi runs them for
the design, and writes them as C for a step.
"""

from dataclasses import dataclass, replace

import casadi as ca

from controllers._problem.layout import SignalLayout, Slot
from controllers._step.equations import ModelNumbers, TracedEquations
from controllers._step.expressions import by_signal, by_slot, clip, column
from controllers._step.routines import Routine
from controllers._step.structs import Struct, Value, pack_symbols, sized, unpack

# Three aims in falling order, as factors on their residuals: be at rest, be at the reference, and
# keep spare inputs near their usual values.
EQUILIBRIUM, SPARE = 1e4, 1e-3
SETTLED = 1e-4  # a Gauss-Newton step this short leaves an error of about its square

DOUBLINGS = 5  # a search takes at most 2^5 steps
# For a target's miss, where one scale of error in the weightiest output counts 1.
REACHED, BETTER, FAR_BETTER = 1e-3, 1.3, 4.0
STARTS = 0.0, 1.0, -1.0  # of the actions in fresh searches, all within the data


@dataclass(frozen=True, eq=False)
class TargetCost(Struct):
    """What makes one target better than another."""

    output_roots: Value = sized("outputs")  # the square roots of the weights
    equation_weights: Value = sized("variables")  # of each equation's imbalance
    lookahead_rates: Value = sized(
        2
    )  # 0 or 1 over a time to look ahead: as a rule, and where rest is far
    interval: Value = sized()  # between fresh searches while the reference is out of reach


@dataclass(frozen=True, eq=False)
class TargetProblem(Struct):
    """What a search for the target is given."""

    goal: Value = sized("observed")  # the reference and the measured inputs
    low: Value = sized("target")
    high: Value = sized("target")
    disturbance: Value = sized("regressors", "outputs")
    state: Value = sized("state")
    history: Value = sized("history")


@dataclass(frozen=True, eq=False)
class Target(Struct):
    """The equilibrium that a search has reached so far, and the state of that search."""

    point: Value = sized("target")
    active_bounds: Value = sized("target")  # -1 or 1 at a bound
    lookahead_rate: Value = sized()
    miss: Value = sized()  # the weighted squares of what the point leaves unmet
    settled: Value = sized()
    last_step: Value = sized("actions")
    damping: Value = sized()
    wait: Value = sized()  # samples until the next fresh search
    least_miss: Value = sized()  # that the last one found


def resting(layout: SignalLayout, point: Value, goal: Value) -> dict[Slot, Value]:
    """Every slot when the signals have long stood at ``point`` and the goal's measured inputs."""
    values = by_signal(layout.observed, goal) | by_signal(layout.at_rest, point)
    return {slot: values[slot[0]] for slot in layout.lags + layout.history}


def residual(
    equations: TracedEquations,
    model: ModelNumbers,
    cost: TargetCost,
    problem: TargetProblem,
    target: Target,
) -> Value:
    """The target makes the sum of these squares least."""
    layout = equations.layout
    p, n_variables = len(layout.outputs), len(layout.variables)
    return ca.vertcat(
        EQUILIBRIUM * cost.equation_weights * imbalance(equations, model, problem, target),
        cost.output_roots * (target.point[:p] - problem.goal[:p]),
        SPARE * target.point[n_variables:],
    )


def imbalance(
    equations: TracedEquations, model: ModelNumbers, problem: TargetProblem, target: Target
) -> Value:
    """What the equations would add to the variables at the point: zero if it is a point of rest.

    With a look-ahead, zero if one implicit Euler step of ``1 / lookahead_rate`` samples leads there
    from the present. That is the same once the plant has arrived, and leaves slower modes alone.
    """
    layout, lookahead_rate = equations.layout, target.lookahead_rate
    known = resting(layout, target.point, problem.goal)
    now = by_slot(layout.history, problem.history) | by_slot(layout.state, problem.state)
    for signal, age in layout.lags + layout.history:
        if age:
            known[signal, age] = (known[signal, age - 1] + lookahead_rate * now[signal, age]) / (
                1 + lookahead_rate
            )
    after = equations.predict(model, known, problem.disturbance)
    return column(
        after[s] - known[s, 0] - lookahead_rate * (known[s, 0] - now[s, 0]) for s in after
    )


def refine(
    equations: TracedEquations,
    model: ModelNumbers,
    cost: TargetCost,
    problem: TargetProblem,
    target: Target,
) -> Target:
    """One step of bounded Gauss-Newton towards the target, by the active-set method."""
    n_variables, low, high = (len(equations.layout.variables), problem.low, problem.high)
    point = ca.if_else(target.active_bounds, target.active_bounds * ca.inf, target.point)
    point = clip(point, low, high)
    errors = residual(equations, model, cost, problem, target)
    errors, jacobian = ca.substitute(
        [errors, ca.jacobian(errors, target.point)], [target.point], [point]
    )

    free, damping = target.active_bounds == 0, ca.repmat(target.damping, target.last_step.numel())
    resistance = 1e-6 + (1 - free) + ca.vertcat(ca.SX(n_variables, 1), damping)
    step = free * _least_squares(jacobian @ ca.diag(free), errors, resistance)

    # Go as far as the nearest bound, which is then pinned, and no further than one scale.
    room = ca.if_else(step != 0, (ca.if_else(step > 0, high, low) - point) / step, ca.inf)
    length = ca.fmin(ca.mmin(room), 1 / ca.fmax(1, ca.norm_inf(step)))
    active_bounds = target.active_bounds + (room <= length) * ca.sign(step)
    # After a whole step, release the bound that most holds the solution back.
    pull = (length == 1) * target.active_bounds * (jacobian.T @ (errors + jacobian @ step))
    active_bounds *= 1 - (pull == ca.mmax(pull)) * (pull > 1e-7)

    # Steps that swing back and forth circle a fold, where an input has lost its effect.
    move = length * step[n_variables:]
    swings = ca.dot(move, target.last_step) < -0.5 * ca.sumsqr(target.last_step)
    settled = (ca.norm_inf(step) < SETTLED) * (
        ca.norm_inf(active_bounds - target.active_bounds) == 0
    )
    return replace(
        target,
        point=point + length * step,
        active_bounds=active_bounds,
        damping=ca.if_else(
            swings, clip(4 * target.damping, 0.05, 100), target.damping / 1.5 + 1e-12
        ),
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


def searches(equations: TracedEquations) -> tuple[Routine[Target], Routine[Target]]:
    """The routines ``find_equilibrium`` and ``find_target``."""
    layout, search = equations.layout, Routine(refine, equations)
    for _ in range(DOUBLINGS):
        search = _twice(search, equations)

    def afresh(problem: TargetProblem, lookahead_rate: Value, action: float = 0.0) -> Target:
        others = ca.DM([0.0] * len(layout.hidden) + [action] * len(layout.manipulated))
        return Target(
            point=ca.vertcat(problem.goal[: len(layout.outputs)], others),
            lookahead_rate=lookahead_rate,
        )

    def find_equilibrium(
        _: TracedEquations, model: ModelNumbers, cost: TargetCost, problem: TargetProblem
    ) -> Target:
        """The exact equilibrium, from no earlier one."""
        target = search(model, cost, problem, afresh(problem, 0.0))
        return search.unless(target.settled, model, cost, problem, target)

    def search_afresh(
        _: TracedEquations,
        model: ModelNumbers,
        cost: TargetCost,
        problem: TargetProblem,
        last: Target,
    ) -> Target:
        """Fresh searches escape a local minimum, such as a deadband at the center of the data.

        And a slow plant that can rest only far from the reference, or nowhere, may yet be kept near
        it for long. That last one need not be far better, since each step towards the far point
        would make it worse.
        """
        best = search(model, cost, problem, replace(last, lookahead_rate=cost.lookahead_rates[0]))
        starts = [
            (afresh(problem, cost.lookahead_rates[0], action), FAR_BETTER) for action in STARTS
        ]
        for start, factor in [*starts, (afresh(problem, cost.lookahead_rates[1]), BETTER)]:
            candidate = search(model, cost, problem, start)
            stays = best.miss <= REACHED + factor * candidate.miss  # and a NaN does not
            chosen = ca.if_else(stays, pack_symbols(best, layout), pack_symbols(candidate, layout))
            best = unpack(Target, chosen, layout)
        return replace(best, wait=cost.interval, least_miss=best.miss)

    def find_target(
        _: TracedEquations,
        model: ModelNumbers,
        cost: TargetCost,
        problem: TargetProblem,
        last: Target,
    ) -> Target:
        """Go on from the last target. After a miss, search afresh now and then, or if it grows."""
        target = search(model, cost, problem, last)
        reached = (target.miss < REACHED) * (target.lookahead_rate == cost.lookahead_rates[0])
        as_known = (target.wait > 0) * (target.miss < REACHED + FAR_BETTER * target.least_miss)
        fresh_searches = Routine(search_afresh, equations, ca.MX)
        return fresh_searches.unless(ca.logic_or(reached, as_known), model, cost, problem, target)

    return Routine(find_equilibrium, equations, ca.MX), Routine(find_target, equations, ca.MX)


def _twice(search: Routine[Target], equations: TracedEquations) -> Routine[Target]:
    """CasADi has no while loop, but a branch that is not taken costs nothing."""

    def twice(
        _: TracedEquations,
        model: ModelNumbers,
        cost: TargetCost,
        problem: TargetProblem,
        last: Target,
    ) -> Target:
        target = search(model, cost, problem, last)
        return search.unless(target.settled, model, cost, problem, target)

    return Routine(twice, equations, ca.MX)
