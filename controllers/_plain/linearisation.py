"""One stage of the plan, linearised. acados does the same from the same `stage_functions`."""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from controllers._step.equations import TracedEquations
from controllers._step.optimal_control import SharedParameters
from controllers._step.program import Program
from controllers._step.routines import Routine
from controllers._step.structs import Struct, Value, pack_symbols, sized


@dataclass(frozen=True, eq=False)
class Knot(Struct):
    state: Value = sized("state")
    action: Value = sized("actions")
    stage: Value = sized("stage")


def linearisation(program: Program) -> tuple[Routine[Any], dict[str, object]]:
    """The routine, and as C constants the places of the entries that are not always zero."""
    dynamics, residual, expense = program.stage_functions
    arguments = dynamics.sx_in()
    after, errors, both = dynamics(*arguments), residual(*arguments), ca.vertcat(*arguments[:2])
    slopes, roots = ca.jacobian(after, both), ca.jacobian(errors, both)
    curvature = roots.T @ roots
    gradient = roots.T @ errors + ca.gradient(expense(*arguments), both)
    parts = [after, slopes.nz[:], curvature.nz[:], ca.densify(gradient)]
    function = ca.Function("parts", arguments, [ca.vec(part) for part in ca.cse(parts)])
    n_slopes, n_curvatures = slopes.nnz(), curvature.nnz()

    @dataclass(frozen=True, eq=False)
    class Linear(Struct):
        next: Value = sized("state")
        slopes: Value = sized(n_slopes)  # of the next state, by the state and then the action
        curvature: Value = sized(n_curvatures)  # of the cost, by Gauss-Newton
        gradient: Value = sized(both.numel())

    def linearise(equations: TracedEquations, knot: Knot, shared: SharedParameters) -> Linear:
        parameters = ca.vertcat(knot.stage, pack_symbols(shared, equations.layout))
        return Linear(*function(knot.state, knot.action, parameters))

    places = {
        f"{name}_{axis}": "{" + ", ".join(map(str, indices)) + "}"
        for name, matrix in {"SLOPE": slopes, "CURVATURE": curvature}.items()
        for axis, indices in zip(("ROWS", "COLUMNS"), matrix.sparsity().get_triplet(), strict=True)
    }
    return Routine(linearise, program.equations), {"N_SLOPES": n_slopes, **places}
