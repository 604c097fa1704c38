"""Sparse variational Bayesian regression and NARX identification, as scikit-learn estimators."""

from nsvb_sklearn._data.exceptions import DataWarning, DivergenceError
from nsvb_sklearn._data.lags import make_lagged
from nsvb_sklearn._diagnostics.displays import FreeRunDisplay, ResidualDisplay
from nsvb_sklearn._diagnostics.validation import Validation
from nsvb_sklearn._models.polynomial.dynamics import next_outputs
from nsvb_sklearn._models.polynomial.terms import Term
from nsvb_sklearn._narx.estimator import NARX
from nsvb_sklearn._regression import NSVBRegressor

__all__ = [
    "NARX",
    "DataWarning",
    "DivergenceError",
    "FreeRunDisplay",
    "NSVBRegressor",
    "ResidualDisplay",
    "Term",
    "Validation",
    "make_lagged",
    "next_outputs",
]
