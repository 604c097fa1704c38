"""The records of a step, from the settings and a tuning."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from scipy.linalg import block_diag

from controllers._design import objectives, supervision
from controllers._design.linear import Regulator, transfer
from controllers._design.noise import (
    NOISE_FLOOR,
    Kalman,
    Noises,
    Pace,
    equation_noise,
    kalman,
    noises_of,
)
from controllers._design.point import Point
from controllers._design.tuning import LOOK_AHEAD, Tuning
from controllers._problem.layout import Layout
from controllers._problem.model import Array, PredictionModel, output_range
from controllers._problem.settings import Settings, reading_intervals
from controllers._step import shaking
from controllers._step.command import Outlet
from controllers._step.equations import FAR, Actuators, Model
from controllers._step.estimator import Filter
from controllers._step.problem import Cost, Weights
from controllers._step.program import Design
from controllers._step.ranking import Economy
from controllers._step.target import Aim, Limits

LIMIT_WEIGHT = 100.0  # of one scale beyond an output limit, where one scale of error costs 1
LIMIT_SLOPE = 0.1  # a little linear price on top, without which the QP converges slowly
CALM_DOWN = 2.0  # response times in which raised move weights fall back

MODEL_ERROR = 0.015  # share of its terms by which an equation's slopes are expected to be off
# Doubt that an event adds to the filter, in the units that `_filter` gives each.
AT_START, SLOPES_AT_START = 0.1, 0.5
MOVE_KICK, MOVE_DRIFT = 0.02, 0.01  # for each squared scale that a measured input moves


def model_numbers(model: PredictionModel) -> Model:
    return Model(model.parameters, model.center, model.scale)


def actuators(model: PredictionModel, settings: Settings, layout: Layout) -> Actuators:
    low, high = model.scaled(layout.manipulated, np.array([settings.u_min, settings.u_max]))
    max_move = settings.max_move / model.scale[list(layout.manipulated)]
    return Actuators(low.clip(-FAR, FAR), high.clip(-FAR, FAR), np.minimum(max_move, 2 * FAR))


def unit_of_cost(model: PredictionModel, settings: Settings) -> float:
    """Only the ratios of the weights count, and the solver does best with the largest near 1."""
    return (settings.output_weights * model.scale[: len(settings.reference)] ** 2).max()


def roots(model: PredictionModel, settings: Settings, layout: Layout) -> Weights:
    unit, u_scale = unit_of_cost(model, settings), model.scale[list(layout.manipulated)]
    return Weights(
        outputs=np.sqrt(settings.output_weights / unit) * model.scale[list(layout.outputs)],
        inputs=np.maximum(np.sqrt(settings.input_weights / unit) * u_scale, 1e-4),
        moves=np.sqrt(settings.move_weights / unit) * u_scale,
    )


def design_at(
    point: Point, model: PredictionModel, settings: Settings, tuning: Tuning, layout: Layout
) -> Design:
    steering, noises = roots(model, settings, layout), noises_of(model, layout.variables)
    weights = replace(steering, outputs=steering.outputs * settings.tracked)
    regulator = point.regulator(weights)
    quiet = kalman(point, noises.quiet, tuning.paces.quiet)
    alarmed = kalman(point, noises, tuning.paces.alarmed)
    innovation = kalman(point, noises, Pace(tuning.response, 0)).innovation
    aim = _aim(point, steering, tuning)
    design = Design(
        model=model_numbers(model),
        actuators=actuators(model, settings, layout),
        sensors=supervision.sensors(point, model, settings, tuning, noises, alarmed, innovation),
        readbacks=supervision.readbacks(model, settings, tuning, layout),
        filter=_filter(point, model, settings, tuning, noises, quiet, alarmed),
        limits=_limits(point, model, settings, tuning, steering),
        aim=aim,
        cost=_cost(point, model, settings, weights, regulator, layout, tuning.response),
        watch=supervision.watch(point, model, settings, tuning, noises, aim, innovation),
        outlet=outlet(settings),
    )
    if not layout.ranked:
        return design
    leak = objectives.leak(point, settings, layout.horizon)
    design = replace(
        design,
        aim=replace(aim, output_roots=weights.outputs, leaks=leak),
        ranks=objectives.ranks(point, model, settings, tuning.response),
    )
    if layout.priced:
        economy = _economy(point, model, settings, weights, layout, tuning.response)
        design = replace(design, economy=economy)
    if layout.n_levels:
        design = replace(design, levels=objectives.levels(point, settings, layout, tuning.response))
    return design


def _economy(
    point: Point,
    model: PredictionModel,
    settings: Settings,
    tracking: Weights,
    layout: Layout,
    response: float,
) -> Economy:
    weights = objectives.economic_weights(tracking, settings, response)
    cost = _cost(point, model, settings, weights, point.regulator(weights), layout, response)
    return Economy(
        cost=replace(cost, limit_prices=objectives.limit_prices(point, settings, response)),
        prices=np.asarray(settings.input_cost) * model.scale[list(layout.manipulated)],
        always=objectives.has_spare_input(settings) or not settings.tracked.any(),
    )


def outlet(settings: Settings) -> Outlet:
    safe_action = 0.0 if settings.safe_action is None else settings.safe_action
    return Outlet(settings.u_min, settings.u_max, safe_action)


def given_limits(model: PredictionModel, settings: Settings) -> Array:
    return output_range(model, np.array([settings.y_min, settings.y_max])).clip(-FAR, FAR)


def _aim(point: Point, weights: Weights, tuning: Tuning) -> Aim:
    """Each equation's imbalance is weighed by its effect on the variables."""
    n_lags, n_variables = len(point.layout.lags), len(point.layout.variables)
    effects = transfer(point.a[:n_lags, :n_lags], n_variables, tuning.response)
    return Aim(
        output_roots=weights.outputs,
        rest_weights=np.linalg.norm(effects, axis=0).clip(1, 1e3),
        leaks=[tuning.paces.leak, 1 / (LOOK_AHEAD * tuning.response)],
        interval=max(tuning.response / 2, 10),
    )


def _cost(
    point: Point,
    model: PredictionModel,
    settings: Settings,
    weights: Weights,
    regulator: Regulator,
    layout: Layout,
    response: float,
) -> Cost:
    factors = objectives.limit_factors(settings)
    if layout.ranked:  # a limit outranks the rest however careful the tuning is
        factors *= objectives.effort(point, weights, response)
    cost = Cost(
        weights=weights,
        shaking=_shaking(point, settings, weights, layout, response),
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


def _shaking(
    point: Point, settings: Settings, weights: Weights, layout: Layout, response: float
) -> shaking.Shaking:
    """Shaken actions cost their own weight, and at least so much in the outputs that follow."""
    poles = np.exp(1j * shaking.frequencies(layout))[:, None, None] * np.eye(len(point.a))
    responses = (np.linalg.pinv(poles - point.a) @ point.b)[:, : len(layout.variables)]
    shown = weights.outputs[:, None] * responses[:, : len(layout.outputs)]
    price = weights.inputs**2 + np.linalg.eigvalsh(shown.conj().transpose(0, 2, 1) @ shown)[:, :1]
    guarded = weights.moves.any() or np.isfinite(settings.max_move).any()
    flat, decay = responses.reshape(len(responses), -1), math.exp(-1 / (CALM_DOWN * response))
    return shaking.Shaking(flat.real, flat.imag, price if guarded else np.inf, decay)


def _limits(
    point: Point, model: PredictionModel, settings: Settings, tuning: Tuning, weights: Weights
) -> Limits:
    """A wrong parameter moves the outputs until the filter has made up for it."""
    p, variance = len(point.layout.outputs), tuning.variance
    if settings.probability is not None and len(model.covariance):
        pushes = point.derivatives.parameters(*point.arguments()).full()[:, : len(model.covariance)]
        closed_loop = point.regulator(weights).closed_loop
        effects = np.linalg.solve(np.eye(len(pushes)) - closed_loop, pushes)[:p]
        variance = variance + (effects @ model.covariance * effects).sum(axis=1)
    return Limits(
        given=given_limits(model, settings),
        saturation=output_range(model, model.limits),
        quantile=[*map(NormalDist().inv_cdf, objectives.probabilities(settings))],
        variance=variance,
    )


def _filter(
    point: Point,
    model: PredictionModel,
    settings: Settings,
    tuning: Tuning,
    noises: Noises,
    quiet: Kalman,
    alarmed: Kalman,
) -> Filter:
    layout, saturation = point.layout, output_range(model, model.limits)
    p, n_lags, n_variables = len(layout.outputs), len(layout.lags), len(layout.variables)
    if not settings.estimator:
        noise = np.pad(noises.process + NOISE_FLOOR**2, (0, n_lags + p - n_variables))
        unknown = np.arange(layout.sizes["estimate"]) < n_variables
        return Filter(noise=np.diag(noise), prior=np.diag(unknown), saturation=saturation)

    # The doubt of a slope is that of an alarmed disturbance, unless noise makes that implausible.
    time = tuning.response
    white = equation_noise(point, noises, time)
    plausible = MODEL_ERROR * _equation_size(point) / np.sqrt(white.diagonal() / time)
    offset = alarmed.covariance[n_lags:, n_lags:] * np.outer(*[np.minimum(plausible, 1)] * 2)
    signals = np.array([signal for signal, _ in layout.lags])
    prior = AT_START * alarmed.covariance
    prior[:n_lags, :n_lags] += signals[:, None] == signals  # the levels are unknown
    return Filter(
        noise=quiet.noise
        + np.diag(np.pad(_slow_drift(point, settings, tuning, noises), (n_lags, 0))),
        alarm_noise=alarmed.noise,
        alarm_covariance=alarmed.covariance,
        move_noise=MOVE_KICK * white * time,
        move_drift=MOVE_DRIFT * offset,
        prior=block_diag(prior, *[SLOPES_AT_START * offset] * len(layout.measured)),
        smoothing=tuning.paces.smoothing,
        saturation=saturation,
    )


def _slow_drift(point: Point, settings: Settings, tuning: Tuning, noises: Noises) -> Array:
    """No alarm can hasten the filter for an output that is seldom read, so it is always as quick as
    under one. That is up to three quarters of an error for each reading."""
    intervals, drift = reading_intervals(settings), np.zeros(len(noises.reading))
    for j in np.flatnonzero(supervision.seldom_read(settings, tuning)):
        time = max(tuning.paces.alarmed.time, intervals[j] / 1.5)
        drift[j] = equation_noise(point, noises.quiet, time)[j, j] * intervals[j] / time**2
    return drift


def _equation_size(point: Point) -> Array:
    """How much each output's equation is put out of balance when the signals rest a scale away."""
    layout = point.layout
    signals = np.array([*(signal for signal, _ in layout.state), *layout.manipulated])
    imbalance = np.hstack([point.a - np.eye(len(point.a)), point.b])[: len(layout.outputs)]
    return np.linalg.norm(imbalance @ (signals[:, None] == np.array(layout.at_rest)), axis=1)
