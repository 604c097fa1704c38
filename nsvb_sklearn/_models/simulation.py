"""Free runs and predictions some steps ahead, on rows of scaled signals."""

import warnings

import numpy as np

from nsvb_sklearn._arrays import Array, widen
from nsvb_sklearn._data.exceptions import DataWarning, DivergenceError
from nsvb_sklearn._models.filtering import estimate, run_filter, run_from, with_weights
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.operating_point import find_steady_state
from nsvb_sklearn._models.polynomial import kernels
from nsvb_sklearn._models.polynomial.dynamics import next_outputs

_RANGE_TOLERANCE = 0.1
"""A signal may pass its training range by this share of the range before it is reported."""


def free_run(model: Model, rows: Array, n_given: int) -> Array:
    """The outputs of all rows after the first ``n_given``, whose readings give the state."""
    start = estimate(model.dynamics, model.prior, rows[:n_given]).rows
    return run_from(model.dynamics, start, rows[n_given:], n_given)


def free_run_from_rest(model: Model, rows: Array) -> Array:
    """The outputs of all rows, after a long rest at the first inputs if the model can rest."""
    n, p = model.prior.n_rows, model.signals.n_outputs
    if not len(rows):
        return rows[:, :p]
    rest = find_steady_state(model.dynamics, rows[0, p:])
    start = np.tile(np.r_[np.zeros(p) if rest is None else rest, rows[0, p:]], (n, 1))
    return run_from(model.dynamics, start, rows)


def free_run_std(model: Model, rows: Array, n_given: int, *, noise: bool = True) -> Array:
    """The spread of `free_run` in physical units: from the start, the weights and the noises."""
    dynamics = model.dynamics
    state = with_weights(dynamics, estimate(dynamics, model.prior, rows[:n_given]))
    unread = rows[n_given:].copy()
    unread[:, : dynamics.n_outputs] = np.nan
    variances = run_filter(dynamics, state, unread, n_given).variances
    variances += noise * dynamics.measurement_std**2
    return np.sqrt(variances) * dynamics.scale[: dynamics.n_outputs]


def predict_ahead(model: Model, rows: Array, steps: int) -> Array:
    """Each row's outputs from the readings up to ``steps`` rows before it, or NaN too early."""
    dynamics, n, p = model.dynamics, model.prior.n_rows, model.signals.n_outputs
    predicted = np.full((len(rows), p), np.nan)
    if (count := len(rows) - n - steps + 1) <= 0:
        return predicted
    start = model.prior.condition(dynamics, rows[:n])
    later = run_filter(dynamics, start, rows[n : n + count - 1], n).states
    states = np.concatenate([start.rows[None, ::-1, :p][:, : later.shape[1]], later])
    latest = list(states.transpose(1, 2, 0))
    for first in range(n, n + steps):

        def past(signal: int, lag: int, first: int = first) -> Array:
            return latest[lag - 1][signal] if signal < p else rows[first - lag :][:count, signal]

        outputs = next_outputs(
            dynamics.terms, past, dynamics.weights, dynamics.hold, dynamics.limits
        )
        latest[:] = [np.array([np.broadcast_to(y, count) for y in outputs]), *latest[:-1]]
        if (lost := ~(np.abs(latest[0]) < kernels.DIVERGED).all(axis=0)).any():
            raise DivergenceError(first + int(np.argmax(lost)))
    predicted[n + steps - 1 :] = latest[0].T
    return predicted


def warn_outside(model: Model, rows: Array, outputs: Array | None = None) -> None:
    """Warn once if signals go well beyond the training range. ``outputs`` complete the rows."""
    dynamics = model.dynamics
    if outputs is not None:
        rows[len(rows) - len(outputs) :, : dynamics.n_outputs] = np.clip(outputs, *dynamics.sensor)
    low, high = widen(dynamics.seen, _RANGE_TOLERANCE) + np.array([[-1e-9], [1e-9]])
    found = []
    for signal, column in enumerate(rows.T):
        if (outside := (column < low[signal]) | (column > high[signal])).any():
            step = int(np.argmax(outside))
            seen = dynamics.seen[:, signal] * dynamics.scale[signal] + dynamics.center[signal]
            name = model.signals.names[signal]
            found.append(f"{name} leaves {seen[0]:.4g} to {seen[1]:.4g} at step {step}")
    if found:
        message = f"Outside the training range the model is a guess: {'; '.join(found)}."
        warnings.warn(message, DataWarning, stacklevel=3)
