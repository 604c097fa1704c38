"""How far beyond the record the factors in a polynomial's products may go."""

from dataclasses import replace

import numpy as np

from nsvb_sklearn._estimation.polynomial.predictor import PolynomialPredictor
from nsvb_sklearn._models.polynomial.terms import N_ORDERS
from nsvb_sklearn._selection.folds import Folds
from nsvb_sklearn._selection.trials import has_false_rest

_TRUST, _MARGINS = 0.01, (0.05, 1.0)
"""Factors may pass their range by a share of it: the first over the error of the forecasts."""

_SHARES = 1, 0.5, 0.25, 0.125, 0
"""Of that margin, which are tried for the outputs."""


def clipped(predictor: PolynomialPredictor, folds: Folds, error: float) -> PolynomialPredictor:
    """With a margin that is wider for a smaller ``error`` of the forecasts.

    A high power of an output can turn outwards within that margin, and a run that gets there never
    comes back. The outputs then get the widest margin that has no such trap, if there is one.
    """
    margin = float(np.clip(_TRUST / error, *_MARGINS))
    wide, n = predictor.with_clip_margin(margin), N_ORDERS * predictor.windows.n_outputs
    for share in _SHARES:
        hold = np.hstack(
            [predictor.with_clip_margin(share * margin).ranges.hold[:, :n], wide.ranges.hold[:, n:]]
        )
        narrow = replace(wide, ranges=wide.ranges._replace(hold=hold))
        if not has_false_rest(narrow, folds):
            return narrow
    return wide
