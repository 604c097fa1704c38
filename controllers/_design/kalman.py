"""The steady Kalman filter for a time constant, in which it finds a disturbance.

The model gives the noise of readings and equations. Nothing tells of the disturbances to come, so
theirs is set to stand out from all that noise at the frequency of that time constant.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from controllers._design.operating_point import OperatingPoint
from controllers._design.riccati import filter_covariance, transfer
from controllers._problem.model import Array, PredictionModel

NOISE_FLOOR = 1e-3  # scales; no sensor is trusted further


class FilterTuning(NamedTuple):
    """``time_constant`` is in samples. ``process_noise`` is the variance of the white noise that is
    assumed in the outputs' equations, as a multiple of the model's own noise."""

    time_constant: float
    process_noise: float


class NoiseVariances(NamedTuple):
    """The model's own, as variances in scales."""

    reading: Array
    process: Array
    disturbance: Array  # of the white noise that drives a first-order disturbance on each output
    pole: Array

    @property
    def at_rest(self) -> "NoiseVariances":
        """Of a plant near rest. The rest of a log's noise is mostly the model's error on large
        moves, to which the filter adapts."""
        return self._replace(process=0 * self.process, disturbance=0 * self.disturbance)


class SteadyKalman(NamedTuple):
    """A steady filter on the lags and the disturbances' constants."""

    noise: Array
    covariance: Array  # before a reading
    gain: Array
    innovation: Array  # its variance


def noises_of(model: PredictionModel, variables: tuple[int, ...]) -> NoiseVariances:
    p = len(model.output_names)
    spread, pole = (
        np.zeros(p) if part is None else part
        for part in (model.disturbance_std, model.disturbance_pole)
    )
    return NoiseVariances(
        reading=np.maximum(model.measurement_std / model.scale[:p], NOISE_FLOOR) ** 2,
        process=(model.process_std / model.scale[list(variables)]) ** 2,
        disturbance=(spread / model.scale[:p]) ** 2 * (1 - pole**2),
        pole=pole,
    )


def wander(model: PredictionModel) -> Array:
    """The variance by which each output strayed from the model in its own log, noise aside."""
    spreads = [std for std in (model.disturbance_std, model.misfit_std) if std is not None]
    return np.square(spreads).sum(axis=0) / model.scale[: len(model.output_names)] ** 2


def kalman(
    point: OperatingPoint, noises: NoiseVariances, filter_tuning: FilterTuning
) -> SteadyKalman:
    p, n_lags = len(noises.reading), len(point.layout.lags)
    a = block_diag(point.a[:n_lags, :n_lags], np.eye(p))
    a[:p, n_lags:] = np.eye(p)
    # White noise of spectrum S hides a random walk of step variance S / T^2 for T samples.
    white = equation_noise(point, noises, filter_tuning.time_constant)
    noise = np.diag(np.pad(noises.process, (0, len(a) - len(noises.process))))
    noise[:p, :p] += filter_tuning.process_noise * white
    noise[n_lags:, n_lags:] = white / filter_tuning.time_constant**2
    covariance = filter_covariance(a, noise, noises.reading)
    innovation = covariance[:p, :p] + np.diag(noises.reading)
    gain = np.linalg.solve(innovation, covariance[:p]).T.astype(np.float64)
    return SteadyKalman(noise, covariance, gain, innovation.diagonal())


def equation_noise(point: OperatingPoint, noises: NoiseVariances, time: float) -> Array:
    """All white noise at a frequency of ``1 / time``, as if it entered the outputs' equations."""
    p, n_lags = len(noises.reading), len(point.layout.lags)
    through = transfer(point.a[:n_lags, :n_lags], len(noises.process), time)[:p]
    spectrum = np.diag(noises.reading) + through * noises.process @ through.conj().T
    back = np.linalg.inv(through[:, :p])
    noise = (back @ spectrum @ back.conj().T).real
    return (noise + noise.T) / 2
