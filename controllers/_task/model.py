"""The one interface between the controller and a prediction model, and its form for NARX."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from nsvb_sklearn import NARX, Term, next_outputs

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

    @property
    def names(self) -> tuple[str, ...]:
        return self.output_names + self.input_names

    def scaled(self, signals: Sequence[int], values: Array) -> Array:
        return (values - self.center[list(signals)]) / self.scale[list(signals)]

    def physical(self, signals: Sequence[int], values: Array) -> Array:
        return self.center[list(signals)] + self.scale[list(signals)] * values


@dataclass(frozen=True)
class _Polynomial:
    """A table of terms whose parameters are the weights, then `center`, `scale` and `hold`."""

    terms: tuple[Term, ...]
    n_outputs: int
    n_signals: int

    def __call__(self, past: Past, parameters: Any) -> list[Any]:
        ends = np.cumsum([0, len(self.terms), self.n_signals, self.n_signals]).tolist()
        weights, center, scale, hold = (parameters[a:b] for a, b in pairwise([*ends, None]))
        scaled = next_outputs(
            self.terms,
            lambda signal, lag: (past(signal, lag) - center[signal]) / scale[signal],
            weights,
            hold=hold.reshape((-1, 2)).T,
            # The estimator applies the limits. In a plan they would hide the way back from one.
            limits=unlimited(self.n_outputs),
            clip=_clip_symbol,
        )
        return [center[j] + scale[j] * value for j, value in enumerate(scaled)]


def _clip_symbol(value: Any, low: Any, high: Any) -> Any:
    return value if isinstance(low, float) else value.fmax(low).fmin(high)


def unlimited(n_signals: int) -> Array:
    return np.repeat([[-np.inf], [np.inf]], n_signals, axis=1)


def as_prediction_model(
    model: NARX | PredictionModel, running: PredictionModel | None = None
) -> PredictionModel:
    """A snapshot of ``model`` that keeps, at weight zero, the terms of the ``running`` one."""
    if isinstance(model, PredictionModel):
        return model
    if not isinstance(model, NARX):
        raise TypeError(f"model must be a fitted nsvb_sklearn.NARX, got {type(model).__name__}.")
    check_is_fitted(model)
    if model.feedthrough:
        raise ValueError(
            "The model has feedthrough=True, but an action cannot change the reading that it "
            "answers. Fit the model with feedthrough=False."
        )
    dynamics = model.dynamics_
    built = running.equations if running else None
    terms = sorted({*dynamics.terms, *(built.terms if isinstance(built, _Polynomial) else ())})
    places = [terms.index(term) for term in dynamics.terms]
    weights, covariance = np.zeros(len(terms)), np.zeros((len(terms), len(terms)))
    weights[places], covariance[np.ix_(places, places)] = dynamics.weights, dynamics.covariance
    if not (np.isfinite(weights).all() and np.isfinite(covariance).all()):
        raise ValueError("The model's weights or their covariance are not finite.")

    p = dynamics.n_outputs
    center, scale = dynamics.center.copy(), dynamics.scale.copy()
    return PredictionModel(
        equations=_Polynomial(tuple(terms), p, len(center)),
        output_names=tuple(model.output_names_),
        input_names=tuple(model.input_names_),
        center=center,
        scale=scale,
        measurement_std=scale[:p] * dynamics.measurement_std,
        process_std=scale[:p] * dynamics.process_std,
        parameters=np.concatenate([weights, center, scale, *dynamics.hold]),
        covariance=covariance,
        limits=center[:p] + scale[:p] * dynamics.limits,
        sensor=center[:p] + scale[:p] * dynamics.sensor,
        n_init=model.n_init_,
        disturbance_std=scale[:p] * dynamics.disturbance_std,
        disturbance_pole=dynamics.disturbance_pole.copy(),
        seen=center[:p] + scale[:p] * dynamics.seen[:, :p],
        misfit_std=scale[:p] * dynamics.misfit_std,
        sample_time=model.sample_time,
    )
