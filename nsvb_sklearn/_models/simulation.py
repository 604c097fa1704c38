"""Free runs and predictions some steps ahead, on rows of scaled signals."""

import warnings

import numpy as np

from nsvb_sklearn._arrays import Array, widen
from nsvb_sklearn._data.exceptions import DataWarning, DivergenceError, Message
from nsvb_sklearn._models import kernels
from nsvb_sklearn._models.filtering import estimate, free_run_variances, run_filter, run_from
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.offset import start_of_run
from nsvb_sklearn._models.operating_point import find_steady_state, standing

_RANGE_TOLERANCE = 0.1
"""A signal may pass its training range by this share of the range before it is reported."""


def free_run(model: Model, rows: Array, n_given: int) -> Array:
    """The outputs of all rows after the first ``n_given``, whose readings give the state."""
    state, offset, _ = start_of_run(model, rows[:n_given])
    outputs = run_from(model.dynamics, state, rows[n_given:], n_given)
    return outputs + offset if offset.any() else outputs


def free_run_from_rest(model: Model, rows: Array) -> Array:
    """The outputs of all rows, after a long rest at the first inputs if the model can rest."""
    p = model.signals.n_outputs
    if not len(rows):
        return rows[:, :p]
    dynamics, inputs = model.dynamics, rows[0, p:]
    if (rest := find_steady_state(dynamics, inputs)) is None:
        rest = dynamics.resting(np.r_[np.zeros(p), inputs])
    return run_from(dynamics, standing(dynamics, rest, inputs), rows)


def free_run_std(model: Model, rows: Array, n_given: int, *, noise: bool = True) -> Array:
    """The spread of `free_run` in physical units: from start, weights, noises and misfit.

    The first rows may leave an offset open. One that they show may not last, so its square counts.
    """
    dynamics = model.dynamics
    state, offset, of_offset = start_of_run(model, rows[:n_given])
    variances = free_run_variances(dynamics, state, rows[n_given:], n_given) + of_offset
    variances += dynamics.misfit_std**2 + offset**2 + noise * dynamics.measurement_std**2
    return np.sqrt(variances) * dynamics.scale[: dynamics.n_outputs]


def predict_ahead(model: Model, rows: Array, steps: int) -> Array:
    """Each row's outputs from the readings up to ``steps`` rows before it, or NaN too early."""
    dynamics, n, p = model.dynamics, model.prior.n_rows, model.signals.n_outputs
    predicted = np.full((len(rows), p), np.nan)
    if (count := len(rows) - n - steps + 1) <= 0:
        return predicted
    start = estimate(dynamics, model.prior, rows[:n])
    later = run_filter(dynamics, start, rows[n : n + count - 1], n).states
    states = np.vstack([start.mean, later])
    buffer = np.ascontiguousarray(np.vstack([start.rows, rows[n:]]))
    lost = kernels.look_ahead(dynamics.system, dynamics.weights, buffer, n, steps, states)
    if lost >= 0:
        raise DivergenceError(lost)
    predicted[n + steps - 1 :] = states[:, :p] + dynamics.disturbance_pole**steps * states[:, -p:]
    return predicted


def warn_outside(model: Model, rows: Array, outputs: Array | None = None) -> None:
    """Warn once if signals go well beyond the training range. ``outputs`` complete the rows."""
    dynamics = model.dynamics
    if outputs is not None:
        place = rows[len(rows) - len(outputs) :, : dynamics.n_outputs]
        np.clip(outputs, *dynamics.sensor, out=place)
    low, high = widen(dynamics.seen, _RANGE_TOLERANCE) + np.array([[-1e-9], [1e-9]])
    found = []
    for signal, column in enumerate(rows.T):
        if (outside := (column < low[signal]) | (column > high[signal])).any():
            step = int(np.argmax(outside))
            seen = dynamics.seen[:, signal] * dynamics.scale[signal] + dynamics.center[signal]
            name = model.signals.names[signal]
            found += ["; ", f"{name} leaves {seen[0]:.4g} to {seen[1]:.4g} "]
            found.append(Message.rows("at step", [[step]]))
    if found:
        message = Message("Outside the training range the model is a guess: ", *found[1:], ".")
        warnings.warn(message, DataWarning, stacklevel=3)
