"""Sparse variational Bayesian regression and NARX identification, as scikit-learn estimators."""

from nsvb_sklearn._regression import NSVBRegressor

__all__ = ["NSVBRegressor"]
