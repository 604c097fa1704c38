"""Fitting the process model: a gain, a dead time and a few lags from each input.

It has a `predictor`, `kernels` and `initial` weights. `conversion` writes it in either family.
"""
