"""The estimator's noises, and the spread that they leave in the loop. Times are in samples."""

import math

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from controllers._acados.routines import Memory
from controllers._nmpc import target
from controllers._nmpc.layout import Layout
from controllers._nmpc.linear import Linearisation, Regulator, filter_covariance, transfer
from controllers._nmpc.model import Array, PredictionModel
from controllers._nmpc.settings import Settings

NOISE_FLOOR = 1e-3  # scales; no sensor is trusted further
WANDER = 0.01  # scales by which noise may move the outputs through the disturbance's estimate
FAST = 2.0
FLOOR = 0.1
JUMP = 0.01
PRIOR = 0.2
SLOPE = 0.5
SMOOTH = 0.5
START = 5.0
WATCH = 0.7
SIZE = 0.1
AP = 0.5
AD = 1.0
JP = 0.02
SLOWEST = 30


def tune_estimator(
    memory: Memory,
    layout: Layout,
    model: PredictionModel,
    settings: Settings,
    point: Linearisation,
    response: float,
) -> Array:
    """Set the filter's noises, and return its covariance for the start of a run.

    The model gives the noise of readings and equations. Nothing gives that of the disturbance, so
    it follows from how long the filter should take to find one: a little longer than the loop
    takes to answer when the innovations call for it, and otherwise as long as the noise demands.
    """
    p, n_lags, n_variables = len(layout.outputs), len(layout.lags), len(layout.variables)
    a = point.a[:n_lags, :n_lags]
    reading = np.maximum(model.measurement_std / model.scale[:p], NOISE_FLOOR) ** 2
    process = np.diag((model.process_std / model.scale[list(layout.variables)]) ** 2)
    fast = FAST * response + layout.longest_delay
    slow = float(
        np.clip((reading + process.diagonal()[:p]).max() / WANDER**2, fast, SLOWEST * fast)
    )
    if settings.disturbance_time is not None:
        slow, fast = settings.disturbance_time, min(fast, settings.disturbance_time)

    memory.bias_rates = 0.3, 0.3 / math.sqrt(WATCH * fast), 0.3 / (WATCH * fast)
    if not settings.estimator:
        memory.reading_variance, memory.gate = 0.0, math.inf
        memory.process_noise = process + NOISE_FLOOR**2 * np.eye(n_variables)
        return np.diag(np.arange(len(memory.estimate)) < n_variables).astype(float)

    # White noise of spectrum S hides a random walk of step variance S / T^2 for T samples.
    hidden_slow, hidden_fast = (_equation_noise(a, reading, process, time) for time in (slow, fast))
    unsure = hidden_fast / fast  # the variance of a disturbance that takes `fast` samples to find
    shrink = np.minimum(1, SIZE * _equation_size(layout, point) / np.sqrt(unsure.diagonal()))
    unsure *= np.outer(shrink, shrink)
    memory.reading_variance, memory.gate = reading, 5.0
    memory.process_noise = process
    # Without some noise on the equations, the filter would leave a resonance to ring on.
    memory.process_noise[:p, :p] += FLOOR * _equation_noise(a, reading, 0 * process, slow)
    memory.drift_noise = hidden_slow / slow**2
    memory.alarm_noise, memory.alarm_drift = AP * hidden_fast, AD * unsure / fast
    memory.move_noise, memory.move_drift = JP * fast * hidden_fast, JUMP * unsure
    memory.smoothing = math.exp(-1 / (SMOOTH * response * (1 - fast / slow) + 1e-9))

    stirred = block_diag(START * hidden_fast, np.zeros((n_lags - p, n_lags - p)))
    stirred[:n_variables, :n_variables] += process
    signals = np.array([signal for signal, _ in layout.lags])
    lags = filter_covariance(a, stirred, reading) + (signals[:, None] == signals)  # unknown levels
    return block_diag(lags, PRIOR * unsure, *[SLOPE * unsure] * len(layout.measured))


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
