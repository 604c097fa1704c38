"""The choice between families, by the guard's own measure."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.held_back import hold_back
from nsvb_sklearn._estimation.trial import LEAST_VARIANCE
from nsvb_sklearn._search.conclusion import Found
from nsvb_sklearn._search.extrapolation import overall
from nsvb_sklearn._search.guard import WIDE_TOLERANCE, Choice

_MOST_DOUBT = 25.0
"""The new inputs may be such as the plant can never meet, so they raise a risk by no more."""


def compare(found: Mapping[str, Found]) -> pd.DataFrame:
    """A row for each family. Of those whose risk is near the least, the likeliest is chosen."""
    horizons = [c.problem.horizon for each in found.values() for c in each.choices]
    horizon = min(filter(None, horizons), default=None)
    rows = {}
    for name, (model, choices) in found.items():
        errors, risks = np.concatenate([_judged(choice, horizon) for choice in choices], axis=1)
        rows[name] = {
            "weights": len(model.dynamics.weights),
            "evidence": sum(choice.evidence for choice in choices),
            "held_back": np.sqrt(overall(errors)),
            "risk": np.sqrt(overall(risks)),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("family")
    close = table["risk"] ** 2 <= WIDE_TOLERANCE * table["risk"].min() ** 2
    return table.assign(chosen=table.index == table["evidence"][close].idxmax())


def _judged(choice: Choice, horizon: int | None) -> Array:
    """The held-back error and the risk, over a horizon that may be shorter than its own."""
    errors = choice.held_back.variance + LEAST_VARIANCE
    doubt = np.minimum(choice.risk / errors, _MOST_DOUBT)
    if horizon != choice.problem.horizon:
        errors = hold_back(choice.fit, horizon).variance + LEAST_VARIANCE
    return np.array([errors, doubt * errors])
