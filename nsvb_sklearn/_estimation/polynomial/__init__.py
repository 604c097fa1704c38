"""A polynomial under trial: its `predictor` and `kernels`, and `initial` weights.

`regression` is the paper's one-step fit.
"""
