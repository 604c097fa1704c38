"""Sparse variational Bayesian regression and NARX identification, as scikit-learn estimators."""
