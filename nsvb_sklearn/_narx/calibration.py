"""Error bars, checked on rows that the search has not seen.

The posterior is that of terms which were chosen for fitting well. On a short record that flatters
them, by an amount that shows only when the choice is made again on a part of the record.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._diagnostics.validation import validate
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._narx.objective import START_ROWS

_MOST_ROWS = 5_000
_EARLY = 0.7
_FACTORS = np.geomspace(1, 30, 21)
_BY_CHANCE = 1.3
"""A sound model's squared error can exceed its predicted variance by this factor."""


def overconfidence(record: Record, fit: Callable[[Record], Model]) -> float:
    """The factor on the weights' covariance that a fit of the early rows needs on the rest."""
    if len(record.signals) > _MOST_ROWS:
        return 1.0
    cut = round(_EARLY * len(record.signals))
    try:
        with warnings.catch_warnings(action="ignore"):
            model = fit(record[:cut])
        given = min(cut, max(START_ROWS, model.structure.n_init))
        later = record[cut - given :]
        once, twice = (validate(_widened(model, factor), later, given) for factor in (1, 2))
    except DivergenceError:
        return float(_FACTORS[-1])
    except ValueError:
        return 1.0  # One of the parts has no run that is long enough.
    known = np.isfinite(once.measured - once.simulated)
    squares = (once.measured - once.simulated)[known] ** 2
    variances, from_weights = once.std[known] ** 2, (twice.std**2 - once.std**2)[known]
    for factor in _FACTORS:
        expected = variances + (factor - 1) * from_weights + 1e-300
        if np.sum(squares / expected) <= _BY_CHANCE * len(squares):
            break
    return float(factor)


def _widened(model: Model, factor: float) -> Model:
    dynamics = model.dynamics
    return replace(model, dynamics=replace(dynamics, covariance=factor * dynamics.covariance))
