"""The symbolic side of a controller, which holds no number and so can serve many models."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import casadi as ca

from controllers._acados.routines import Memory, Problem, evaluate
from controllers._acados.solver import compile_step
from controllers._nmpc import estimator, linear, problem, target
from controllers._nmpc.layout import Layout
from controllers._nmpc.memory import SymbolicMemory, fields


class Program:
    """Each part is made when first needed, so that a design can be tried before any build."""

    def __init__(self, layout: Layout, equations: ca.Function) -> None:
        self.layout, self.equations = layout, equations
        self._symbols = SymbolicMemory(layout, equations)

    def with_horizons(self, horizon: int, control_horizon: int) -> "Program":
        layout = replace(self.layout, horizon=horizon, control_horizon=control_horizon)
        return Program(layout, self.equations)

    @cached_property
    def problem(self) -> Problem:
        return problem.state_problem(self._symbols)

    @cached_property
    def library(self) -> Path:
        steps = [estimator.predict, estimator.correct, target.set_goals]
        steps += [problem.set_stages, problem.fall_back, problem.commit]
        routines = [self._symbols.routine(step.__name__, step(self._symbols)) for step in steps]
        return compile_step(fields(self.layout), [self._refine, *routines], self.problem)

    @cached_property
    def _refine(self) -> ca.Function:
        return self._symbols.routine("refine", target.refine(self._symbols))

    @cached_property
    def _jacobians(self) -> ca.Function:
        return linear.differentiate(self.problem)

    def settle(self, memory: Memory) -> None:
        """Search afresh for the exact point of rest of ``goal``, and leave it in ``rest``."""
        p = len(self.layout.outputs)
        memory.rest = memory.pinned = memory.damping = memory.last_step = memory.leak = 0.0
        memory.rest[:p] = memory.goal[:p]
        for _ in range(100):
            for name, value in evaluate(self._refine, memory).items():
                getattr(memory, name).flat = value
            if memory.settled:
                break

    def linearise(self, memory: Memory) -> linear.Linearisation:
        """At the target of the reference, under the last measured inputs and disturbance."""
        memory.goal[: len(memory.reference)] = memory.reference
        memory.move_roots = memory.usual_move_roots
        self.settle(memory)
        return linear.linearise(self._jacobians, self.layout, memory)
