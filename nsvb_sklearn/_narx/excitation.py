"""Inputs whose effect a record cannot show."""

import warnings

import numpy as np

from nsvb_sklearn._data.exceptions import DataWarning
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._models.model import Model

_JITTER = 0.001
"""An input whose spread is below this share of its level stood still."""

_DRIFT = 0.02
"""So did one below this share, if the model finds no use for it."""


def warn_unexcited(model: Model, record: Record) -> None:
    p, names = record.n_outputs, model.signals.inputs
    inputs = record.signals[~np.isnan(record.signals[:, p:]).any(axis=1), p:]
    used = {factor.signal - p for _, factors in model.dynamics.terms for factor in factors}
    faults: list[str] = []
    moving: list[int] = []
    for i, column in enumerate(inputs.T):
        low, high = column.min(), column.max()
        if low == high:
            faults.append(f"Input {names[i]!r} was never excited: it is always {low:.6g}.")
        elif column.std() < (_JITTER if i in used else _DRIFT) * abs(column.mean()):
            span = f"{(high - low) / 2:.2g} of {(high + low) / 2:.6g}"
            faults.append(f"Input {names[i]!r} was never excited: it stays within {span}.")
        else:
            twins = [j for j in moving if abs(np.corrcoef(column, inputs[:, j])[0, 1]) > 0.999]
            faults += [
                f"Input {names[i]!r} was never excited apart from {names[j]!r}: they move together."
                for j in twins[:1]
            ]
            moving.append(i)
    for fault in faults:
        warnings.warn(f"{fault} The model cannot tell its effect.", DataWarning, stacklevel=3)
