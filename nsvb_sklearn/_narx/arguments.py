"""Users' signals, checked against a fitted model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.record import Record, column_names, read_record, read_signals
from nsvb_sklearn._models.model import Model


def _check_columns(name: str, values: Any, width: int, expected: int, names: Any) -> None:
    given = column_names(values)
    if names and given and given != names:
        raise ValueError(f"The columns of {name} are {given}, but the model's are {names}.")
    if width != expected:
        raise ValueError(f"{name} has {width} columns, but the model was fitted with {expected}.")


def read_inputs(model: Model, u: ArrayLike) -> Array:
    """Inputs for a free run, which cannot pass a missing value."""
    inputs, signals = read_signals("u", u), model.signals
    _check_columns("u", u, inputs.shape[1], signals.n_inputs, signals.given_inputs)
    if np.isnan(inputs).any():
        row = np.argwhere(np.isnan(inputs))[0, 0]
        raise ValueError(f"u is NaN in row {row}. Simulate the rows on each side of a gap apart.")
    return inputs


def read_start(model: Model, y_init: Any, n_rows: int) -> Array:
    """The outputs that start a free run of ``n_rows`` rows."""
    signals, needed = model.signals, model.structure.n_init
    one_row = np.ndim(y_init) == 0 or (np.shape(y_init) == (signals.n_outputs,))
    outputs = read_signals("y_init", np.reshape(y_init, (1, -1)) if one_row else y_init)
    if len(outputs) < needed:
        raise ValueError(f"y_init has {len(outputs)} rows, but this model needs at least {needed}.")
    _check_columns("y_init", y_init, outputs.shape[1], signals.n_outputs, signals.given_outputs)
    if len(outputs) > n_rows:
        raise ValueError(f"y_init has {len(outputs)} rows, more than the {n_rows} of u.")
    if (unread := np.isnan(outputs).all(axis=0)).any():
        raise ValueError(f"y_init has no reading of {signals.outputs[np.argmax(unread)]!r}.")
    return outputs


def read_point(name: str, values: Any, names: list[str]) -> Array:
    """One value for each signal, in order or by name."""
    if hasattr(values, "keys") and all(isinstance(key, str) for key in values.keys()):  # noqa: SIM118
        if sorted(values.keys()) != sorted(names):
            raise ValueError(f"{name} names {list(values.keys())}, but the model has {names}.")
        values = [values[key] for key in names]
    point = read_signals(name, np.ravel(values)).ravel()
    if len(point) != len(names) or np.isnan(point).any():
        raise ValueError(f"{name} must have one number for each of {names}; got {values!r}.")
    return point


def read_matching(model: Model, u: ArrayLike, y: ArrayLike, groups: ArrayLike | None) -> Record:
    record, signals = read_record(u, y, groups), model.signals
    _check_columns("u", u, record.n_inputs, signals.n_inputs, signals.given_inputs)
    _check_columns("y", y, record.n_outputs, signals.n_outputs, signals.given_outputs)
    return record
