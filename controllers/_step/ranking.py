"""The structs and the derivatives with which ``ranking.h`` ranks a target's aims and prices a plan.

The aims, from the first: be at rest, keep the limits by priority, meet the references by priority,
cost least, and leave spare inputs where they should rest (Qin and Badgwell, Control Engineering
Practice 11, 2003).
"""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import ModelNumbers, TracedEquations
from controllers._step.expressions import column
from controllers._step.move_suppression import least_move_weights
from controllers._step.optimal_control import Cost
from controllers._step.steady_state import Target, TargetCost, TargetProblem, imbalance, resting
from controllers._step.structs import Struct, Value, sized


@dataclass(frozen=True, eq=False)
class Ranks(Struct):
    rank: Value = sized("outputs")  # from 0, which is given up last
    count: Value = sized()
    has_resting_value: Value = sized("actions")
    resting_value: Value = sized("actions")
    stays: Value = sized()  # what no aim settles stays as it is, and does not go to its center
    at_every_node: Value = sized()  # or else the first node's target stands for all


@dataclass(frozen=True, eq=False)
class EconomicCost(Struct):
    """Of the plan that costs least. Where there are references, it follows one that tracks them."""

    cost: Cost
    prices: Value = sized("actions")  # of a scale for a sample
    always: Value = sized()  # or else it is made only while something is previewed to change


@dataclass(frozen=True, eq=False)
class Concessions(Struct):
    """What the present target gives up: of the limits in the first row, and the references."""

    shortfall: Value = sized(2, "outputs")  # the target less what was asked
    bound: Value = sized(2, "outputs")  # its place in `BOUNDS` times the signals, plus its signal


@dataclass(frozen=True, eq=False)
class LinearEquilibrium(Struct):
    """The weighted equations of rest, linearised at a point."""

    imbalance: Value = sized("variables")
    slopes: Value = sized("variables", "target")


@dataclass(frozen=True, eq=False)
class Multipliers(Struct):
    """Lagrange's, at the least cost."""

    equations: Value = sized("variables")


@dataclass(frozen=True, eq=False)
class TerminalValue(Struct):
    worth: Value = sized("state")  # the slope of the cost to go, beyond the horizon
    moves: Value = sized("actions")  # the roots of the move weights


@dataclass(frozen=True, eq=False)
class PriceForecast(Struct):
    """The prices to come, and the target under the means of all that is previewed."""

    target: Target
    terminal_value: TerminalValue
    prices: Value = sized("horizon", "actions")  # the dearest action's mean size is 1
    changes: Value = sized()  # whether anything is previewed to


def linearise_equilibrium(
    equations: TracedEquations,
    model: ModelNumbers,
    target_cost: TargetCost,
    target_problem: TargetProblem,
    target: Target,
) -> LinearEquilibrium:
    errors = target_cost.equation_weights * imbalance(equations, model, target_problem, target)
    return LinearEquilibrium(errors, ca.jacobian(errors, target.point))


def value_end_state(
    equations: TracedEquations,
    model: ModelNumbers,
    cost: Cost,
    target_problem: TargetProblem,
    target: Target,
    multipliers: Multipliers,
) -> TerminalValue:
    """What a plan leaves in the state is worth what it will add to the equations, at their
    multipliers. With that terminal cost the cheapest point of rest is also the cheapest plan."""
    layout = equations.layout
    known = resting(layout, target.point, target_problem.goal)
    free = {slot: ca.SX.sym("past") for slot in known}
    after = column(equations.predict(model, free, target_problem.disturbance).values())
    slopes = ca.gradient(ca.dot(multipliers.equations, after), column(free.values()))
    slopes = ca.substitute(slopes, column(free.values()), column(known.values()))
    worth = column(
        ca.SX(sum(slopes[i] for i, (s, a) in enumerate(free) if s == signal and a >= age))
        for signal, age in layout.state
    )
    least = least_move_weights(
        equations,
        model,
        cost.move_suppression,
        known,
        target_problem.disturbance,
        multipliers.equations,
    )
    return TerminalValue(worth, ca.fmax(cost.weights.moves, least))
