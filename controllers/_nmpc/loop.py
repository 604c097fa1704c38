"""One model and one set of settings, put together as a running compiled loop."""

import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from statistics import NormalDist
from typing import Any

import casadi as ca
import numpy as np

from controllers._acados.program import Memory, Problem, evaluate
from controllers._acados.solver import bind, compile_step
from controllers._nmpc import design, estimator, linear, problem, target
from controllers._nmpc.layout import Layout
from controllers._nmpc.memory import SymbolicMemory, fields, trace
from controllers._nmpc.model import Array, PredictionModel, unlimited
from controllers._nmpc.settings import Settings

RETUNE = 0.25  # scales by which the reference may move before the gains are designed anew


class Program:
    """The symbolic side of a loop, which holds no number. Each part is made when first needed."""

    def __init__(self, layout: Layout, equations: ca.Function) -> None:
        self.layout, self.equations = layout, equations
        self.symbols = SymbolicMemory(layout, equations)

    @cached_property
    def problem(self) -> Problem:
        return problem.state_problem(self.symbols)

    @cached_property
    def jacobians(self) -> ca.Function:
        return linear.differentiate(self.problem)

    @cached_property
    def refine(self) -> ca.Function:
        return self.symbols.routine("refine", target.refine(self.symbols))

    @cached_property
    def predict(self) -> ca.Function:
        return self.symbols.routine("predict", estimator.predict(self.symbols))

    @cached_property
    def library(self) -> Path:
        steps = estimator.correct, target.set_goals, problem.set_stages
        steps += problem.fall_back, problem.commit  # type: ignore[assignment]
        routines = [self.symbols.routine(step.__name__, step(self.symbols)) for step in steps]
        return compile_step(
            fields(self.layout), [self.predict, self.refine, *routines], self.problem
        )


class Loop:
    """A controller's numbers in ``memory``, and ``step()``, which moves them on by one sample."""

    def __init__(
        self, model: PredictionModel, settings: Settings, program: Program | None = None
    ) -> None:
        self.model, self.settings = model, settings
        self.program = program or self._make_program()
        self.layout = self.program.layout
        self.memory = self._load(self.layout)
        self.reset()
        self.step = bind(self.program.library, self.memory)

    def _make_program(self) -> Program:
        """Settle the defaults, some of which follow from a first design without them."""
        given, (read, equations) = self.settings, trace(self.model)
        layout = _lay_out(self.model, design.default_weights(given, self.model, 1.0), read)
        self.settings = design.default_weights(given, self.model, response=0.0)
        point = _linearise_at_reference(Program(layout, equations), self._load(layout))
        response = design.response_time(point, layout)

        usual = max(design.default_horizon(layout, response), given.control_horizon or 1)
        horizon = given.horizon or usual
        control_horizon = given.control_horizon or horizon
        if control_horizon > horizon:
            raise ValueError(f"control_horizon {control_horizon} exceeds horizon {horizon}.")
        self.settings = replace(design.default_weights(given, self.model, response), horizon=horizon)
        return Program(replace(layout, horizon=horizon, control_horizon=control_horizon), equations)

    def _load(self, layout: Layout) -> Memory:
        """A memory with the model and the settings in scaled form."""
        model, settings, memory = self.model, self.settings, Memory(fields(layout))
        outputs, manipulated = list(layout.outputs), list(layout.manipulated)
        y_scale, u_scale = model.scale[outputs], model.scale[manipulated]
        memory.parameters, memory.center, memory.scale = model.parameters, model.center, model.scale
        memory.parameter_covariance = model.covariance if layout.n_uncertain else 0.0
        for field, bounds in (("saturation", model.limits), ("sensor", model.sensor)):
            bounds = unlimited(len(outputs)) if bounds is None else bounds
            setattr(memory, field, self.scaled(outputs, bounds))

        memory.reference = self.scaled(outputs, settings.reference)
        memory.action_bounds = settings.u_min, settings.u_max
        memory.u_min, memory.u_max = self.scaled(manipulated, memory.action_bounds)
        memory.max_move = np.minimum(
            settings.max_move / u_scale, 1e3 * (memory.u_max - memory.u_min)
        )
        limits = self.scaled(outputs, np.array([settings.y_min, settings.y_max]))
        memory.tightened = memory.y_range = limits.clip(-target.FAR, target.FAR)
        memory.quantile = NormalDist().inv_cdf(settings.probability or 0.5)

        # Only the ratios of the weights count, and the solver does best with the largest near 1.
        unit = (settings.output_weights * y_scale**2).max()
        memory.output_roots = np.sqrt(settings.output_weights / unit) * y_scale
        memory.input_roots = np.maximum(np.sqrt(settings.input_weights / unit) * u_scale, 1e-4)
        memory.move_roots = np.sqrt(settings.move_weights / unit) * u_scale
        memory.limit_weights, memory.barrier_slope = design.LIMIT_WEIGHT, design.LIMIT_SLOPE
        if settings.barrier is not None:
            eta, rho = settings.barrier
            memory.barrier_slope = eta / rho * y_scale / unit / 2  # acados halves the squares
            memory.barrier_decay, memory.limit_weights = y_scale / rho, 1e-9
            memory.barrier_slope[-1] = 1e-9  # the paper's terminal cost has no barrier

        memory.tolerance, memory.max_iterations = settings.tolerance, settings.max_iterations
        memory.preview, memory.rest_weights = np.nan, 10.0
        return memory

    def scaled(self, signals: Any, values: Any) -> Array:
        return (values - self.model.center[list(signals)]) / self.model.scale[list(signals)]

    def physical(self, signals: Any, values: Any) -> Array:
        return self.model.center[list(signals)] + self.model.scale[list(signals)] * values

    def reset(self) -> None:
        self._tune(self._load(self.layout))

    def set_reference(self, reference: Array) -> None:
        settings = replace(self.settings, reference=reference)
        scaled = self.scaled(self.layout.outputs, reference)
        if np.abs(scaled - self._tuned_for).max() > RETUNE:
            draft = copy.deepcopy(self.memory)
            draft.reference = scaled
            self._tune(draft)
        self.settings, self.memory.reference = settings, scaled

    def _tune(self, draft: Memory) -> None:
        """Design the gains on ``draft``, and adopt it only once that has worked."""
        point = _linearise_at_reference(self.program, draft)
        regulator = linear.regulate(point)
        draft.gain, draft.terminal_cost = (
            regulator.gain,
            self.settings.terminal_weight * regulator.cost,
        )
        response = design.response_time(point, self.layout)
        prior = design.tune_estimator(
            draft, self.layout, self.model, self.settings, point, response
        )
        if self.settings.probability is not None:
            design.tune_margins(draft, self.layout, point, regulator)
        self.point, self.regulator, self._prior = point, regulator, prior
        self._tuned_for = draft.reference.copy()
        self.memory.data[:] = draft.data

    def start(self, applied: Array | None) -> None:
        """Take the plant to have rested at the observation, and at ``applied`` if that is known."""
        layout, memory, p = self.layout, self.memory, len(self.layout.outputs)
        with np.errstate(over="ignore"):
            seen = self.scaled(layout.outputs + layout.measured, memory.observation)
        usual = np.concatenate([memory.reference, np.zeros(len(layout.measured))])
        seen = np.where(np.abs(seen) < estimator.ABSURD, seen, usual)
        for field in ("estimate", "withheld", "disturbance", "bias", "surprises", "warm"):
            setattr(memory, field, 0.0)
        # The slopes turn about the first operating point, so that what is learned there stays.
        turn, n_lags = np.eye(len(self._prior)), len(layout.lags)
        turn[n_lags : n_lags + p, n_lags + p :] = -np.kron(seen[p:], np.eye(p))
        memory.covariance = turn @ self._prior @ turn.T
        memory.spread = memory.reading_variance + 1e-12

        memory.goal, memory.tightened = seen, target.FAR * np.array([[-1.0], [1.0]])
        _settle(self.program, memory)
        values = dict(zip(layout.at_rest, np.nan_to_num(memory.rest), strict=True))
        values |= dict(zip(layout.outputs + layout.measured, seen, strict=True))
        if applied is not None:
            values |= zip(layout.manipulated, self.scaled(layout.manipulated, applied), strict=True)
        memory.estimate[: len(layout.lags)] = [values[signal] for signal, _ in layout.lags]
        memory.history = [values[signal] for signal, _ in layout.history]

        memory.goal[:p], memory.tightened = memory.reference, memory.y_range
        _settle(self.program, memory)

    def with_model(self, model: PredictionModel) -> "Loop":
        """A loop on ``model`` that goes on from where this one is, in the same scaled signals."""
        model = replace(model, center=self.model.center, scale=self.model.scale)
        same_build = model.equations == self.model.equations
        new = Loop(model, self.settings, self.program if same_build else None)
        if self.memory.running:
            new._take_over(self)
        return new

    def _take_over(self, old: "Loop") -> None:
        draft, p, n_lags = (
            copy.deepcopy(self.memory),
            len(self.layout.outputs),
            len(self.layout.lags),
        )
        for field in ("running", "action", "bias", "spread", "surprises", "ignored", "targets"):
            setattr(draft, field, getattr(old.memory, field))
        lags = _nearest(self.layout.lags, old.layout.lags)
        kept = [*lags, *range(len(old.layout.lags), len(old.memory.estimate))]
        draft.estimate, draft.withheld = old.memory.estimate[kept], old.memory.withheld[kept]
        draft.covariance = old.memory.covariance[np.ix_(kept, kept)]
        draft.history = old.memory.history[_nearest(self.layout.history, old.layout.history)]
        draft.states = old.memory.states[:, _nearest(self.layout.state, old.layout.state)]
        draft.actions, draft.warm = old.memory.actions, old.memory.warm

        # The disturbance takes up the models' difference, so that the target stays where it is.
        draft.disturbance = old.memory.disturbance
        difference = old._imbalance(old.memory, old.memory) - self._imbalance(draft, old.memory)
        draft.estimate[n_lags : n_lags + p] += difference[:p]
        draft.disturbance[0] += difference[:p]
        self._tune(draft)

    def _imbalance(self, memory: Memory, where: Memory) -> Array:
        """What this loop's model predicts after resting at the target that ``where`` holds."""
        draft, layout = copy.deepcopy(memory), self.layout
        entries = [*where.targets[0], *where.goals[0, len(layout.outputs) :]]
        values = dict(zip(layout.at_rest + layout.measured, entries, strict=True))
        draft.estimate = [*(values[signal] for signal, _ in layout.lags), *draft.disturbance.flat]
        draft.history = [values[signal] for signal, _ in layout.history]
        draft.saturation = unlimited(len(layout.outputs))
        return evaluate(self.program.predict, draft)["estimate"]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in {"program", "step"}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, memory=copy.deepcopy(state["memory"]))
        self.program = Program(self.layout, trace(self.model)[1])
        self.step = bind(self.program.library, self.memory)


def _lay_out(model: PredictionModel, settings: Settings, read: Any) -> Layout:
    p, n_inputs = len(model.output_names), len(model.input_names)
    manipulated = tuple(p + i for i in settings.manipulated)
    if not any(signal in manipulated for signal, _ in read):
        names = [model.input_names[i] for i in settings.manipulated]
        raise ValueError(f"No term of the model holds a manipulated input, {names}.")
    has_max_move = bool(np.isfinite(settings.max_move).any())
    return Layout(
        outputs=tuple(range(p)),
        manipulated=manipulated,
        measured=tuple(signal for signal in range(p, p + n_inputs) if signal not in manipulated),
        hidden=tuple(range(p + n_inputs, len(model.center))),
        read=read,
        n_parameters=len(model.parameters),
        n_uncertain=0 if settings.probability is None else len(model.covariance),
        has_limits=settings.has_limits,
        has_max_move=has_max_move,
        has_moves=has_max_move or bool(settings.move_weights.any()),
    )


def _linearise_at_reference(program: Program, memory: Memory) -> linear.Linearisation:
    memory.goal[: len(memory.reference)] = memory.reference
    _settle(program, memory)
    return linear.linearise(program.jacobians, program.layout, memory)


def _settle(program: Program, memory: Memory) -> None:
    """Search for the target of the goal afresh, from the goal itself and the usual inputs."""
    memory.rest = memory.pinned = memory.damping = memory.last_step = memory.settled = 0.0
    memory.rest[: len(memory.reference)] = memory.goal[: len(memory.reference)]
    for _ in range(100):
        for name, value in evaluate(program.refine, memory).items():
            getattr(memory, name).flat = value
        if memory.settled:
            break


def _nearest(slots: list[Any], among: list[Any]) -> list[int]:
    """For each slot, the place of the same one or else of that signal's oldest."""
    return [
        max(place for place, old in enumerate(among) if old[0] == signal and old[1] <= age)
        for signal, age in slots
    ]
