"""A whole step: what it is given, what it keeps, and its source. It holds no number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Any

import casadi as ca

from controllers._problem.layout import SignalLayout
from controllers._problem.model import Formula
from controllers._step import (
    command,
    estimator,
    fault_detection,
    optimal_control,
    performance,
    ranking,
    readbacks,
    readings,
    screening,
    setpoints,
    start,
    steady_state,
    switching,
)
from controllers._step.equations import (
    KEPT,
    Command,
    ModelNumbers,
    Progress,
    ScaledActuators,
    TracedEquations,
    trace,
)
from controllers._step.estimator import StateEstimate
from controllers._step.optimal_control import ControlProblem, PlanBounds, StageFunctions, Trajectory
from controllers._step.routines import Routine, c_header, c_source
from controllers._step.steady_state import searches
from controllers._step.structs import Struct, only_with


@dataclass(frozen=True, eq=False)
class Constants(Struct):
    """All that a step reads and never writes."""

    model: ModelNumbers
    actuators: ScaledActuators
    sensors: readings.SensorSpec
    readbacks: readbacks.ReadbackSpec
    filter: estimator.Filter
    limits: setpoints.OutputLimits
    target_cost: steady_state.TargetCost
    cost: optimal_control.Cost
    detector: fault_detection.FaultDetector
    actuator_limits: command.ActuatorLimits
    ranks: ranking.Ranks = only_with("ranked")
    economy: ranking.EconomicCost = only_with("priced")
    levels: switching.Levels = only_with("n_levels")


@dataclass(frozen=True, eq=False)
class StepState(Struct):
    """All that lasts from step to step. It is zero before the first."""

    progress: Progress
    sensor_state: readings.SensorState
    positions: readbacks.Positions
    innovations: screening.Innovations
    estimate: StateEstimate
    setpoints: setpoints.Setpoints
    target: steady_state.Target
    concessions: ranking.Concessions
    problem: ControlProblem
    bounds: PlanBounds
    plan: Trajectory
    performance: performance.Performance
    health: fault_detection.Diagnosis
    command: Command
    forecast: ranking.PriceForecast = only_with("priced")
    switches: switching.SwitchState = only_with("n_levels")


_ROUTINES: tuple[Callable[..., Struct], ...] = (
    readings.check_readings,
    readbacks.check_readbacks,
    start.first_target_problem,
    start.first_estimate,
    estimator.predict,
    screening.screen,
    estimator.correct,
    setpoints.read_setpoints,
    optimal_control.pose_problem,
    optimal_control.price_limits,
    optimal_control.fall_back,
    performance.assess,
    fault_detection.detect_faults,
    command.command,
)


class Program:
    """Each part is traced when first needed, so that a design can be tried before any build."""

    def __init__(self, equations: TracedEquations) -> None:
        self.equations, self.layout = equations, equations.layout

    @cached_property
    def stage_functions(self) -> StageFunctions:
        return optimal_control.stage_functions(self.equations)

    @cached_property
    def is_linear(self) -> bool:
        """In the state and the actions, so that one linearisation is exact."""
        dynamics = self.stage_functions.dynamics
        both = ca.vertcat(*(arguments := dynamics.sx_in())[:2])
        return not ca.depends_on(ca.jacobian(dynamics(*arguments), both), both)

    @cached_property
    def _searches(self) -> tuple[Routine[steady_state.Target], Routine[steady_state.Target]]:
        return searches(self.equations)

    @property
    def find_equilibrium(self) -> Routine[steady_state.Target]:
        return self._searches[0]

    @cached_property
    def routines(self) -> list[Routine[Any]]:
        layout, searches = self.layout, self._searches
        steps = [
            *_ROUTINES,
            *[ranking.linearise_equilibrium] * layout.ranked,
            *[ranking.value_end_state] * layout.priced,
        ]
        traced = (Routine[Any](step, self.equations) for step in steps)
        return [*searches[: 1 if layout.ranked else 2], *traced]

    def frame(self, more: Sequence[Routine[Any]] = (), **defines: object) -> dict[str, str]:
        """By file name, the C that calls the routines, and declares them and ``more``."""
        layout, here = self.layout, Path(__file__).parent
        defines |= {
            "HORIZON": layout.horizon,
            "N_STATES": len(layout.state),
            "N_ACTIONS": len(layout.manipulated),
            "N_OUTPUTS": len(layout.outputs),
            "LAST_ACTION_AT": len(layout.lags),
            "N_VARIABLES": len(layout.variables),
            "N_SIGNALS": layout.sizes["signals"],
            "MANIPULATED": "{" + ", ".join(map(str, layout.manipulated)) + "}",
            "LINEAR": int(self.is_linear),
            "RANKED": int(layout.ranked),
            "PRICED": int(layout.priced),
            "SWITCHED": int(layout.n_levels > 0),
            "AT_BOUND": fault_detection.AT_BOUND,
        }
        places = accumulate(layout.stage_parts.values(), initial=0)
        defines |= {f"{name.upper()}_AT": next(places) for name in layout.stage_parts}
        names = ["step.h", "step.c", "planning.h", *["hierarchy.h", "ranking.h"] * layout.ranked]
        names += ["economy.h"] * layout.priced + ["levels.h", "switching.h"] * (layout.n_levels > 0)
        written = {name: (here / name).read_text(encoding="utf-8") for name in names}
        return written | {
            "structs.h": c_header(
                [Constants, StepState, ranking.Multipliers], [*self.routines, *more], defines
            )
        }

    @cached_property
    def sources(self) -> dict[str, str]:
        """The C of a step, with a file for each routine. A back end adds what ``step.h`` asks."""
        named = {routine.function.name(): routine for routine in self.routines}
        files = {f"routine_{name}.c": c_source(name, [each]) for name, each in named.items()}
        return files | self.frame()


@lru_cache(KEPT)
def program_of(equations: Formula, layout: SignalLayout) -> Program:
    return Program(TracedEquations(layout, trace(equations, layout.n_parameters)[1]))
