"""A whole design: a model, settings with every default filled in, and the tuning behind them."""

from dataclasses import dataclass, replace

import numpy as np

from controllers._design import numbers, objectives
from controllers._design.point import Point, find_point
from controllers._design.tuning import Tuner, Tuning
from controllers._problem.layout import Layout, lay_out
from controllers._problem.model import Array, PredictionModel, output_range
from controllers._problem.settings import Settings, strokes
from controllers._step.equations import FAR, trace
from controllers._step.problem import Weights
from controllers._step.program import Design, Program, program_of
from controllers._step.search import REACHED
from controllers._step.target import Aim, Quest

RATE_WEIGHT = 0.1  # of a move at the rate limit, where one scale of error costs 1


@dataclass(frozen=True, eq=False)
class Blueprint:
    """``rated`` marks the move weights that were left open, and so allow for ``max_move``."""

    model: PredictionModel
    settings: Settings
    layout: Layout
    tuning: Tuning
    rated: Array

    @property
    def program(self) -> Program:
        return program_of(self.model.equations, self.layout)

    def point(self, disturbance: Array | float = 0.0, measured: Array | float = 0.0) -> Point:
        return _point(self.layout, self.model, self.settings, disturbance, measured)

    def design(self, point: Point) -> Design:
        return numbers.design_at(point, self.model, self.settings, self.tuning, self.layout)

    def aimed_at(self, reference: Array) -> "Blueprint":
        return self.with_settings(replace(self.settings, reference=reference))

    def with_settings(self, settings: Settings) -> "Blueprint":
        """With another reference or other limits."""
        change = RATE_WEIGHT * (settings.max_move**-2.0 - self.settings.max_move**-2.0)
        weights = np.maximum(settings.move_weights + self.rated * change, 0)
        return replace(self, settings=replace(settings, move_weights=weights))


def draw_up(model: PredictionModel, given: Settings) -> Blueprint:
    """Open weights are tuned as if none were given, so a given one changes only itself."""
    layout = lay_out(model, given, trace(model.equations, len(model.parameters))[0])
    u_scale = model.scale[list(layout.manipulated)]
    settings = replace(given, output_weights=_output_weights(model, given))
    point = _point_to_tune_at(layout, model, settings)
    aim = aim_of(model, settings)
    tuner = Tuner(point, model, aim, given.calm)

    by_default = np.isnan(given.input_weights)
    rated, sizes = np.isnan(given.move_weights), (0.0, 0.0)
    spread = np.minimum(u_scale, strokes(model, given) / 2)
    if by_default.any():
        # Only its own weight draws a spare input to a ranked target, and that must not take long.
        per_size, least = u_scale / spread, layout.ranked / tuner.response**2
        sizes = tuner.weights(
            lambda r, s: Weights(
                aim.output_roots, max(r, least * s) ** 0.5 * per_size, s**0.5 * per_size
            )
        )
        sizes = max(sizes[0], least * sizes[1]), sizes[1]
    moves = by_default * sizes[1] / spread**2 + RATE_WEIGHT / given.max_move**2
    settings = replace(
        settings,
        input_weights=_filled(given.input_weights, sizes[0] / spread**2),
        move_weights=_filled(given.move_weights, moves),
    )

    gain = point.regulator(numbers.roots(model, settings, layout)).gain
    paces = tuner.paces(gain, given.disturbance_time)
    variance = tuner.output_variance(gain, paces)
    actuators = numbers.actuators(model, settings, layout)
    room = np.minimum(strokes(model, given) / u_scale / 2, FAR)
    found = tuner.horizon(gain, paces, room, actuators.max_move)
    found = objectives.horizon(point, settings, found, tuner.response)
    horizon = given.horizon or max(found, given.control_horizon or 1)
    if (given.control_horizon or 1) > horizon:
        raise ValueError(f"control_horizon {given.control_horizon} exceeds horizon {horizon}.")
    layout = replace(layout, horizon=horizon, control_horizon=given.control_horizon or horizon)
    tuning = Tuning(tuner.response, paces, variance)
    settings = replace(settings, horizon=horizon, patience=given.patience or tuning.patience)
    return Blueprint(model, settings, layout, tuning, rated)


def _output_weights(model: PredictionModel, given: Settings) -> Array:
    """With no reference, the loop is tuned for what it does at a limit, which is to hold it."""
    usual = model.scale[: len(given.reference)] ** -2.0
    if given.tracked.any():
        return _filled(given.output_weights, usual) * given.tracked
    return usual * (given.limited if given.has_limits else 1)


def _filled(given: Array, default: Array) -> Array:
    return np.where(np.isnan(given), default, given)


def aim_of(model: PredictionModel, settings: Settings) -> Aim:
    weights = settings.output_weights / numbers.unit_of_cost(model, settings)
    return Aim(np.sqrt(weights) * model.scale[: len(weights)], rest_weights=10.0)


def _point_to_tune_at(layout: Layout, model: PredictionModel, settings: Settings) -> Point:
    """That of the reference, but within the data, and away from the edge of what can be reached:
    there an input may have lost its effect."""
    usual = settings.reference if model.seen is None else settings.reference.clip(*model.seen)
    point = _point(layout, model, replace(settings, reference=usual))
    if point.rest.miss < REACHED or point.rest.pinned.any():
        return point
    halfway = model.physical(layout.outputs, point.values(layout.outputs) / 2)
    return _point(layout, model, replace(settings, reference=halfway))


def _point(
    layout: Layout,
    model: PredictionModel,
    settings: Settings,
    disturbance: Array | float = 0.0,
    measured: Array | float = 0.0,
) -> Point:
    """The target of the reference."""
    actuators, far = numbers.actuators(model, settings, layout), np.full(len(layout.hidden), FAR)
    low, high = numbers.given_limits(model, settings).clip(*output_range(model, model.limits))
    reference = model.scaled(layout.outputs, settings.reference)
    quest = Quest(
        goal=np.concatenate([reference, np.broadcast_to(measured, len(layout.measured))]),
        low=np.concatenate([low, -far, actuators.low]),
        high=np.concatenate([high, far, actuators.high]),
        disturbance=disturbance,
    )
    return find_point(
        model.equations, layout, numbers.model_numbers(model), aim_of(model, settings), quest
    )
