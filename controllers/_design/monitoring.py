"""The structs with which a step screens what it reads, and assesses the result."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controllers._design import objectives
from controllers._design.kalman import NoiseVariances, SteadyKalman, wander
from controllers._design.operating_point import OperatingPoint
from controllers._design.tuner import Tuning
from controllers._problem.layout import SignalLayout
from controllers._problem.model import Array, PredictionModel, output_range
from controllers._problem.settings import (
    ABSURD,
    WILD,
    ControllerSettings,
    reading_intervals,
    strokes,
    valid_ranges,
)
from controllers._step.fault_detection import FaultDetector
from controllers._step.performance import PerformanceSpec
from controllers._step.readbacks import ReadbackSpec
from controllers._step.readings import LEAP, N_MEANS, SensorSpec
from controllers._step.steady_state import TargetCost

GATE = 5.0  # standard deviations beyond which a reading is an outlier
THRESHOLD = 3.5  # standard errors beyond which a running mean makes the filter adapt
SLOWEST = 2.5  # response times that the slowest of those means spans
READBACK_LAG = 0.5  # response times, up to which it is ordinary
RESIDUE = 0.02  # scales of noise that are left in the mean by which the result is judged
SELDOM = 0.5  # response times between two readings, beyond which each must count at once
READINGS_TO_SETTLE = 5


def seldom_read(settings: ControllerSettings, tuning: Tuning) -> NDArray[np.bool_]:
    return reading_intervals(settings) > max(SELDOM * tuning.response, 1)


def sensors(
    point: OperatingPoint,
    model: PredictionModel,
    settings: ControllerSettings,
    tuning: Tuning,
    noises: NoiseVariances,
    fast: SteadyKalman,
    innovation: Array,
) -> SensorSpec:
    """``innovation`` is the variance that the innovations have under the model's own noise."""
    layout = point.layout
    p, time = len(layout.outputs), tuning.estimation.fast.time_constant
    rates = np.geomspace(1, 1 / max(SLOWEST * tuning.response, 20), N_MEANS)
    valid = _valid(model, settings, layout.observed)
    # An input may step to anywhere in a range that was given, and one with no effect does no harm.
    read = np.isin(layout.observed, [*layout.outputs, *(signal for signal, _ in layout.read)])
    free = (np.abs(valid) < ABSURD).all(axis=0) | ~read
    screen = SensorSpec(
        valid=valid,
        first_reach=np.where(free, ABSURD, WILD),
        reach=np.where(free & np.isin(layout.observed, layout.measured), ABSURD, LEAP),
        patience=settings.patience,
        interval=np.append(reading_intervals(settings), np.ones(len(layout.measured))),
        span=output_range(model, model.sensor),
        rates=rates,
    )
    if not settings.estimator:  # a filter that trusts its readings wholly makes them its state
        return replace(screen, gate=math.inf, full_adaptation=math.inf)
    # What a load of one scale shows within the time of each running mean, and what noise does.
    sizes = np.maximum.accumulate(point.step_sizes)
    delays = (sizes > 0).argmax(axis=0)
    times = np.minimum(delays + np.round(1 / rates).astype(int)[:, None] - 1, len(sizes) - 1)
    shown = np.take_along_axis(sizes, times, axis=0)
    shown[:, sizes[-1] == 0] = 1
    chance = np.outer(rates / (2 - rates), innovation)
    seldom = seldom_read(settings, tuning)
    # A quick filter expects huge disturbances, and ordinary ones must be enough to call it up.
    # But a slow pole that a zero cancels turns a disturbance into a ramp, and haste into a swing.
    full = fast.covariance.diagonal()[:p]
    if not point.has_zero_near_rest(tuning.response):
        full = np.minimum(full, innovation)
    return replace(
        screen,
        variance=noises.reading,
        gate=GATE,
        leeway=np.where(seldom, LEAP, shown[0]),
        threshold=THRESHOLD * np.sqrt(1 + chance / (shown / 2) ** 2),
        full_adaptation=np.where(seldom, math.inf, full),
        adaptation_decay=math.exp(-1 / time),
    )


def readbacks(
    model: PredictionModel, settings: ControllerSettings, tuning: Tuning, layout: SignalLayout
) -> ReadbackSpec:
    """Bounds that are narrower than the log's moves do not make a readback more exact."""
    stroke = strokes(model, settings) / model.scale[list(layout.manipulated)]
    return ReadbackSpec(
        valid=_valid(model, settings, layout.manipulated),
        stroke=np.maximum(stroke, 2),
        rate=1 / (2 + READBACK_LAG * tuning.response),
        patience=settings.patience,
    )


def detector(
    point: OperatingPoint,
    model: PredictionModel,
    settings: ControllerSettings,
    tuning: Tuning,
    noises: NoiseVariances,
    target_cost: TargetCost,
    innovation: Array,
) -> FaultDetector:
    p, n = len(point.layout.outputs), len(point.layout.state)
    intervals = reading_intervals(settings)
    averaged = np.minimum(noises.reading / RESIDUE**2, tuning.response / intervals)
    spec = PerformanceSpec(
        tracked=settings.tracked,
        rate=2 / (1 + np.maximum(averaged, 1)),
        # However little patience there is with a sensor, an output needs its time.
        settling=max(settings.patience or 0, tuning.patience, READINGS_TO_SETTLE * intervals.max()),
        ripple=objectives.ripple(point, model, settings),
    )
    return FaultDetector(
        spec=spec,
        patience=settings.patience,
        compensation=point.target_map(target_cost, tuning.estimation.lookahead_rate)[n:, n : n + p],
        innovation_variance=innovation + wander(model),
        has_safe_action=settings.safe_action is not None,
        rank=objectives.ranks_of(settings),
    )


def _valid(model: PredictionModel, settings: ControllerSettings, signals: tuple[int, ...]) -> Array:
    ranges = valid_ranges(model, settings)[:, list(signals)]
    return model.scaled(signals, ranges).clip(-ABSURD, ABSURD)
