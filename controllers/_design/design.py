"""A whole design: a model, settings with every default filled in, and the tuning behind them."""

from dataclasses import dataclass, replace

import numpy as np

from controllers._design import objectives, scaling
from controllers._design.constants import constants_at
from controllers._design.operating_point import OperatingPoint, find_point
from controllers._design.tuner import Tuner, Tuning
from controllers._problem.layout import SignalLayout, lay_out
from controllers._problem.model import Array, PredictionModel, output_range
from controllers._problem.settings import ControllerSettings, strokes
from controllers._step.equations import FAR, trace
from controllers._step.optimal_control import RootWeights
from controllers._step.program import Constants, Program, program_of
from controllers._step.steady_state import REACHED, TargetCost, TargetProblem

RATE_WEIGHT = 0.1  # of a move at the rate limit, where one scale of error costs 1


@dataclass(frozen=True, eq=False)
class Design:
    """``limits_moves`` marks the tuned move weights, which grow as ``max_move`` shrinks."""

    model: PredictionModel
    settings: ControllerSettings
    layout: SignalLayout
    tuning: Tuning
    limits_moves: Array

    @property
    def program(self) -> Program:
        return program_of(self.model.equations, self.layout)

    def point(
        self, disturbance: Array | float = 0.0, measured: Array | float = 0.0
    ) -> OperatingPoint:
        return _point(self.layout, self.model, self.settings, disturbance, measured)

    def constants(self, point: OperatingPoint) -> Constants:
        return constants_at(point, self.model, self.settings, self.tuning, self.layout)

    def with_reference(self, reference: Array) -> "Design":
        return self.with_settings(replace(self.settings, reference=reference))

    def with_settings(self, settings: ControllerSettings) -> "Design":
        """With another reference or other limits."""
        change = RATE_WEIGHT * (settings.max_move**-2.0 - self.settings.max_move**-2.0)
        weights = np.maximum(settings.move_weights + self.limits_moves * change, 0)
        return replace(self, settings=replace(settings, move_weights=weights))


def make_design(model: PredictionModel, given: ControllerSettings) -> Design:
    """Tune what the user left open.

    The weights are tuned as if none were given. The filters and the horizon then suit the weights
    in use, given ones included.
    """
    layout = lay_out(model, given, trace(model.equations, len(model.parameters))[0])
    u_scale = model.scale[list(layout.manipulated)]
    settings = replace(given, output_weights=_output_weights(model, given))
    point = _point_to_tune_at(layout, model, settings)
    target_cost = target_cost_of(model, settings)
    tuner = Tuner(point, model, target_cost, given.calm)

    by_default = np.isnan(given.input_weights)
    limits_moves, sizes = np.isnan(given.move_weights), (0.0, 0.0)
    spread = np.minimum(u_scale, strokes(model, given) / 2)
    if by_default.any():
        # Only its own weight draws a spare input to a ranked target, and that must not take long.
        per_size, least = u_scale / spread, layout.ranked / tuner.response**2
        sizes = tuner.weights(
            lambda r, s: RootWeights(
                target_cost.output_roots, max(r, least * s) ** 0.5 * per_size, s**0.5 * per_size
            )
        )
        sizes = max(sizes[0], least * sizes[1]), sizes[1]
    moves = by_default * sizes[1] / spread**2 + RATE_WEIGHT / given.max_move**2
    settings = replace(
        settings,
        input_weights=_filled(given.input_weights, sizes[0] / spread**2),
        move_weights=_filled(given.move_weights, moves),
    )

    gain = point.regulator(scaling.roots(model, settings, layout)).gain
    estimation = tuner.estimation(gain, given.disturbance_time)
    variance = tuner.output_variance(gain, estimation)
    actuators = scaling.actuators(model, settings, layout)
    room = np.minimum(strokes(model, given) / u_scale / 2, FAR)
    found = tuner.tracking_horizon(gain, estimation, room, actuators.max_move)
    found = objectives.lengthened_horizon(point, settings, found, tuner.response)
    horizon = given.horizon or max(found, given.control_horizon or 1)
    if (given.control_horizon or 1) > horizon:
        raise ValueError(f"control_horizon {given.control_horizon} exceeds horizon {horizon}.")
    layout = replace(layout, horizon=horizon, control_horizon=given.control_horizon or horizon)
    tuning = Tuning(tuner.response, estimation, variance)
    settings = replace(settings, horizon=horizon, patience=given.patience or tuning.patience)
    return Design(model, settings, layout, tuning, limits_moves)


def _output_weights(model: PredictionModel, given: ControllerSettings) -> Array:
    """With no reference, the loop is tuned for what it does at a limit, which is to hold it."""
    usual = model.scale[: len(given.reference)] ** -2.0
    if given.tracked.any():
        return _filled(given.output_weights, usual) * given.tracked
    return usual * (given.limited if given.has_limits else 1)


def _filled(given: Array, default: Array) -> Array:
    return np.where(np.isnan(given), default, given)


def target_cost_of(model: PredictionModel, settings: ControllerSettings) -> TargetCost:
    weights = settings.output_weights / scaling.unit_of_cost(model, settings)
    return TargetCost(np.sqrt(weights) * model.scale[: len(weights)], equation_weights=10.0)


def _point_to_tune_at(
    layout: SignalLayout, model: PredictionModel, settings: ControllerSettings
) -> OperatingPoint:
    """That of the reference, but within the data, and away from the edge of what can be reached:
    there an input may have lost its effect."""
    usual = settings.reference if model.seen is None else settings.reference.clip(*model.seen)
    point = _point(layout, model, replace(settings, reference=usual))
    if point.target.miss < REACHED or point.target.active_bounds.any():
        return point
    halfway = model.physical(layout.outputs, point.values(layout.outputs) / 2)
    return _point(layout, model, replace(settings, reference=halfway))


def _point(
    layout: SignalLayout,
    model: PredictionModel,
    settings: ControllerSettings,
    disturbance: Array | float = 0.0,
    measured: Array | float = 0.0,
) -> OperatingPoint:
    """The target of the reference."""
    actuators, far = scaling.actuators(model, settings, layout), np.full(len(layout.hidden), FAR)
    low, high = scaling.given_limits(model, settings).clip(*output_range(model, model.limits))
    reference = model.scaled(layout.outputs, settings.reference)
    target_problem = TargetProblem(
        goal=np.concatenate([reference, np.broadcast_to(measured, len(layout.measured))]),
        low=np.concatenate([low, -far, actuators.low]),
        high=np.concatenate([high, far, actuators.high]),
        disturbance=disturbance,
    )
    return find_point(
        model.equations,
        layout,
        scaling.model_numbers(model),
        target_cost_of(model, settings),
        target_problem,
    )
