"""Sparse variational Bayesian regression and NARX identification, as scikit-learn estimators."""

from nsvb_sklearn._narx.displays import FreeRunDisplay, ResidualDisplay
from nsvb_sklearn._narx.dynamics import next_outputs
from nsvb_sklearn._narx.estimator import NARX
from nsvb_sklearn._narx.exceptions import DataWarning, DivergenceError
from nsvb_sklearn._narx.lags import make_lagged
from nsvb_sklearn._narx.terms import Term
from nsvb_sklearn._narx.validation import Validation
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
