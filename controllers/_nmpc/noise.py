"""The estimator's noises, and the spread that they leave in the loop. Times are in samples."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from controllers._acados.routines import Memory
from controllers._nmpc import target
from controllers._nmpc.layout import Layout
from controllers._nmpc.linear import Linearisation, Regulator, filter_covariance, transfer
from controllers._nmpc.model import Array, PredictionModel
from controllers._nmpc.settings import Settings

GATE = 5.0  # standard deviations beyond which a reading surprises
NOISE_FLOOR = 1e-3  # scales; no sensor is trusted further
WANDER = 0.01  # scales by which noise may move the outputs through the disturbance's estimate
MODEL_ERROR = 0.1  # the largest share of its terms by which an equation is expected to be wrong

FAST = 3.5  # response times in which the filter finds a disturbance once it is alarmed
SLOWEST = 30.0  # and at most so many times that when it is not
SMOOTHING = 0.8  # response times over which a noisy filter's corrections reach the plan


class _Doubt(NamedTuple):
    """What an event adds to the filter's covariance, in units that `tune_estimator` derives."""

    outputs: float
    disturbance: float


# Found by search on the fuel cell and checked on the plants of tests/controllers/plants.py.
_AT_START = _Doubt(5.0, 0.2)
_SLOPES_AT_START = 0.5
_ON_ALARM = _Doubt(0.5, 1.0)  # for each fast time that it lasts
_ON_MOVE = _Doubt(0.02, 0.01)  # for each squared scale that a measured input moves


def tune_estimator(
    memory: Memory,
    layout: Layout,
    model: PredictionModel,
    settings: Settings,
    point: Linearisation,
    response: float,
) -> Array:
    """Set the filter's noises, and return its covariance for the start of a run.

    The model gives the noise of readings and equations, and the disturbance that its log had.
    Nothing tells of those to come, so their noise follows from how long the filter should take to
    find one: a little longer than the loop takes to answer when the innovations call for it, and
    otherwise as long as the noise demands.
    """
    p, n_lags, n_variables = len(layout.outputs), len(layout.lags), len(layout.variables)
    a = point.a[:n_lags, :n_lags]
    reading = np.maximum(model.measurement_std / model.scale[:p], NOISE_FLOOR) ** 2
    process = np.diag((model.process_std / model.scale[list(layout.variables)]) ** 2)
    fast = FAST * response + layout.longest_delay
    noisiest = (reading + process.diagonal()[:p]).max()
    process[:p, :p] += _equation_noise(a, _disturbance_spectrum(model, fast), 0 * process, fast)
    slow = np.clip(noisiest / WANDER**2, fast, SLOWEST * fast)
    if settings.disturbance_time is not None:
        slow, fast = settings.disturbance_time, min(fast, settings.disturbance_time)
    memory.bias_rates = np.geomspace(0.3, min(0.4 / fast, 0.1), 3)
    if not settings.estimator:  # a filter that trusts its readings wholly makes them its state
        memory.reading_variance, memory.gate = 0.0, math.inf
        memory.process_noise = process + NOISE_FLOOR**2 * np.eye(n_variables)
        return np.diag(np.arange(len(memory.estimate)) < n_variables).astype(float)

    # White noise of spectrum S hides a random walk of step variance S / T^2 for T samples.
    memory.reading_variance, memory.gate = reading, GATE
    memory.drift_noise = _equation_noise(a, reading, process, slow) / slow**2
    memory.process_noise = process
    # Without some noise on the equations, the filter would leave a resonance to ring on.
    memory.process_noise[:p, :p] += 0.1 * _equation_noise(a, reading, 0 * process, slow)
    lag = SMOOTHING * response * (1 - fast / slow)
    memory.smoothing = math.exp(-1 / lag) if lag else 0.0

    # The units of doubt: the kick to the outputs and the disturbance that noise hides for `fast`.
    white = _equation_noise(a, reading, process, fast)
    plausible = MODEL_ERROR * _equation_size(layout, point) / np.sqrt(white.diagonal() / fast)
    kick, offset = white * fast, white / fast * np.outer(*[np.minimum(plausible, 1)] * 2)
    memory.alarm_noise = _ON_ALARM.outputs * kick / fast
    memory.alarm_drift = _ON_ALARM.disturbance * offset / fast
    memory.move_noise, memory.move_drift = _ON_MOVE.outputs * kick, _ON_MOVE.disturbance * offset

    stirred = block_diag(process, np.zeros((n_lags - n_variables,) * 2))
    stirred[:p, :p] += _AT_START.outputs * kick / fast
    signals = np.array([signal for signal, _ in layout.lags])
    lags = filter_covariance(a, stirred, reading) + (signals[:, None] == signals)  # unknown levels
    slopes = [_SLOPES_AT_START * offset] * len(layout.measured)
    return block_diag(lags, _AT_START.disturbance * offset, *slopes)


def _disturbance_spectrum(model: PredictionModel, time: float) -> Array:
    """Of the model's disturbance on each output, at a frequency of ``1 / time``."""
    p, pole = len(model.output_names), model.disturbance_pole
    if model.disturbance_std is None or pole is None:
        return np.zeros(p)
    drive = (model.disturbance_std / model.scale[:p]) ** 2 * (1 - pole**2)
    return drive / np.abs(np.exp(1j / time) - pole) ** 2


def _equation_size(layout: Layout, point: Linearisation) -> Array:
    """How much each output's equation is put out of balance when the signals rest a scale away."""
    p = len(layout.outputs)
    signals = np.array([*(signal for signal, _ in layout.state), *layout.manipulated])
    imbalance = np.hstack([point.a - np.eye(len(point.a)), point.b])[:p]
    return np.linalg.norm(imbalance @ (signals[:, None] == np.array(layout.at_rest)), axis=1)


def _equation_noise(a: Array, reading: Array, process: Array, time: float) -> Array:
    """All noise at a frequency of ``1 / time``, as if it entered the outputs' equations."""
    p = len(reading)
    through = transfer(a, len(process), time)[:p]
    spectrum = np.diag(reading) + through @ process @ through.conj().T
    back = np.linalg.inv(through[:, :p])
    noise = (back @ spectrum @ back.conj().T).real
    return (noise + noise.T) / 2


def tune_margins(
    memory: Memory, layout: Layout, point: Linearisation, regulator: Regulator
) -> None:
    """Set how far the linearised closed loop lets noise and a wrong weight move the outputs."""
    p, n_lags, n_variables = len(layout.outputs), len(layout.lags), len(layout.variables)
    n, m = point.b.shape
    memory.loop_gain = np.linalg.inv(np.eye(n) - regulator.closed_loop)[:p, :n_variables]

    a = np.eye(n_lags + p)
    a[:n_lags, :n_lags], a[:p, n_lags:] = point.a[:n_lags, :n_lags], np.eye(p)
    older = np.zeros((n_lags - n_variables,) * 2)
    noise = block_diag(memory.process_noise, older, memory.drift_noise)
    before = filter_covariance(a, noise, memory.reading_variance)
    innovation = before[:p, :p] + np.diag(memory.reading_variance)
    gain = np.linalg.solve(innovation, before[:p]).T

    # An innovation moves the estimate and, through the disturbance, the target.
    aims = np.block([
        [target.REST * (np.eye(n) - point.a), -target.REST * point.b],
        [memory.output_roots[:, None] * np.eye(p, n), np.zeros((p, m))],
        [np.zeros((m, n)), target.SPARE * np.eye(m)],
    ])  # fmt: skip
    shift = np.linalg.lstsq(aims, target.REST * np.eye(len(aims), p))[0][:n]
    kick = np.eye(n, n_lags) @ gain[:n_lags] - shift @ gain[n_lags:]
    deviation = solve_discrete_lyapunov(regulator.closed_loop, kick @ innovation @ kick.T)
    memory.loop_variance = deviation.diagonal()[:p]
