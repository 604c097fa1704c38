"""The equilibrium nearest to a goal, and the step's own functions linearised there."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._design.riccati import Regulator, regulate
from controllers._problem.layout import SignalLayout
from controllers._problem.model import Array, Formula
from controllers._step import steady_state
from controllers._step.equations import KEPT, ModelNumbers
from controllers._step.optimal_control import RootWeights, SharedParameters
from controllers._step.program import Program, program_of
from controllers._step.routines import symbols
from controllers._step.steady_state import Target, TargetCost, TargetProblem
from controllers._step.structs import pack

SWING = 0.5  # scales; a usual move of an action
LONGEST = 2000  # samples; no plant counts as slower


class Derivatives:
    """Those of a program that the design needs."""

    def __init__(self, program: Program) -> None:
        self.program = program
        dynamics, residual, _ = program.stage_functions
        state, action, parameters = arguments = dynamics.sx_in()
        both, after = ca.vertcat(state, action), dynamics(*arguments)
        self.dynamics = ca.Function("dynamics", arguments, [ca.jacobian(after, both)])
        self.residual = ca.Function(
            "residual", arguments, [ca.jacobian(residual(*arguments), both)]
        )
        own = parameters[program.layout.sizes["stage"] :][: program.layout.n_parameters]
        self.parameters = ca.Function("parameters", arguments, [ca.jacobian(after, own)])

        flats, (model, target_cost, target_problem, target) = symbols(
            [ModelNumbers, TargetCost, TargetProblem, Target], program.layout
        )
        errors = steady_state.residual(
            program.equations, model, target_cost, target_problem, target
        )
        causes = [
            target_problem.state,
            target_problem.disturbance[0, :].T,
            target_problem.goal[: len(program.layout.outputs)],
        ]
        jacobians = [ca.jacobian(errors, by) for by in (target.point, ca.vertcat(*causes))]
        self.target = ca.Function("target", flats, jacobians)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The equilibrium ``target`` that solves ``target_problem``. About it, ``x+ = a x + b u``."""

    derivatives: Derivatives
    model: ModelNumbers
    target_problem: TargetProblem
    target: Target
    swing: float = SWING

    @property
    def layout(self) -> SignalLayout:
        return self.derivatives.program.layout

    def values(self, signals: list[int] | tuple[int, ...]) -> Array:
        layout = self.layout
        known = dict(zip(layout.observed, self.target_problem.goal, strict=True))
        known |= zip(layout.at_rest, self.target.point, strict=True)
        return np.array([known[signal] for signal in signals])

    @cached_property
    def state(self) -> Array:
        return self.values([signal for signal, _ in self.layout.state])

    @cached_property
    def action(self) -> Array:
        return self.values(self.layout.manipulated)

    def arguments(
        self, weights: RootWeights | None = None, model: ModelNumbers | None = None
    ) -> list[Array]:
        """Those of the stage functions at this point."""
        window = self.values([signal for signal, _ in self.layout.window])
        shared = SharedParameters(
            model or self.model,
            weights or RootWeights(),
            disturbance=self.target_problem.disturbance,
        )
        goals = np.concatenate([self.state, self.action, window])
        stage = np.pad(goals, (0, self.layout.sizes["stage"] - len(goals)))
        parameters = [stage, pack(shared, self.layout)]
        return [self.state, self.action, np.concatenate(parameters)]

    def jacobian(self, parameters: Array) -> Array:
        """``a`` beside ``b``, for a model with these parameters."""
        model, slopes = replace(self.model, parameters=parameters), self.derivatives.dynamics
        return np.mean([slopes(*near.arguments(model=model)).full() for near in self._around], 0)

    @cached_property
    def _around(self) -> list["OperatingPoint"]:
        """The slopes are averaged over a usual move of the actions, as in a describing function.

        At rest itself friction or a deadband may leave an input no effect at all.
        """
        low, high, point = self.target_problem.low, self.target_problem.high, self.target.point
        is_action = np.arange(len(point)) >= len(self.layout.variables)
        move = is_action * np.minimum(self.swing, (high - low) / 2)
        return [replace(self, target=replace(self.target, point=point + s * move)) for s in (1, -1)]

    @cached_property
    def _dynamics(self) -> list[Array]:
        jacobian = self.jacobian(self.model.parameters)
        if not np.isfinite(jacobian).all():
            raise ValueError("The model has no finite linearisation at the reference.")
        return np.hsplit(jacobian, [len(self.state)])

    @property
    def a(self) -> Array:
        return self._dynamics[0]

    @property
    def b(self) -> Array:
        return self._dynamics[1]

    def residual(self, weights: RootWeights) -> Array:
        return self.derivatives.residual(*self.arguments(weights)).full()

    def regulator(self, weights: RootWeights) -> Regulator:
        return regulate(self.a, self.b, self.residual(weights))

    def target_map(self, target_cost: TargetCost, lookahead_rate: float) -> Array:
        """How the target's state and action follow the state, the disturbance and the reference.

        No bound is met.
        """
        layout = self.layout
        slopes = zip(
            *(near._target_slopes(target_cost, lookahead_rate) for near in self._around),
            strict=True,
        )
        by_point, by_cause = (np.mean(parts, axis=0) for parts in slopes)
        signals = [*(signal for signal, _ in layout.state), *layout.manipulated]
        rows = [layout.at_rest.index(signal) for signal in signals]
        return -np.linalg.lstsq(by_point, by_cause, rcond=1e-14)[0][rows]

    def _target_slopes(self, target_cost: TargetCost, lookahead_rate: float) -> list[Array]:
        history = self.values([signal for signal, _ in self.layout.history])
        target_problem = replace(self.target_problem, state=self.state, history=history)
        structs = (
            self.model,
            target_cost,
            target_problem,
            replace(self.target, lookahead_rate=lookahead_rate),
        )
        slopes = self.derivatives.target(*(pack(struct, self.layout) for struct in structs))
        return [part.full() for part in slopes]

    @cached_property
    def step_sizes(self) -> Array:
        """How far a step of one scale on the inputs moves each output, up to 1: (times, p)."""
        (n, m), p = self.b.shape, len(self.layout.outputs)
        step = np.block([[self.a, self.b], [np.zeros((m, n)), np.eye(m)]])
        responses = np.eye(p, n + m)
        with np.errstate(all="ignore"):
            while len(responses) < p * LONGEST:
                responses, step = np.vstack([responses, responses @ step]), step @ step
            return np.fmin(np.linalg.norm(responses[:, n:], axis=1), 1).reshape(-1, p)

    def has_zero_near_rest(self, time: float) -> bool:
        """Whether the inputs do far less for good than they do for this long.

        A fit may hold a very slow pole that a zero cancels. The log cannot tell, but the gain at
        rest is then a ratio of two errors.
        """
        (n, m), p = self.b.shape, len(self.layout.outputs)

        def authority(pole: float) -> float:
            system = [[self.a - pole * np.eye(n), self.b], [np.eye(p, n), np.zeros((p, m))]]
            return np.linalg.svd(np.block(system), compute_uv=False).prod()

        return authority(1) < 0.5 * authority(1 + 1 / time)

    def response_time(self, outputs: NDArray[np.bool_]) -> float:
        """The samples in which the chosen outputs go 63% of their `step_sizes`."""
        sizes = self.step_sizes[:, outputs]
        times = (sizes >= 0.63 * sizes.max(axis=0)).argmax(axis=0)
        return float(np.exp(np.log(times[times > 0]).mean())) if times.any() else 1.0


@lru_cache(KEPT)
def _derivatives(equations: Formula, layout: SignalLayout) -> Derivatives:
    return Derivatives(program_of(equations, layout))


def find_point(
    equations: Formula,
    layout: SignalLayout,
    model: ModelNumbers,
    target_cost: TargetCost,
    target_problem: TargetProblem,
) -> OperatingPoint:
    derivatives = _derivatives(equations, replace(layout, horizon=1, control_horizon=1))
    return OperatingPoint(
        derivatives,
        model,
        target_problem,
        derivatives.program.find_equilibrium(model, target_cost, target_problem),
    )
