"""The one interface between the controller and a prediction model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Past = Callable[[int, int], Any]
Formula = Callable[[Past, Any], Sequence[Any]]


@dataclass(frozen=True, eq=False)
class PredictionModel:
    """Difference equations with their noise, in physical units.

    Signals are numbered: ``p`` outputs, the inputs, then ``h`` hidden signals that no sensor reads.

    Attributes
    ----------
    equations : callable
        ``equations(past, parameters)`` gives the outputs and then the hidden signals at time
        ``k``, where ``past(signal, lag)`` is a signal at time ``k - lag`` and ``lag >= 1``. It is
        called with CasADi symbols, and must hash and pickle. Equal equations share a build.
    output_names, input_names : tuple of str
    center, scale : ndarray, one entry for each signal
        Its usual value and its usual spread. The default weights follow from the spread.
    measurement_std : ndarray of shape (p,)
    process_std : ndarray of shape (p + h,)
        White noise on the readings and on the equations.
    parameters : ndarray
        Numbers that can change with no rebuild.
    covariance : ndarray of shape (m, m)
        The uncertainty of the first ``m`` parameters.
    limits, sensor : ndarray of shape (2, p), optional
        The range at which the outputs themselves saturate, and that of their readings.
    n_init : int
        The rows of history that the model declares.
    disturbance_std, disturbance_pole : ndarray of shape (p,), optional
        The spread of a first-order disturbance on each output, and what a sample leaves of it.
    seen : ndarray of shape (2, p), optional
        The range of the outputs in the data that the model was fitted to.
    misfit_std : ndarray of shape (p,), optional
        Of the errors that neither the parameters' covariance nor the noises account for.
    sample_time : float, optional
        In seconds.
    measured : tuple of int
        The inputs that nobody can move, from 0.
    gains : ndarray of shape (2, p, inputs), optional
        The known range of each steady gain, or of its slope where an output is ``integrating``.
    integrating : tuple of int
    verdict : tuple of str, optional
        The grade that its fit gave it, and then the reasons and the advice.
    reading_interval : ndarray of shape (p,), optional
        The samples from one reading of each output to the next.
    """

    equations: Formula
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    center: Array
    scale: Array
    measurement_std: Array
    process_std: Array
    parameters: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))
    limits: Array | None = None
    sensor: Array | None = None
    n_init: int = 1
    disturbance_std: Array | None = None
    disturbance_pole: Array | None = None
    seen: Array | None = None
    misfit_std: Array | None = None
    sample_time: float | None = None
    measured: tuple[int, ...] = ()
    gains: Array | None = None
    integrating: tuple[int, ...] = ()
    verdict: tuple[str, ...] | None = None
    reading_interval: Array | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.output_names + self.input_names

    def scaled(self, signals: Sequence[int], values: Array) -> Array:
        return (values - self.center[list(signals)]) / self.scale[list(signals)]

    def physical(self, signals: Sequence[int], values: Array) -> Array:
        return self.center[list(signals)] + self.scale[list(signals)] * values


def output_range(model: PredictionModel, bounds: Array | None) -> Array:
    """Lows over highs, in scales."""
    p = len(model.output_names)
    return unlimited(p) if bounds is None else model.scaled(range(p), bounds)


def unlimited(n_signals: int) -> Array:
    return np.repeat([[-np.inf], [np.inf]], n_signals, axis=1)
