"""All the constants of a step at one operating point, from the settings and a tuning."""

from dataclasses import replace

from controllers._design import monitoring, objectives
from controllers._design.costs import economic_cost, make_target_cost, output_limits, plan_cost
from controllers._design.estimation import make_filter
from controllers._design.kalman import FilterTuning, kalman, noises_of
from controllers._design.operating_point import OperatingPoint
from controllers._design.scaling import actuator_limits, actuators, model_numbers, roots
from controllers._design.tuner import Tuning
from controllers._problem.layout import SignalLayout
from controllers._problem.model import PredictionModel
from controllers._problem.settings import ControllerSettings
from controllers._step.program import Constants


def constants_at(
    point: OperatingPoint,
    model: PredictionModel,
    settings: ControllerSettings,
    tuning: Tuning,
    layout: SignalLayout,
) -> Constants:
    steering, noises = roots(model, settings, layout), noises_of(model, layout.variables)
    weights = replace(steering, outputs=steering.outputs * settings.tracked)
    regulator = point.regulator(weights)
    slow = kalman(point, noises.at_rest, tuning.estimation.slow)
    fast = kalman(point, noises, tuning.estimation.fast)
    innovation = kalman(point, noises, FilterTuning(tuning.response, 0)).innovation
    target_cost = make_target_cost(point, steering, tuning)
    constants = Constants(
        model=model_numbers(model),
        actuators=actuators(model, settings, layout),
        sensors=monitoring.sensors(point, model, settings, tuning, noises, fast, innovation),
        readbacks=monitoring.readbacks(model, settings, tuning, layout),
        filter=make_filter(point, model, settings, tuning, noises, slow, fast),
        limits=output_limits(point, model, settings, tuning, steering),
        target_cost=target_cost,
        cost=plan_cost(point, model, settings, weights, regulator, layout, tuning.response),
        detector=monitoring.detector(
            point, model, settings, tuning, noises, target_cost, innovation
        ),
        actuator_limits=actuator_limits(settings),
    )
    if not layout.ranked:
        return constants
    lookahead_rate = objectives.lookahead_rate(point, settings, layout.horizon)
    constants = replace(
        constants,
        target_cost=replace(
            target_cost, output_roots=weights.outputs, lookahead_rates=lookahead_rate
        ),
        ranks=objectives.ranks(point, model, settings, tuning.response),
    )
    if layout.priced:
        economy = economic_cost(point, model, settings, weights, layout, tuning.response)
        constants = replace(constants, economy=economy)
    if layout.n_levels:
        constants = replace(
            constants, levels=objectives.levels(point, settings, layout, tuning.response)
        )
    return constants
