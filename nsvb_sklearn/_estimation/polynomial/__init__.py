"""Fitting a polynomial: its `predictor`, `kernels`, `sensitivities` and `initial` weights.

`lanes` is their vector arithmetic, and `regression` the paper's one-step fit.
"""
