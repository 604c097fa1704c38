"""The model that the test is run for. A fit may take many samples, so it can run elsewhere."""

import warnings
from copy import deepcopy
from typing import NamedTuple

import pandas as pd
from sklearn.base import clone

from controllers._problem.families import Fitted
from nsvb_sklearn import NARX, DivergenceError

GRADES = "fit for control", "doubtful", "not fit for control"
_UPDATED = 0.6  # the share of the rows that update an earlier model, which the rest then test


class Outcome(NamedTuple):
    """A model with the rank of its verdict, or else why there is none."""

    model: Fitted | None
    failure: str = ""
    rank: int = len(GRADES)

    @classmethod
    def of(cls, model: Fitted) -> "Outcome":
        return cls(model, "", GRADES.index(model.verdict_.grade))

    @property
    def is_curved(self) -> bool:
        return getattr(self.model, "degree_", 1) > 1 or bool(getattr(self.model, "n_curves_", 0))


def fit(
    u: pd.DataFrame,
    y: pd.DataFrame,
    measured: list[str],
    sample_time: float | None,
    earlier: Fitted | None,
) -> Outcome:
    """A new model, or the ``earlier`` one brought up to date if that has the better verdict."""
    model = clone(earlier) if earlier else NARX()
    model.set_params(measured=measured or None, sample_time=sample_time, progress=False)
    with warnings.catch_warnings(action="ignore"):  # The verdict holds what they say.
        try:
            outcome = Outcome.of(model.fit(u, y))
        except (ValueError, DivergenceError) as error:
            outcome = Outcome(None, str(error))
        if outcome.rank and earlier:
            return min(outcome, _updated(earlier, u, y), key=lambda each: each.rank)
    return outcome


def _updated(earlier: Fitted, u: pd.DataFrame, y: pd.DataFrame) -> Outcome:
    model, n = deepcopy(earlier), round(_UPDATED * len(u))
    try:
        model.partial_fit(u[:n], y[:n], new_run=True).validate(u[n:], y[n:], for_verdict=True)
    except (ValueError, DivergenceError) as error:
        return Outcome(None, str(error))
    return Outcome.of(model)
