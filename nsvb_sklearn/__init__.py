"""Sparse variational Bayesian regression and system identification, as scikit-learn estimators."""

from nsvb_sklearn import _narx  # noqa: F401
from nsvb_sklearn._data.exceptions import DataWarning, DivergenceError, Message
from nsvb_sklearn._data.lags import make_lagged
from nsvb_sklearn._data.names import SignalName
from nsvb_sklearn._diagnostics.curves import CurveDisplay
from nsvb_sklearn._diagnostics.displays import FreeRunDisplay, ResidualDisplay, StepResponseDisplay
from nsvb_sklearn._diagnostics.responses import StepResponse
from nsvb_sklearn._diagnostics.validation import Validation
from nsvb_sklearn._diagnostics.verdict import Verdict
from nsvb_sklearn._estimators.families import identify, load
from nsvb_sklearn._estimators.narx import NARX
from nsvb_sklearn._estimators.nlss import NLSS
from nsvb_sklearn._models.polynomial.dynamics import next_outputs
from nsvb_sklearn._models.polynomial.terms import Term
from nsvb_sklearn._regression import NSVBRegressor

__all__ = [
    "NARX",
    "NLSS",
    "CurveDisplay",
    "DataWarning",
    "DivergenceError",
    "FreeRunDisplay",
    "Message",
    "NSVBRegressor",
    "ResidualDisplay",
    "SignalName",
    "StepResponse",
    "StepResponseDisplay",
    "Term",
    "Validation",
    "Verdict",
    "identify",
    "load",
    "make_lagged",
    "next_outputs",
]
