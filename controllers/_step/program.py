"""A whole step: what it is given, what it keeps, and its source. It holds no number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Any

import casadi as ca

from controllers._problem.layout import Layout
from controllers._problem.model import Formula
from controllers._step import (
    command,
    estimator,
    performance,
    positions,
    problem,
    ranking,
    screening,
    signals,
    start,
    switching,
    target,
    watch,
)
from controllers._step.equations import KEPT, Actuators, Command, Equations, Model, Progress, trace
from controllers._step.estimate import Estimate
from controllers._step.problem import Bounds, Problem, StageFunctions, Trajectory
from controllers._step.records import Record, only_with
from controllers._step.routines import Routine, c_header, c_source
from controllers._step.search import searches


@dataclass(frozen=True, eq=False)
class Design(Record):
    """All that a step reads and never writes."""

    model: Model
    actuators: Actuators
    sensors: signals.Sensors
    readbacks: positions.Readbacks
    filter: estimator.Filter
    limits: target.Limits
    aim: target.Aim
    cost: problem.Cost
    watch: watch.Watch
    outlet: command.Outlet
    ranks: ranking.Ranks = only_with("ranked")
    economy: ranking.Economy = only_with("priced")
    levels: switching.Levels = only_with("n_levels")


@dataclass(frozen=True, eq=False)
class State(Record):
    """All that lasts from step to step. It is zero before the first."""

    progress: Progress
    signals: signals.Signals
    positions: positions.Positions
    evidence: screening.Evidence
    estimate: Estimate
    course: target.Course
    rest: target.Rest
    concessions: ranking.Concessions
    problem: Problem
    bounds: Bounds
    plan: Trajectory
    performance: performance.Performance
    health: watch.Diagnosis
    command: Command
    outlook: ranking.Outlook = only_with("priced")
    switches: switching.Switches = only_with("n_levels")


_ROUTINES: tuple[Callable[..., Record], ...] = (
    signals.admit,
    positions.follow,
    start.first_quest,
    start.first_estimate,
    estimator.predict,
    screening.screen,
    estimator.correct,
    target.set_course,
    problem.pose,
    problem.price_limits,
    problem.fall_back,
    performance.assess,
    watch.look_out,
    command.command,
)


class Program:
    """Each part is traced when first needed, so that a design can be tried before any build."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.layout = equations, equations.layout

    @cached_property
    def stage_functions(self) -> StageFunctions:
        return problem.stage_functions(self.equations)

    @cached_property
    def is_linear(self) -> bool:
        """In the state and the actions, so that one linearisation is exact."""
        dynamics = self.stage_functions.dynamics
        both = ca.vertcat(*(arguments := dynamics.sx_in())[:2])
        return not ca.depends_on(ca.jacobian(dynamics(*arguments), both), both)

    @cached_property
    def _searches(self) -> tuple[Routine[target.Rest], Routine[target.Rest]]:
        return searches(self.equations)

    @property
    def settle(self) -> Routine[target.Rest]:
        return self._searches[0]

    @cached_property
    def routines(self) -> list[Routine[Any]]:
        layout, searches = self.layout, self._searches
        steps = [
            *_ROUTINES,
            *[ranking.balance] * layout.ranked,
            *[ranking.appraise] * layout.priced,
        ]
        traced = (Routine[Any](step, self.equations) for step in steps)
        return [*searches[: 1 if layout.ranked else 2], *traced]

    def frame(self, more: Sequence[Routine[Any]] = (), **constants: object) -> dict[str, str]:
        """By file name, the C that calls the routines, and declares them and ``more``."""
        layout, here = self.layout, Path(__file__).parent
        constants |= {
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
        }
        places = accumulate(layout.stage_parts.values(), initial=0)
        constants |= {f"{name.upper()}_AT": next(places) for name in layout.stage_parts}
        names = ["step.h", "step.c", "planning.h", *["hierarchy.h", "ranking.h"] * layout.ranked]
        names += ["economy.h"] * layout.priced + ["levels.h", "switching.h"] * (layout.n_levels > 0)
        written = {name: (here / name).read_text(encoding="utf-8") for name in names}
        return written | {
            "records.h": c_header(
                [Design, State, ranking.Multipliers], [*self.routines, *more], constants
            )
        }

    @cached_property
    def sources(self) -> dict[str, str]:
        """The C of a step, with a file for each routine. A back end adds what ``step.h`` asks."""
        named = {routine.function.name(): routine for routine in self.routines}
        files = {f"routine_{name}.c": c_source(name, [each]) for name, each in named.items()}
        return files | self.frame()


@lru_cache(KEPT)
def program_of(equations: Formula, layout: Layout) -> Program:
    return Program(Equations(layout, trace(equations, layout.n_parameters)[1]))
