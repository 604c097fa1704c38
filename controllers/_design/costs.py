"""What the target and the plan of a step minimise, and how its output limits are tightened."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from controllers._design import objectives
from controllers._design.operating_point import OperatingPoint
from controllers._design.riccati import Regulator, transfer
from controllers._design.scaling import given_limits, unit_of_cost
from controllers._design.tuner import LOOK_AHEAD, Tuning
from controllers._problem.layout import SignalLayout
from controllers._problem.model import PredictionModel, output_range
from controllers._problem.settings import ControllerSettings
from controllers._step import move_suppression
from controllers._step.optimal_control import Cost, RootWeights
from controllers._step.ranking import EconomicCost
from controllers._step.setpoints import OutputLimits
from controllers._step.steady_state import TargetCost

LIMIT_WEIGHT = 100.0  # of one scale beyond an output limit, where one scale of error costs 1
LIMIT_SLOPE = 0.1  # a little linear price on top, without which the QP converges slowly
CALM_DOWN = 2.0  # response times in which raised move weights fall back


def economic_cost(
    point: OperatingPoint,
    model: PredictionModel,
    settings: ControllerSettings,
    tracking: RootWeights,
    layout: SignalLayout,
    response: float,
) -> EconomicCost:
    weights = objectives.economic_weights(tracking, settings, response)
    cost = plan_cost(point, model, settings, weights, point.regulator(weights), layout, response)
    return EconomicCost(
        cost=replace(cost, limit_prices=objectives.limit_prices(point, settings, response)),
        prices=np.asarray(settings.input_cost) * model.scale[list(layout.manipulated)],
        always=objectives.has_spare_input(settings) or not settings.tracked.any(),
    )


def make_target_cost(point: OperatingPoint, weights: RootWeights, tuning: Tuning) -> TargetCost:
    """Each equation's imbalance is weighed by its effect on the variables."""
    n_lags, n_variables = len(point.layout.lags), len(point.layout.variables)
    effects = transfer(point.a[:n_lags, :n_lags], n_variables, tuning.response)
    return TargetCost(
        output_roots=weights.outputs,
        equation_weights=np.linalg.norm(effects, axis=0).clip(1, 1e3),
        lookahead_rates=[tuning.estimation.lookahead_rate, 1 / (LOOK_AHEAD * tuning.response)],
        interval=max(tuning.response / 2, 10),
    )


def plan_cost(
    point: OperatingPoint,
    model: PredictionModel,
    settings: ControllerSettings,
    weights: RootWeights,
    regulator: Regulator,
    layout: SignalLayout,
    response: float,
) -> Cost:
    factors = objectives.limit_factors(settings)
    if layout.ranked:  # a limit outranks the rest however careful the tuning is
        factors *= objectives.effort(point, weights, response)
    cost = Cost(
        weights=weights,
        move_suppression=_move_suppression(point, settings, weights, layout, response),
        gain=regulator.gain,
        terminal=settings.terminal_weight * regulator.cost,
        limit_weights=LIMIT_WEIGHT * factors,
        limit_prices=LIMIT_SLOPE * factors,
        tolerance=settings.tolerance,
        max_iterations=settings.max_iterations,
    )
    if settings.barrier is None:
        return cost
    (eta, rho), scale = settings.barrier, model.scale[list(layout.outputs)]
    # acados halves the squares.
    prices = np.tile(eta / rho * scale / unit_of_cost(model, settings) / 2, (layout.horizon + 1, 1))
    prices[-1] = 1e-9  # V_f has no barrier
    return replace(cost, limit_weights=1e-9, limit_prices=prices, price_decay=scale / rho)


def _move_suppression(
    point: OperatingPoint,
    settings: ControllerSettings,
    weights: RootWeights,
    layout: SignalLayout,
    response: float,
) -> move_suppression.MoveSuppression:
    """Oscillating actions cost their own weight, and at least so much in the outputs."""
    poles = np.exp(1j * move_suppression.frequencies(layout))[:, None, None] * np.eye(len(point.a))
    responses = (np.linalg.pinv(poles - point.a) @ point.b)[:, : len(layout.variables)]
    shown = weights.outputs[:, None] * responses[:, : len(layout.outputs)]
    price = weights.inputs**2 + np.linalg.eigvalsh(shown.conj().transpose(0, 2, 1) @ shown)[:, :1]
    guarded = weights.moves.any() or np.isfinite(settings.max_move).any()
    flat, decay = responses.reshape(len(responses), -1), math.exp(-1 / (CALM_DOWN * response))
    return move_suppression.MoveSuppression(
        flat.real, flat.imag, price if guarded else np.inf, decay
    )


def output_limits(
    point: OperatingPoint,
    model: PredictionModel,
    settings: ControllerSettings,
    tuning: Tuning,
    weights: RootWeights,
) -> OutputLimits:
    """A wrong parameter moves the outputs until the filter has made up for it."""
    p, variance = len(point.layout.outputs), tuning.variance
    if settings.probability is not None and len(model.covariance):
        pushes = point.derivatives.parameters(*point.arguments()).full()[:, : len(model.covariance)]
        closed_loop = point.regulator(weights).closed_loop
        effects = np.linalg.solve(np.eye(len(pushes)) - closed_loop, pushes)[:p]
        variance = variance + (effects @ model.covariance * effects).sum(axis=1)
    return OutputLimits(
        given=given_limits(model, settings),
        saturation=output_range(model, model.limits),
        quantile=[*map(NormalDist().inv_cdf, objectives.probabilities(settings))],
        variance=variance,
    )
