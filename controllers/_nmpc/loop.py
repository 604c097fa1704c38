"""One model and one set of settings, put together as a running compiled loop."""

import copy
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from controllers._acados.routines import Memory
from controllers._acados.solver import bind
from controllers._nmpc import design, handover, noise, shaking
from controllers._nmpc.estimator import ABSURD
from controllers._nmpc.layout import Layout, lay_out
from controllers._nmpc.linear import regulate
from controllers._nmpc.memory import fields, trace
from controllers._nmpc.model import Array, PredictionModel, unlimited
from controllers._nmpc.program import Program
from controllers._nmpc.settings import Settings
from controllers._nmpc.target import FAR

RETUNE = 0.25  # scales by which the reference may move before the gains are designed anew
USUAL = 2.0  # scales from the center within which a signal mostly lies
_UNLEARNED = "estimate", "withheld", "disturbance", "bias", "innovation", "jitter", "surprises"


class Loop:
    """A controller's numbers in ``memory``, and ``step()``, which moves them on by one sample.

    ``settings`` has every default filled in. ``point``, ``regulator`` and ``prior``, the filter's
    covariance at a start, are those of the last design.
    """

    def __init__(
        self, model: PredictionModel, settings: Settings, program: Program | None = None
    ) -> None:
        if program is None:
            settings, program = _complete(model, settings)
        self.model, self.settings, self.program = model, settings, program
        self.layout = program.layout
        self.memory = _load(model, settings, self.layout)
        self._tune(self.memory)
        self.step = bind(program.library, self.memory)

    def reset(self) -> None:
        self._tune(_load(self.model, self.settings, self.layout))

    def set_reference(self, reference: Array) -> None:
        settings = replace(self.settings, reference=reference)
        scaled = _scaled_reference(self.model, reference)
        if np.abs(scaled - self._tuned_for).max() > RETUNE:
            draft = copy.deepcopy(self.memory)
            draft.reference = scaled
            self._tune(draft)
        self.settings, self.memory.reference = settings, scaled

    def with_model(self, model: PredictionModel) -> "Loop":
        """A loop on ``model`` that goes on from where this one is, in the same scaled signals."""
        model = replace(model, center=self.model.center, scale=self.model.scale)
        same_build = model.equations == self.model.equations
        new = Loop(model, self.settings, self.program if same_build else None)
        if self.memory.running:
            new._tune(handover.take_over(new, self))
        return new

    def _tune(self, draft: Memory) -> None:
        """Design the gains on ``draft``, and adopt it only once that has worked."""
        layout, settings = self.layout, self.settings
        point = self.program.linearise(draft)
        regulator = regulate(point)
        draft.gain, draft.terminal_cost = regulator.gain, settings.terminal_weight * regulator.cost
        response = design.response_time(point, layout)
        design.tune_target(draft, layout, point, response)
        shaking.tune_responses(draft, layout, point)
        prior = noise.tune_estimator(draft, layout, self.model, settings, point, response)
        if settings.probability is not None:
            noise.tune_margins(draft, layout, point, regulator)

        self.point, self.regulator, self.prior = point, regulator, prior
        self._tuned_for = draft.reference.copy()
        self.memory.data[:] = draft.data

    def start(self, applied: Array | None) -> None:
        """Take the plant to have rested at the observation, and at ``applied`` if that is known."""
        layout, memory = self.layout, self.memory
        p, n_lags, observed = len(layout.outputs), len(layout.lags), layout.observed
        with np.errstate(over="ignore"):
            seen = self.model.scaled(observed, memory.observation)
        usual = np.concatenate([memory.reference, np.zeros(len(layout.measured))])
        seen = np.where(np.abs(seen) < ABSURD, seen, usual)

        for field in (*_UNLEARNED, "warm"):
            setattr(memory, field, 0.0)
        memory.spread = memory.reading_variance + 1e-12
        # The slopes turn about the first operating point, so that what is learned there stays.
        turn = np.eye(len(self.prior))
        turn[n_lags : n_lags + p, n_lags + p :] = -np.kron(seen[p:], np.eye(p))
        memory.covariance = turn @ self.prior @ turn.T

        memory.goal, memory.tightened = seen, [[-FAR], [FAR]]
        self.program.settle(memory)
        values = dict(zip(layout.at_rest, np.nan_to_num(memory.rest), strict=True))
        # Where the readings are no point of rest, the nearest can have absurd hidden signals.
        reach = max(USUAL, np.abs(seen[:p]).max())
        values |= {signal: np.clip(values[signal], -reach, reach) for signal in layout.hidden}
        values |= zip(observed, seen, strict=True)
        if applied is not None:
            scaled = self.model.scaled(layout.manipulated, applied)
            values |= zip(layout.manipulated, scaled, strict=True)
        memory.estimate[:n_lags] = [values[signal] for signal, _ in layout.lags]
        memory.history = [values[signal] for signal, _ in layout.history]

        memory.goal[:p], memory.tightened = memory.reference, memory.y_range
        self.program.settle(memory)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in {"program", "step"}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.program = Program(self.layout, trace(self.model)[1])
        self.step = bind(self.program.library, self.memory)


def _complete(model: PredictionModel, given: Settings) -> tuple[Settings, Program]:
    """Fill in the defaults, some of which follow from a first design without them."""
    read, equations = trace(model)
    draft = Program(lay_out(model, given, read), equations)
    first = design.default_weights(given, model, response=0.0)
    point = draft.linearise(_load(model, first, draft.layout))
    response = design.response_time(point, draft.layout)

    usual = max(design.default_horizon(draft.layout, response), given.control_horizon or 1)
    horizon = given.horizon or usual
    control_horizon = given.control_horizon or horizon
    if control_horizon > horizon:
        raise ValueError(f"control_horizon {control_horizon} exceeds horizon {horizon}.")
    settings = replace(design.default_weights(given, model, response), horizon=horizon)
    return settings, draft.with_horizons(horizon, control_horizon)


def _load(model: PredictionModel, settings: Settings, layout: Layout) -> Memory:
    """A memory with the model and the settings in scaled form."""
    memory, outputs, manipulated = Memory(fields(layout)), layout.outputs, layout.manipulated
    y_scale, u_scale = model.scale[list(outputs)], model.scale[list(manipulated)]
    memory.parameters, memory.center, memory.scale = model.parameters, model.center, model.scale
    memory.parameter_covariance = model.covariance if layout.n_uncertain else 0.0
    memory.saturation, memory.sensor = (
        unlimited(len(outputs)) if bounds is None else model.scaled(outputs, bounds)
        for bounds in (model.limits, model.sensor)
    )

    memory.reference = _scaled_reference(model, settings.reference)
    memory.action_bounds = settings.u_min, settings.u_max
    memory.u_min, memory.u_max = model.scaled(manipulated, memory.action_bounds).clip(-FAR, FAR)
    memory.max_move = np.minimum(settings.max_move / u_scale, 2 * FAR)
    limits = model.scaled(outputs, np.array([settings.y_min, settings.y_max]))
    memory.tightened = memory.y_range = limits.clip(-FAR, FAR)
    memory.quantile = NormalDist().inv_cdf(settings.probability or 0.5)

    # Only the ratios of the weights count, and the solver does best with the largest near 1.
    unit = (settings.output_weights * y_scale**2).max()
    memory.output_roots = np.sqrt(settings.output_weights / unit) * y_scale
    memory.input_roots = np.maximum(np.sqrt(settings.input_weights / unit) * u_scale, 1e-4)
    memory.usual_move_roots = np.sqrt(settings.move_weights / unit) * u_scale
    memory.limit_weights, memory.barrier_slope = design.LIMIT_WEIGHT, design.LIMIT_SLOPE
    if settings.barrier is not None:
        eta, rho = settings.barrier
        memory.barrier_slope = eta / rho * y_scale / unit / 2  # acados halves the squares
        memory.barrier_decay = y_scale / rho
        memory.limit_weights = memory.barrier_slope[-1] = 1e-9  # V_f has no barrier

    memory.tolerance, memory.max_iterations = settings.tolerance, settings.max_iterations
    memory.preview, memory.rest_weights = np.nan, 10.0
    return memory


def _scaled_reference(model: PredictionModel, reference: Array) -> Array:
    scaled = model.scaled(range(len(reference)), reference)
    if np.abs(scaled).max() > FAR:
        raise ValueError(
            f"The reference {reference} is over {FAR:g} scales from the model's data, which lie "
            f"about {model.center[: len(reference)]}. Is it in the same units?"
        )
    return scaled
