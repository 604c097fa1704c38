"""The user's settings, which are in physical units, as the scaled numbers of a step."""

import numpy as np

from controllers._problem.layout import SignalLayout
from controllers._problem.model import Array, PredictionModel, output_range
from controllers._problem.settings import ControllerSettings
from controllers._step.command import ActuatorLimits
from controllers._step.equations import FAR, ModelNumbers, ScaledActuators
from controllers._step.optimal_control import RootWeights


def model_numbers(model: PredictionModel) -> ModelNumbers:
    return ModelNumbers(model.parameters, model.center, model.scale)


def actuators(
    model: PredictionModel, settings: ControllerSettings, layout: SignalLayout
) -> ScaledActuators:
    low, high = model.scaled(layout.manipulated, np.array([settings.u_min, settings.u_max]))
    max_move = settings.max_move / model.scale[list(layout.manipulated)]
    return ScaledActuators(low.clip(-FAR, FAR), high.clip(-FAR, FAR), np.minimum(max_move, 2 * FAR))


def unit_of_cost(model: PredictionModel, settings: ControllerSettings) -> float:
    """Only the ratios of the weights count, and the solver does best with the largest near 1."""
    return (settings.output_weights * model.scale[: len(settings.reference)] ** 2).max()


def roots(
    model: PredictionModel, settings: ControllerSettings, layout: SignalLayout
) -> RootWeights:
    unit, u_scale = unit_of_cost(model, settings), model.scale[list(layout.manipulated)]
    return RootWeights(
        outputs=np.sqrt(settings.output_weights / unit) * model.scale[list(layout.outputs)],
        inputs=np.maximum(np.sqrt(settings.input_weights / unit) * u_scale, 1e-4),
        moves=np.sqrt(settings.move_weights / unit) * u_scale,
    )


def actuator_limits(settings: ControllerSettings) -> ActuatorLimits:
    safe_action = 0.0 if settings.safe_action is None else settings.safe_action
    return ActuatorLimits(settings.u_min, settings.u_max, safe_action)


def given_limits(model: PredictionModel, settings: ControllerSettings) -> Array:
    return output_range(model, np.array([settings.y_min, settings.y_max])).clip(-FAR, FAR)
