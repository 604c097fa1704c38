"""The covariances with which a step's Kalman filter starts, runs and adapts."""

import numpy as np
from scipy.linalg import block_diag

from controllers._design import monitoring
from controllers._design.kalman import NOISE_FLOOR, NoiseVariances, SteadyKalman, equation_noise
from controllers._design.operating_point import OperatingPoint
from controllers._design.tuner import Tuning
from controllers._problem.model import Array, PredictionModel, output_range
from controllers._problem.settings import ControllerSettings, reading_intervals
from controllers._step.estimator import Filter

MODEL_ERROR = 0.015  # share of its terms by which an equation's slopes are expected to be off
# Covariance that an event adds to the filter, in the units that `make_filter` gives each.
AT_START, SLOPES_AT_START = 0.1, 0.5
MOVE_NOISE, MOVE_DRIFT = 0.02, 0.01  # for each squared scale that a measured input moves


def make_filter(
    point: OperatingPoint,
    model: PredictionModel,
    settings: ControllerSettings,
    tuning: Tuning,
    noises: NoiseVariances,
    slow: SteadyKalman,
    fast: SteadyKalman,
) -> Filter:
    layout, saturation = point.layout, output_range(model, model.limits)
    p, n_lags, n_variables = len(layout.outputs), len(layout.lags), len(layout.variables)
    if not settings.estimator:
        noise = np.pad(noises.process + NOISE_FLOOR**2, (0, n_lags + p - n_variables))
        unknown = np.arange(layout.sizes["estimate"]) < n_variables
        return Filter(noise=np.diag(noise), prior=np.diag(unknown), saturation=saturation)

    # A slope is as uncertain as the fast filter's disturbance, unless noise makes that implausible.
    time = tuning.response
    white = equation_noise(point, noises, time)
    plausible = MODEL_ERROR * _equation_size(point) / np.sqrt(white.diagonal() / time)
    offset = fast.covariance[n_lags:, n_lags:] * np.outer(*[np.minimum(plausible, 1)] * 2)
    signals = np.array([signal for signal, _ in layout.lags])
    prior = AT_START * fast.covariance
    prior[:n_lags, :n_lags] += signals[:, None] == signals  # the levels are unknown
    return Filter(
        noise=slow.noise
        + np.diag(np.pad(_slow_drift(point, settings, tuning, noises), (n_lags, 0))),
        fast_noise=fast.noise,
        fast_covariance=fast.covariance,
        move_noise=MOVE_NOISE * white * time,
        move_drift=MOVE_DRIFT * offset,
        prior=block_diag(prior, *[SLOPES_AT_START * offset] * len(layout.measured)),
        smoothing=tuning.estimation.smoothing,
        saturation=saturation,
    )


def _slow_drift(
    point: OperatingPoint, settings: ControllerSettings, tuning: Tuning, noises: NoiseVariances
) -> Array:
    """The filter cannot adapt in time to an output that is seldom read, so it is always the fast
    one there. That is up to three quarters of an error for each reading."""
    intervals, drift = reading_intervals(settings), np.zeros(len(noises.reading))
    for j in np.flatnonzero(monitoring.seldom_read(settings, tuning)):
        time = max(tuning.estimation.fast.time_constant, intervals[j] / 1.5)
        drift[j] = equation_noise(point, noises.at_rest, time)[j, j] * intervals[j] / time**2
    return drift


def _equation_size(point: OperatingPoint) -> Array:
    """How much each output's equation is put out of balance when the signals rest a scale away."""
    layout = point.layout
    signals = np.array([*(signal for signal, _ in layout.state), *layout.manipulated])
    imbalance = np.hstack([point.a - np.eye(len(point.a)), point.b])[: len(layout.outputs)]
    return np.linalg.norm(imbalance @ (signals[:, None] == np.array(layout.at_rest)), axis=1)
